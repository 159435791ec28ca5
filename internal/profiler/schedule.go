package profiler

import (
	"cmp"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// On an inclusive cache only the neighbours' misses take lost ways from a workload. They must turn the cache over within
// maxTurnoverWindows, and a size is given up after drainTurnovers, which leave under 1% of the lost lines.
const maxTurnoverWindows, drainTurnovers = 12, 6

// These are demands, with room for the error of measuring them.
const wholeCPU, severalCPUs = 0.9, 1.5

// Funded reports whether probe_budget allows a further probe in the domain with that index.
type Funded func(domain int) bool

// wantsSweep reports whether the workload lacks a measured curve that fits it.
func (p Profiler) wantsSweep(in Input, w model.Workload) bool {
	r, known := p.records[w.ID]
	switch {
	case !known || !w.Managed() || w.Quiet || !w.HasRates || w.Ticks < settledTicks:
		return false
	case r.base.Known():
		return r.inDoubt()
	}
	return !p.HasEvents(in.Snapshot.Machine) || !model.Light(w.Rates) || r.mayStream
}

// hasEarnedSweep weighs what a better curve could win against the winnings of the plan, which the sweep lifts.
// A workload is expected to go on as it is for as long again as it has so far. So a passing job that looks
// like a stream is never swept, and a service that was there before the daemon is swept at once.
func (p Profiler) hasEarnedSweep(in Input, w model.Workload, winnings float64) bool {
	// Even a curve that looks flat may have a cliff.
	const leastStake, sweepSeconds = 0.03, 2
	r := p.records[w.ID]
	if r.outdated {
		return true
	}
	stake := r.unexplained
	if !r.base.Known() && r.curve.Known() {
		stake = r.curve.Sensitivity()
	}
	age := in.Now.Sub(cmp.Or(r.suspect, w.Began))
	return w.Policy.Weight*w.Demand*max(stake, leastStake)*age.Seconds() >= sweepSeconds*winnings
}

// winnings is what the plan is predicted to win in the domains, in weighted CPUs at full speed.
func winnings(p model.Plan, domains ...int) float64 {
	won := 0.0
	for id, g := range p.Grants.Of {
		outlook := p.Outlook[id]
		for _, domain := range domains {
			won += outlook.Weight * g.Spread[domain] * (outlook.With.Speed - outlook.Without.Speed)
		}
	}
	return won
}

// hasRoom reports whether a further probe of the workload can start in the domain. Each target that runs in
// several domains needs a group of its own, and the other targets, the neighbours and the protected need one each.
func hasRoom(m host.Machine, running []probe, w model.Workload, domain int) bool {
	groups, single, protected := 1, false, false
	for _, p := range append(slices.Clip(running), probe{target: w}) {
		if slices.Max(p.target.Spread) < (1-model.Trace)*p.target.Demand {
			groups++
		} else {
			single = true
		}
		protected = protected || p.reserved != 0
	}
	for _, needed := range []bool{single, protected} {
		if needed {
			groups++
		}
	}
	taken := slices.ContainsFunc(running, func(p probe) bool { return p.domain == domain || p.target.ID == w.ID })
	return !taken && (len(running) == 0 || groups <= m.Classes)
}

// byUrgency lists the workloads that qualify, those first that have most to gain by their references.
func byUrgency(s model.Snapshot, qualifies func(model.Workload) bool) []model.Workload {
	var workloads []model.Workload
	for _, w := range s.Workloads {
		if qualifies(w) {
			workloads = append(workloads, w)
		}
	}
	urgency := func(w model.Workload) float64 { return w.Policy.Weight * w.Demand * (w.Rates.APKI*w.Rates.IPC + 1) }
	slices.SortStableFunc(workloads, func(a, b model.Workload) int { return cmp.Compare(urgency(b), urgency(a)) })
	return workloads
}

// withSweeps adds a sweep in each domain that no probe uses, where one is due.
func (p Profiler) withSweeps(in Input, running []probe, funded Funded) []probe {
	m := in.Snapshot.Machine
	if !p.HasEvents(m) && !model.CapabilitiesOf(m).Traffic {
		return running
	}
	due := func(w model.Workload) bool { return p.wantsSweep(in, w) && !p.records[w.ID].rest.Holds(in.Now) }
	for _, w := range byUrgency(in.Snapshot, due) {
		for _, domain := range model.ByPresence(w.Spread) {
			if w.Spread[domain] < min(slices.Max(w.Spread)/2, wholeCPU) {
				break
			}
			if !funded(domain) || !hasRoom(m, running, w, domain) || !p.hasEarnedSweep(in, w, winnings(in.Plan, domain)) {
				continue
			}
			if next := p.orUnaided(m, p.prepare(in, w, domain)); next.feasible() {
				running = append(slices.Clip(running), next)
				break
			}
		}
	}
	return running
}

// feasible reports whether there are sizes to try, and neighbours that take the lost ways soon enough.
func (p probe) feasible() bool {
	return p.High > p.Low && p.Patience <= drainTurnovers*maxTurnoverWindows
}

// orUnaided replaces a sweep whose neighbours are too quiet with one that relies on a victim cache, until the host has
// shown that it has none. Beside such neighbours only a workload that needs cache has a use for a curve.
func (p Profiler) orUnaided(m host.Machine, next probe) probe {
	canSeeDrain := model.CapabilitiesOf(m).Occupancy && p.HasEvents(m) && next.Private && next.High >= next.Low+2
	estimate := p.records[next.target.ID].curve
	if next.feasible() || p.keepsLostWays || !canSeeDrain || !estimate.Known() || !estimate.Sensitive() {
		return next
	}
	r := next.Range
	r.Unaided, r.Patience = true, minPatience
	next.Sweep = NewSweep(r)
	return next
}

// Separate returns, once each, the workloads that could gain from a move but that no neighbour's misses let
// a sweep measure. Each has several CPUs in a domain, so its own processes could be the neighbours.
func (p Profiler) Separate(in Input) (Profiler, []model.WorkloadID) {
	s := in.Snapshot
	if len(s.Machine.Domains) == 1 || in.Settings.ProbeBudget == 0 || s.Disturbed || model.CapabilitiesOf(s.Machine).Placement {
		return p, nil
	}
	var found []model.WorkloadID
	for _, w := range s.Workloads {
		r := p.records[w.ID]
		unmeasured := p.wantsSweep(in, w) && r.curve.Known() && !r.curve.Measured && r.curve.Sensitive()
		if !unmeasured || r.separated || !w.Steady || slices.Max(w.Spread) < severalCPUs || !mayBeMoved(s.Machine, w) {
			continue
		}
		canBeSwept := func(domain int) bool { return w.Spread[domain] >= wholeCPU && p.prepare(in, w, domain).feasible() }
		if !slices.ContainsFunc(model.ByPresence(w.Spread), canBeSwept) {
			p, r.separated = p.edited(), true
			p.records[w.ID] = r
			found = append(found, w.ID)
		}
	}
	return p, found
}

func mayBeMoved(m host.Machine, w model.Workload) bool {
	return w.Policy.MaxLoss > 0 && w.WhyUnpinnable(m) == ""
}
