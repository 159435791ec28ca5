package profiler

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
)

// Without cache events nothing counts who presses on the cache, so no single window says who held it. Then the
// placements that have run are kept, with each workload's speed, and the pressures are inferred from all of them.

// maxLayouts bounds the time that inferring takes.
const maxLayouts = 32

// presence is one workload in one domain of a layout.
type presence struct {
	model.Part
	cpus float64
	cpi  float64 // its logarithm, without SMT siblings
}

// layout is the mean of the windows in which the workloads were placed alike.
type layout struct {
	present []presence
	seconds float64
	at      time.Time
}

// layouts is what the windows have shown, and what was last inferred from that.
type layouts struct {
	all       []layout
	pressures map[model.WorkloadID]float64
	stale     bool          // a layout has come since
	rest      model.BackOff // between two inferences that no probe has asked for
}

func layoutOf(s model.Snapshot, window model.Window) layout {
	const leastCPUs = 0.1
	l := layout{seconds: window.Length.Seconds(), at: window.End}
	for _, w := range s.Workloads {
		a := window.Of[w.ID]
		for domain, counts := range a.ByDomain {
			cpus := counts.Time.Seconds() / l.seconds
			if rates, counted := counts.Rates(); counted && cpus >= leastCPUs {
				l.present = append(l.present, presence{model.Part{Workload: w.ID, Domain: domain}, cpus, -math.Log(rates.IPC / besideSibling(siblingShare(a)))})
			}
		}
	}
	return l
}

func (l layout) isLike(other layout) bool {
	return slices.EqualFunc(l.present, other.present, func(a, b presence) bool {
		return a.Part == b.Part && max(a.cpus, b.cpus) <= sizeStep*min(a.cpus, b.cpus)
	})
}

// with lets the past count for only a few seconds, so that the mean follows a change.
func (l layout) with(next layout) layout {
	const memory = 4 // seconds
	share := next.seconds / (l.seconds + next.seconds)
	for i, was := range l.present {
		next.present[i].cpus += (1 - share) * (was.cpus - next.present[i].cpus)
		next.present[i].cpi += (1 - share) * (was.cpi - next.present[i].cpi)
	}
	next.seconds = min(l.seconds+next.seconds, memory)
	return next
}

// with makes room by dropping the layout that was seen least, and longest ago.
func (ls layouts) with(s model.Snapshot, window model.Window) layouts {
	next, all := layoutOf(s, window), slices.Clone(ls.all)
	if i := slices.IndexFunc(all, next.isLike); i >= 0 {
		all[i], ls.all = all[i].with(next), all
		return ls
	}
	if len(all) == maxLayouts {
		worth := func(l layout) float64 { return l.seconds * model.Remains(next.at.Sub(l.at), liveMemory) }
		slices.SortStableFunc(all, func(a, b layout) int { return cmp.Compare(worth(a), worth(b)) })
		all = all[1:]
	}
	ls.all, ls.stale = append(all, next), true
	return ls
}

// probed has the next review infer at once.
func (ls layouts) probed() layouts {
	ls.stale, ls.rest = len(ls.all) > 0, model.BackOff{}
	return ls
}

// withInferredCurves gives a curve to each workload that has run under several layouts. The records must be an edited copy.
func (p Profiler) withInferredCurves(in Input) Profiler {
	const leastRest = 2 * time.Second
	// A host that is only watched seldom changes its placement, so every curve would seem flat.
	if !in.Enforcing || !p.layouts.stale || p.layouts.rest.Holds(in.Now) {
		return p
	}
	found := infer(in.Snapshot, p.layouts.all)
	p.layouts.stale, p.layouts.rest = false, p.layouts.rest.Renewed(in.Now, leastRest)
	p.layouts.pressures = map[model.WorkloadID]float64{}
	for i, w := range found.workloads {
		p.layouts.pressures[w.ID] = found.pressure[i]
		if c := found.curve(i, in.Snapshot.Machine); c.Known() && w.Managed() {
			r := p.records[w.ID]
			r.base = c
			p.records[w.ID] = r
		}
	}
	return p
}
