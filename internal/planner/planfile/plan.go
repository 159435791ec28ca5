package planfile

import (
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
)

// tolerance is a difference in speed or ways that the model cannot vouch for.
const tolerance = 1e-5

// Plan plans the file, with those options where it sets none. A plan breaks a max_loss only where
// no partitioning would break a min_ways, and then the report says so.
func (f *File) Plan(defaults planner.Options) (Report, error) {
	problem, err := f.Problem()
	if err != nil {
		return Report{}, err
	}
	limits := f.limits(problem)
	assignments, err := limits.solve(f.Options.Over(defaults))
	if err != nil {
		return Report{}, err
	}
	report := newReport(problem, assignments)
	if f.Baseline > 0 {
		predicted := &report.Predicted
		predicted.LeftAlone = new(round(f.Baseline))
		predicted.GainPercent = round(100 * (predicted.Plan.Throughput/f.Baseline - 1))
	}
	report.Warnings = append(report.Warnings, slices.Concat(limits.warnings(assignments), tooSlow(problem, assignments), f.gapWarnings())...)
	return report, nil
}

// Placed is the file's problem with each thread fixed in the domain that Plan gives it, and with
// each max_loss as a least speed. The file may have no threads.
func (f *File) Placed(defaults planner.Options) (planner.Problem, error) {
	machine, err := f.Machine.convert()
	if err != nil {
		return planner.Problem{}, err
	}
	problem, err := f.problemOn(machine)
	if err != nil || len(problem.Threads) == 0 {
		return problem, err
	}
	limits := f.limits(problem)
	assignments := limits.unmanaged
	if len(machine.Domains) > 1 && slices.ContainsFunc(problem.Threads, func(t planner.Thread) bool { return !t.Fixed }) {
		if assignments, err = limits.solve(f.Options.Over(defaults)); err != nil {
			return planner.Problem{}, err
		}
	}
	for i, assignment := range assignments {
		limits.problem.Threads[i].Now = planner.Assignment{Domain: assignment.Domain}
		limits.problem.Threads[i].Fixed = true
	}
	return limits.problem, nil
}

// tooSlow has a warning for each thread that runs below its least speed.
func tooSlow(p planner.Problem, assignments []planner.Assignment) (warnings []string) {
	for i, speed := range planner.Predict(p, assignments).Speeds {
		if t := p.Threads[i]; speed < t.MinSpeed-tolerance {
			warnings = append(warnings, fmt.Sprintf("thread %.40q runs at %.4g, below its min_speed of %v", t.Name, speed, t.MinSpeed))
		}
	}
	return warnings
}

func (f *File) gapWarnings() []string {
	var fitted []string
	for _, t := range f.Threads {
		if t.fitted && !slices.Contains(fitted, t.Name) {
			fitted = append(fitted, t.Name)
		}
	}
	if fitted == nil {
		return nil
	}
	return []string{curvecsv.GapWarning(fitted)}
}
