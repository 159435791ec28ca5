package planfile

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/planner"
)

// lossLimits is a problem whose threads may lose only so much against no partitioning.
type lossLimits struct {
	given     planner.Problem
	problem   planner.Problem // with the least speeds that follow from the limits
	unmanaged []planner.Assignment
	before    []float64 // each thread's speed without partitioning
	most      []float64 // the share of that which it may lose
}

func (f *File) limits(p planner.Problem) lossLimits {
	l := lossLimits{given: p, problem: p, unmanaged: planner.Unmanaged(p)}
	l.before = planner.Predict(p, l.unmanaged).Speeds
	l.problem.Threads = slices.Clone(p.Threads)
	for i, speed := range cacheSpeeds(p, l.unmanaged) {
		most := float64(valueOr(cmp.Or(f.Threads[i].MaxLoss, f.Options.MaxLoss), 1))
		l.most = append(l.most, most)
		l.problem.Threads[i].MinSpeed = max(p.Threads[i].MinSpeed, min((1-most)*speed, 1))
	}
	return l
}

// cacheSpeeds leaves out the wait for a CPU, as the search does when it looks at MinSpeed.
func cacheSpeeds(p planner.Problem, assignments []planner.Assignment) []float64 {
	p.Machine.Domains = slices.Clone(p.Machine.Domains)
	for d := range p.Machine.Domains {
		p.Machine.Domains[d].Cores = math.Inf(1)
	}
	return planner.Predict(p, assignments).Speeds
}

// solve enforces max_loss, which the search sees only as a least speed with a price on it. So the
// search's plan may break a limit, or keep it and be worse than no partitioning. Then it competes with
// three others: itself with the domains at fault unpartitioned, a plan that moves no thread, and no
// partitioning at all. The one that breaks fewest max_loss wins, then the one that misses fewest
// min_speed, and then the one with the best score.
func (l lossLimits) solve(o planner.Options) ([]planner.Assignment, error) {
	assignments, err := planner.Solve(l.problem, o)
	if err != nil {
		return nil, err
	}
	unlimited := slices.Min(l.most) == 1
	if unlimited {
		return assignments, nil
	}
	score := func(plan []planner.Assignment) float64 {
		return o.Objective.Score(l.problem.Threads, planner.Predict(l.problem, plan).Speeds)
	}
	bestFirst := func(a, b []planner.Assignment) int {
		return cmp.Or(
			len(l.broken(a))-len(l.broken(b)),
			len(tooSlow(l.given, a))-len(tooSlow(l.given, b)),
			cmp.Compare(score(b), score(a)),
		)
	}
	if l.broken(assignments) == nil && bestFirst(assignments, l.unmanaged) <= 0 {
		return assignments, nil
	}
	plans := [][]planner.Assignment{assignments, l.unpartitioned(assignments, l.broken(assignments))}
	fixed := l.problem
	fixed.Threads = slices.Clone(fixed.Threads)
	for i, assignment := range l.unmanaged {
		fixed.Threads[i].Now = assignment
		fixed.Threads[i].Fixed = true
	}
	if unmoved, err := planner.Plan(fixed, o); err == nil { // it fails if a guarantee needs a move
		plans = append(plans, l.unpartitioned(unmoved, l.broken(unmoved)))
	}
	none := l.unpartitioned(l.unmanaged, nil)
	if !slices.ContainsFunc(none, func(s planner.Assignment) bool { return s.Mask == 0 }) { // no guarantee forbids it
		plans = append(plans, none)
	}
	return slices.MinFunc(plans, bestFirst), nil
}

// broken lists the threads that lose more than they may.
func (l lossLimits) broken(assignments []planner.Assignment) (threads []int) {
	for i, speed := range planner.Predict(l.problem, assignments).Speeds {
		if 1-speed/l.before[i] > l.most[i]+tolerance {
			threads = append(threads, i)
		}
	}
	return threads
}

// unpartitioned gives one class to the domains of those threads, and to those without masks, except
// where that would break a guarantee of ways.
func (l lossLimits) unpartitioned(assignments []planner.Assignment, threads []int) []planner.Assignment {
	domains := l.problem.Machine.Domains
	lift, shared := make([]bool, len(domains)), slices.Clone(assignments)
	for _, i := range threads {
		lift[assignments[i].Domain] = true
	}
	for i, assignment := range assignments {
		lift[assignment.Domain] = lift[assignment.Domain] || assignment.Mask == 0
		shared[i].Mask = domains[assignment.Domain].Ways
	}
	for i, held := range planner.Predict(l.problem, shared).Ways {
		if held < l.problem.Threads[i].MinWays-tolerance {
			lift[assignments[i].Domain] = false
		}
	}
	for i, assignment := range assignments {
		if !lift[assignment.Domain] {
			shared[i] = assignment
		}
	}
	return shared
}

func (l lossLimits) warnings(assignments []planner.Assignment) (warnings []string) {
	speeds := planner.Predict(l.problem, assignments).Speeds
	for _, i := range l.broken(assignments) {
		warnings = append(warnings, fmt.Sprintf("thread %.40q loses %.3g%%, more than its max_loss of %.3g%%, so that the min_ways can be kept",
			l.problem.Threads[i].Name, 100*(1-speeds[i]/l.before[i]), 100*l.most[i]))
	}
	return warnings
}
