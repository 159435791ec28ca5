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
	seats, err := limits.solve(f.Options.Over(defaults))
	if err != nil {
		return Report{}, err
	}
	report := newReport(problem, seats)
	if predicted := &report.Predicted; f.Baseline > 0 {
		predicted.LeftAlone = new(round(f.Baseline))
		predicted.GainPercent = round(100 * (predicted.Plan.Throughput/f.Baseline - 1))
	}
	report.Warnings = append(report.Warnings, slices.Concat(limits.warnings(seats), tooSlow(problem, seats), f.gapWarnings())...)
	return report, nil
}

// tooSlow has a warning for each thread that runs below its least speed.
func tooSlow(p planner.Problem, seats []planner.Seat) (warnings []string) {
	for i, speed := range planner.Predict(p, seats).Speeds {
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
