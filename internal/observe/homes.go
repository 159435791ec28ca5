package observe

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
)

// A thread's home is the domain where it would run on the host left alone. A plan is predicted against the homes, and
// a comparison takes the threads back to them.

// reviewHome takes in the domain where the thread was at the end of a window.
func (o *Observer) reviewHome(t *thread) {
	w := t.workload()
	// A thread that slept while it was sent home is still away, so in an experiment only steady ones are believed.
	believed := !o.disturbed || w.Steady
	free := believed && !o.pins
	switch {
	case t.Home == model.NoDomain:
		t.Home, t.homeless = t.Domain, !free
	case free && !o.awayByChance(t):
		t.Home, t.homeless = t.Domain, false
	case believed && t.homeless && !o.under.Pins(w.ID):
		t.Home = t.Domain
	}
}

// ForgetHomes has the scheduler show anew where the threads of these workloads belong.
func (o *Observer) ForgetHomes(ids []model.WorkloadID) {
	for w := range o.live {
		if !slices.Contains(ids, w.ID) {
			continue
		}
		w.homeTime, o.pinsReturn = nil, false
		for _, t := range w.knownThreads() {
			t.homeless = true
		}
	}
}

// awayByChance reports whether a thread that is away from home should not be believed. An experiment lifts pins only
// for a moment, in which a late thread is still on its way, and any wake-up may push another aside. A home that followed
// such a move would last as long as the pins do, so only a move that evens the load counts as the scheduler's choice.
func (o *Observer) awayByChance(t *thread) bool {
	if !o.pinsReturn || t.homeless || t.Domain == t.Home || t.Domain == model.NoDomain {
		return false
	}
	return o.isTakenHome(t) && !o.evensLoad(t)
}

// isTakenHome reports whether a pin may bring the thread back before each comparison.
func (o *Observer) isTakenHome(t *thread) bool {
	w := t.workload()
	return w.managed() && w.WhyUnpinnable(o.machine) == "" && t.Allowed.Covers(o.machine.Domains[t.Home].CPUs)
}

// evensLoad reports whether the domain where the thread is now, with the thread, is less full than its home.
func (o *Observer) evensLoad(t *thread) bool {
	const margin = 0.5 // This part of its demand keeps noise from deciding a tie.
	demand := o.demandAtHome()
	cpus := func(domain int) float64 { return float64(len(o.machine.Domains[domain].CPUs.List())) }
	return (demand[t.Domain]+(1+margin)*t.Demand)/cpus(t.Domain) < demand[t.Home]/cpus(t.Home)
}

// demandAtHome is the CPUs that the listed workloads want in each domain, with every thread at home.
func (o *Observer) demandAtHome() []float64 {
	demand := o.perDomain()
	for w := range o.live {
		switch {
		case !w.listed:
		case w.Steady: // A thread may have found another home since the workload's was summed up.
			for _, t := range w.busyThreads {
				if t.Home != model.NoDomain {
					demand[t.Home] += t.Demand
				}
			}
		default:
			for domain, cpus := range w.Home {
				demand[domain] += cpus
			}
		}
	}
	return demand
}
