package plan

import (
	"maps"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// inputs is what a plan was made from. Comparing them tells when to plan again, so nobody has to say so.
type inputs struct {
	workloads map[*observe.Workload]input
	classes   int
	others    []float64 // CPUs that the workloads outside the plan want, by domain
}

type input struct {
	// A change to these makes the plan wrong.
	policy   config.Policy
	pinnable bool
	spared   int
	allowed  cpuset.Set        // only if it is pinned
	busy     []*observe.Thread // only if they are pinned one by one

	// A change to these may make another plan better.
	profile *profiler.Profile
	spread  []float64
}

func (p *Planner) inputsOf(s observe.Snapshot, curves profiler.Curves) inputs {
	now := inputs{workloads: map[*observe.Workload]input{}, classes: s.Machine.Classes, others: make([]float64, len(s.Machine.Domains))}
	for _, w := range s.Listed {
		if curves[w] == nil || !w.Managed() {
			for domain, cpus := range w.Spread {
				now.others[domain] += cpus
			}
			continue
		}
		in := input{policy: w.Policy, pinnable: p.whyUnpinnable(s, w) == "", spared: p.record(w).spared, profile: curves[w], spread: w.Spread}
		if p.current != nil {
			if g := p.current.Grants.Of[w]; !g.Pin.Empty() {
				in.allowed, in.spread = w.Allowed, []float64{w.Demand}
				if len(g.Pin.Threads) > 0 {
					in.busy = w.Busy
				}
			}
		}
		now.workloads[w] = in
	}
	return now
}

// same disregards that a workload has become fit for a pin, which only opens a chance.
func (was inputs) same(now inputs) bool {
	return was.classes == now.classes && maps.EqualFunc(was.workloads, now.workloads, func(a, b input) bool {
		return a.policy == b.policy && (b.pinnable || a.allowed.Empty()) && a.spared == b.spared && a.allowed == b.allowed && slices.Equal(a.busy, b.busy)
	})
}

// learned reports whether a workload has a new curve.
func (was inputs) learned(now inputs) bool {
	return !maps.EqualFunc(was.workloads, now.workloads, func(a, b input) bool { return a.profile == b.profile })
}

// drifted reports whether the figures that always vary have done so by much.
func (was inputs) drifted(now inputs) bool {
	return shifted(was.others, now.others) ||
		!maps.EqualFunc(was.workloads, now.workloads, func(a, b input) bool { return a.pinnable == b.pinnable && !shifted(a.spread, b.spread) })
}

// shifted reports whether a quarter of a CPU, and a third of the demand, has come, gone or moved.
func shifted(was, now []float64) bool {
	const cpus, share = 0.25, 1.0 / 3
	more, less := 0.0, 0.0
	for i := range min(len(was), len(now)) {
		more, less = more+max(now[i]-was[i], 0), less+max(was[i]-now[i], 0)
	}
	return math.Max(more, less) > max(cpus, share*observe.Sum(was))
}
