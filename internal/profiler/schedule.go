package profiler

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Only the neighbours' misses take lost ways from a workload. They must turn the cache over within
// maxTurnoverWindows, and a size is given up after drainTurnovers, which leave under 1% of the lost lines.
const maxTurnoverWindows, drainTurnovers = 12, 6

// These are demands, with room for the error of measuring them.
const wholeCPU, severalCPUs = 0.9, 1.5

func (p *Profiler) budget(m host.Machine, domain int) *experiment.Budget {
	id := m.Domains[domain].ID
	if p.budgets[id] == nil {
		p.budgets[id] = &experiment.Budget{}
	}
	return p.budgets[id]
}

// free reports whether a further probe of the workload can start in the domain. Each target that runs in
// several domains needs a group of its own, and the other targets, the neighbours and the protected need one each.
func (p *Profiler) free(m host.Machine, running []*probe, w *observe.Workload, domain int, now time.Time) bool {
	spread := func(w *observe.Workload) bool { return slices.Max(w.Spread) < (1-observe.Trace)*w.Demand }
	groups, single, protected := 1, !spread(w), false
	if !single {
		groups++
	}
	for _, other := range running {
		if other.domain == domain || other.target == w {
			return false
		}
		if protected = protected || other.reserved != 0; spread(other.target) {
			groups++
		} else {
			single = true
		}
	}
	for _, needed := range []bool{single, protected} {
		if needed {
			groups++
		}
	}
	return (len(running) == 0 || groups <= m.Classes) && p.budget(m, domain).Allows(now, p.Settings.ProbeBudget)
}

// byUrgency puts first the workloads that have most to gain, judged by their references.
func byUrgency(workloads []*observe.Workload) []*observe.Workload {
	urgency := func(w *observe.Workload) float64 { return w.Policy.Weight * w.Demand * (w.Rates.APKI*w.Rates.IPC + 1) }
	return slices.SortedStableFunc(slices.Values(workloads), func(a, b *observe.Workload) int { return cmp.Compare(urgency(b), urgency(a)) })
}

// nextSweeps chooses a workload for each domain that no probe uses.
func (p *Profiler) nextSweeps(s observe.Snapshot, inForce *grant.Set, running []*probe, now time.Time) []*probe {
	if !p.HasEvents(s.Machine) && !s.Machine.Traffic {
		return nil
	}
	waiting := slices.DeleteFunc(slices.Clone(s.Managed), func(w *observe.Workload) bool {
		st := p.states[w]
		return st == nil || st.natural == nil || !w.Managed() || !st.wantsSweep || !w.HasRates || now.Before(st.sweptAt.Add(st.pause))
	})
	all := slices.Clone(running)
	for _, w := range byUrgency(waiting) {
		for _, domain := range observe.ByPresence(w.Spread) {
			if w.Spread[domain] < min(slices.Max(w.Spread)/2, wholeCPU) || !p.free(s.Machine, all, w, domain, now) {
				continue
			}
			if next := p.prepare(s, inForce, w, domain); next.feasible() {
				all = append(all, next)
				break
			}
		}
	}
	return all[len(running):]
}

// feasible reports whether there are sizes to try, and neighbours that take the lost ways soon enough.
func (p *probe) feasible() bool {
	return p != nil && p.High > p.Low && p.Patience <= drainTurnovers*maxTurnoverWindows
}

// Outgrown asks for a sweep of each workload that runs in, or is pinned to, a larger cache than its curve was
// measured in, since the rest of that curve is only extrapolated. It reports whether it found a new one.
func (p *Profiler) Outgrown(s observe.Snapshot, inForce *grant.Set) (found bool) {
	m := s.Machine
	for _, w := range s.Managed {
		st, spread := p.states[w], w.Spread
		if st == nil || st.wantsSweep || st.profile == nil || !st.profile.Measured {
			continue
		}
		if g, _ := inForce.Get(w); !g.Pin.Empty() {
			spread = g.Spread
		}
		here, last := m.WaySize(slices.Index(spread, slices.Max(spread))), st.profile.Points[len(st.profile.Points)-1]
		for domain := range m.Domains {
			if size := m.WaySize(domain); max(size, st.sweptWaySize) < here && last.Ways <= size*float64(m.Ways) && !last.exhausted() {
				st.wantsSweep, found = true, true
			}
		}
	}
	return found
}

// Unrivalled returns, once each, the workloads that could gain from a move but that no neighbour's misses let
// a sweep measure. Each has several CPUs in a domain, so its own processes could be the neighbours.
func (p *Profiler) Unrivalled(s observe.Snapshot, inForce *grant.Set) (found []*observe.Workload) {
	if len(s.Machine.Domains) == 1 || p.Settings.ProbeBudget == 0 || s.Disturbed {
		return nil
	}
	for _, w := range s.Managed {
		st := p.states[w]
		if st == nil || !st.wantsSweep || st.separated || st.profile == nil || st.profile.Measured || !st.profile.Sensitive() ||
			!w.Steady || slices.Max(w.Spread) < severalCPUs || w.Policy.MaxLoss == 0 || w.WhyUnpinnable(s.Machine) != "" {
			continue
		}
		if st.separated = !slices.ContainsFunc(observe.ByPresence(w.Spread), func(domain int) bool {
			return w.Spread[domain] >= wholeCPU && p.prepare(s, inForce, w, domain).feasible()
		}); st.separated {
			found = append(found, w)
		}
	}
	return found
}

// protection allows for the error in the guess of what a workload holds, and for the lines that it must fetch again.
const protection = 1.2

// protects reports whether a probe must leave the workload the ways that it holds on the host left alone.
// That is a promise with max_loss 0, and is kept where there is room for a workload of high weight.
// A QoS class alone is not enough, or a guaranteed pod that only streams would never be found out.
func protects(w *observe.Workload, weighted bool) bool {
	return w.Policy.MaxLoss == 0 || weighted && w.Policy.Weight > max(w.Policy.QoSWeight, 1)
}

// prepare sets the sizes to try. It is nil where the hardware and the protected workloads leave none.
func (p *Profiler) prepare(s observe.Snapshot, inForce *grant.Set, w *observe.Workload, domain int) *probe {
	if next := p.fit(s, inForce, w, domain, true); next != nil && next.High > next.Low {
		return next
	}
	return p.fit(s, inForce, w, domain, false)
}

func (p *Profiler) fit(s observe.Snapshot, inForce *grant.Set, w *observe.Workload, domain int, weighted bool) *probe {
	m, d := s.Machine, s.Machine.Domains[domain]
	next := &probe{target: w, domain: domain, protected: map[*observe.Workload]bool{}}
	var reserve, traffic float64
	rivals, company := 1, false
	for _, other := range s.Listed {
		switch st := p.states[other]; {
		case other == w || other.Spread[domain] <= observe.Trace*other.Demand:
		case other.Managed() && st != nil && st.natural != nil && protects(other, weighted):
			next.protected[other], reserve = true, reserve+protection*st.natural[domain]
		default:
			if traffic, company = traffic+other.Fetch[domain], true; other.HasRates && !Light(other.Rates) {
				rivals++
			}
		}
	}
	private := (d.Ways &^ d.Shareable).LongestRun() // ways that I/O shares are never probed in
	low := private.Low()
	if reserve > 0 {
		next.reserved = cbm.Run(low, min(max(int(math.Ceil(reserve)), m.MinBits), private.Count()))
		low = next.reserved.End()
	}
	if private == 0 || low >= private.End() || reserve > 0 && m.Classes < 3 {
		return nil
	}
	next.ways = cbm.Run(low, d.Ways.End()-low)
	span := next.ways.Count()
	// A large size squeezes all the others, and no plan will give it to one of many.
	const fairShares, leastReach = 4, 4
	reach := max(leastReach, fairShares*span/(rivals+1))
	if m.Classes == 1 {
		reach = (span - 1) / 2
	}
	r := Range{
		Low: m.MinBits, Span: span, Held: float64(span), Private: m.Classes > 1, Patience: math.MaxInt32,
		WayBytes: m.BytesPerWay(domain) * float64(max(d.Slices, 1)),
	}
	if protects(w, weighted) {
		r.Low = max(r.Low, int(math.Ceil(protection*p.states[w].natural[domain])))
		reach += r.Low
	}
	r.High = min(reach, private.End()-low, span-max(m.MinBits, span/5))
	if p.HasEvents(m) {
		const doubt = 2 // the guess may be off by this factor
		r.Held = min(doubt*p.heldWays(s, w, domain, inForce)+1, r.Held)
		r.Patience = int(min(drainTurnovers*float64(span)*r.WayBytes/(traffic+1)/p.Settings.ProbeWindow.Seconds(), math.MaxInt32))
	} else if company {
		r.Patience = drainTurnovers * maxTurnoverWindows / 2
	}
	if r.High < r.Low || !r.Private && !m.Occupancy {
		return nil
	}
	next.Sweep = NewSweep(r)
	return next
}
