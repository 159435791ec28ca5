package plan

import (
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// basis is what a plan was made from. Comparing two tells when to plan again, so nobody has to say so.
type basis struct {
	goal      goal
	classes   int
	workloads map[model.WorkloadID]workloadBasis // all that are listed
}

// goal is the settings with which an earlier plan is no place to start from.
type goal struct {
	objective                                    string
	refine, bandwidth, crossNode, confineDefault bool
	crowded                                      bool // and there is a min_ways to shield
	minGain                                      config.Auto
}

type workloadBasis struct {
	// A change to these makes the plan wrong.
	policy  config.Policy
	floor   float64
	allowed cpuset.Set // only if it is pinned

	// A change to these may make another plan better.
	curve    model.Curve // unknown for a workload that is not modelled
	pinnable bool
	crossed  time.Time
	spread   []float64
	home     []float64
	strays   bool // it is pinned thread by thread, and has a busy thread without a pin
}

func basisOf(in Input, grants model.Grants) basis {
	c := in.Settings
	b := basis{
		goal:    goal{c.Objective, c.Refine, c.Bandwidth, c.CrossNode, c.ConfineDefault, false, c.MinGain},
		classes: in.Snapshot.Machine.Classes, workloads: make(map[model.WorkloadID]workloadBasis, len(in.Snapshot.Workloads)),
	}
	for i := range in.Snapshot.Workloads {
		w := &in.Snapshot.Workloads[i]
		limit := in.Limits[w.ID]
		own := workloadBasis{
			policy: w.Policy, floor: limit.Floor, curve: in.curveOf(w), pinnable: w.Managed() && in.whyUnpinnable(w) == "",
			crossed: limit.Crossed, spread: w.Spread, home: homeOf(w),
		}
		if g := grants.Of[w.ID]; !g.Pin.Empty() {
			own.allowed, own.spread = w.Allowed, spreadUnder(in.Snapshot.Machine, w, g)
			own.strays = g.Pin.CPUs.Empty() && slices.ContainsFunc(w.Busy, func(t model.Thread) bool { return g.Pin.Of(t.ThreadRef).Empty() })
		}
		b.workloads[w.ID] = own
	}
	b.goal.crowded = in.Snapshot.Crowded && b.hasMinWays()
	return b
}

// curveOf is unknown for a workload that no plan covers. A guarantee needs no curve, so there a flat one stands in.
func (in Input) curveOf(w *model.Workload) model.Curve {
	curve, ways := in.Curves[w.ID], in.Snapshot.Machine.Ways
	switch {
	case !w.Managed():
		return model.Curve{}
	case !curve.Known() && w.Policy.MinWays > 0 && !in.placesAlone():
		return model.Curve{IPC: slices.Repeat([]float64{1}, ways), MPKI: make([]float64, ways)}
	}
	return curve
}

func (in Input) whyUnpinnable(w *model.Workload) string {
	if ban := in.Limits[w.ID].PinBan; ban != "" {
		return ban
	}
	return w.WhyUnpinnable(in.Snapshot.Machine)
}

func (b basis) some(holds func(model.WorkloadID, workloadBasis) bool) bool {
	for id, w := range b.workloads {
		if holds(id, w) {
			return true
		}
	}
	return false
}

func (b basis) modelsAny() bool {
	return b.some(func(_ model.WorkloadID, w workloadBasis) bool { return w.curve.Known() })
}

func (b basis) hasMinWays() bool {
	return b.some(func(_ model.WorkloadID, w workloadBasis) bool { return w.curve.Known() && w.policy.MinWays > 0 })
}

func (b basis) asksForPin() bool {
	return b.some(func(_ model.WorkloadID, w workloadBasis) bool { return w.curve.Known() && w.asksForPin() })
}

func (w workloadBasis) asksForPin() bool {
	return w.policy.Pin == config.PinDomain || w.policy.Pin == config.PinCore
}

// contradicts reports whether a plan made from b breaks the rules or the limits that hold now.
func (b basis) contradicts(now basis) bool {
	return b.classes != now.classes || now.some(func(id model.WorkloadID, w workloadBasis) bool {
		was := b.workloads[id]
		switch pinned := !was.allowed.Empty(); {
		case !w.curve.Known():
			return false
		case !was.curve.Known():
			return w.policy.MinWays > 0 || w.floor > 0
		case pinned && (!w.pinnable || w.allowed != was.allowed):
			return true
		}
		return w.policy != was.policy || w.floor > was.floor
	})
}

// hasOtherStakes reports whether a workload that needs cache or a pin has come or gone, or one has been measured.
func (b basis) hasOtherStakes(now basis) bool {
	return now.some(func(id model.WorkloadID, w workloadBasis) bool { return w.raisesStakes(b.workloads[id]) }) ||
		b.some(func(id model.WorkloadID, was workloadBasis) bool { return was.raisesStakes(now.workloads[id]) })
}

// lacksMeasurementsOf reports whether a workload that needs cache has been measured since.
func (b basis) lacksMeasurementsOf(now basis) bool {
	return now.some(func(id model.WorkloadID, w workloadBasis) bool {
		was := b.workloads[id].curve
		return was.Known() && w.curve.Measured && w.curve.Sensitive() && !slices.Equal(w.curve.Points, was.Points)
	})
}

// raisesStakes reports whether w has something that a plan must provide for, and that the other lacks.
func (w workloadBasis) raisesStakes(other workloadBasis) bool {
	switch {
	case !w.curve.Known():
		return false
	case (w.asksForPin() || w.curve.Sensitive()) && w.pinnable && !other.pinnable, w.strays && !other.strays:
		return true
	case !other.curve.Known():
		return w.curve.Sensitive() || w.policy.MinWays > 0
	case w.curve.Sensitive() && !other.curve.Sensitive():
		return true
	}
	return w.curve.Measured && (!slices.Equal(w.curve.Points, other.curve.Points) || w.curve.SharingMeasured != other.curve.SharingMeasured)
}

// differs reports whether anything has changed that the predictions rest on.
func (b basis) differs(now basis) bool {
	return !maps.EqualFunc(b.workloads, now.workloads, func(was, w workloadBasis) bool {
		sameLimits := was.policy == w.policy && was.floor == w.floor && was.crossed.Equal(w.crossed)
		samePins := was.pinnable == w.pinnable && was.strays == w.strays
		guaranteeMoved := w.policy.MinWays > 0 && !sameDomains(was.spread, w.spread)
		loadMoved := shifted(was.spread, w.spread) || shifted(was.home, w.home)
		return sameLimits && samePins && !guaranteeMoved && !loadMoved && was.curve.Equal(w.curve)
	})
}

func sameDomains(was, now []float64) bool {
	return slices.EqualFunc(significant(was), significant(now), func(a, b float64) bool { return (a > 0) == (b > 0) })
}

// shifted reports whether a tenth of a CPU, and a sixth of the demand, has come, gone or moved.
func shifted(was, now []float64) bool {
	const cpus, share = 0.1, 1.0 / 6
	more, less := 0.0, 0.0
	for i := range min(len(was), len(now)) {
		more += max(now[i]-was[i], 0)
		less += max(was[i]-now[i], 0)
	}
	return max(more, less) > max(cpus, share*model.Sum(was))
}
