package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// refit is the current plan for the workloads that run now. Only those that are new or have no grant get other masks.
func (t *task) refit() Plan {
	was := t.current
	grants, all := model.Grants{Of: map[model.WorkloadID]model.Grant{}, Default: was.Grants.Default}, t.spreadsUnder(was.Grants)
	for _, w := range t.workloads {
		if g, granted := was.Grants.Of[w.ID]; granted {
			g.Spread = significant(all[w.ID])
			grants.Of[w.ID] = g
		}
	}
	if t.placesAlone() {
		t.placeNewcomers(grants, all)
	}
	parts := t.parts(all)
	problem := t.problem(parts, grants.Pins, all)
	for _, w := range t.workloads {
		_, granted := grants.Of[w.ID]
		mayChangeClass := w.IsNew(t.Now) && !grants.Pins(w.ID) && t.minWays(w) == 0 && !t.placesAlone()
		if !granted || mayChangeClass {
			t.admit(w, grants, parts, problem)
		}
	}
	for i, p := range parts {
		problem.Threads[i].Now.Mask = grants.Mask(t.Machine, p.ID, p.domain)
	}

	least := t.minGain()
	if was.Wanted() {
		least /= 2 // A plan near min_gain is not to be applied and lifted in turn.
	}
	next := t.predicted(withThrottlesOf(was.Grants, grants), all, least)
	for id, o := range next.Outlook {
		o.BandwidthLoss, o.Unpinned = was.Outlook[id].BandwidthLoss, cmp.Or(o.Unpinned, was.Outlook[id].Unpinned)
		next.Outlook[id] = o
	}
	options := t.options()
	options.MinGain = t.threshold(maskShare) + t.surplusOf(was)
	next.Decision, next.Trouble = t.decision(problem, options, parts), was.Trouble
	next.Edition, next.Searches, next.surplus = was.Edition+1, was.Searches, was.surplus
	next.fitted = basisOf(t.Input, next.Grants)
	next.dividing, next.placing = was.dividing, was.placing
	return next
}

func (t *task) spreadsUnder(grants model.Grants) spreads {
	all := spreads{}
	for _, w := range t.workloads {
		all[w.ID] = spreadUnder(t.Machine, w, grants.Of[w.ID])
	}
	return all
}

// spreadUnder is where the workload runs with that grant.
func spreadUnder(m host.Machine, w *model.Workload, g model.Grant) []float64 {
	switch {
	case g.Pin.Empty():
		return w.Spread
	case !g.Pin.CPUs.Empty() || !w.Steady || len(w.Busy) == 0:
		return model.Scaled(g.Spread, w.Demand)
	}
	spread := make([]float64, len(m.Domains))
	for _, thread := range w.Busy {
		domain := thread.Domain
		if cpus := g.Pin.Of(thread.ThreadRef); !cpus.Empty() {
			domain = m.DomainOf(cpus)
		}
		if domain != model.NoDomain {
			spread[domain] += thread.Demand
		}
	}
	if model.Sum(spread) == 0 {
		return w.Spread
	}
	return spread
}

// significant leaves out the traces.
func significant(spread []float64) []float64 {
	least, result := model.Trace*model.Sum(spread), make([]float64, len(spread))
	for domain, cpus := range spread {
		if cpus > least {
			result[domain] = cpus
		}
	}
	return result
}

// admit gives a workload the best of the shares that the plan has already. One that does as well in the default
// group gets no grant. The grants must be the caller's own.
func (t *task) admit(w *model.Workload, grants model.Grants, parts []part, problem planner.Problem) {
	was, granted := grants.Of[w.ID]
	delete(grants.Of, w.ID)
	g, confined := model.OpenGrant(t.Machine, *w), false
	for domain, classes := range t.classes(parts, grants) {
		unconfined := host.Share{Mask: grants.Mask(t.Machine, w.ID, domain)}
		switch {
		case len(classes) == 0:
			g.Shares[domain] = unconfined
		case g.Spread[domain] == 0:
			g.Shares[domain].Mask = t.visitorMask(w, t.standingPlaces(domain, classes))
		default:
			choices := t.sharesFor(domain, classes, unconfined)
			if granted {
				choices = slices.Insert(choices, 0, was.Shares[domain])
			}
			g.Shares[domain] = t.bestShare(model.Part{Workload: w.ID, Domain: domain}, choices, grants, parts, problem)
			confined = confined || g.Shares[domain] != unconfined
		}
	}
	// One that needs cache has a class even with every way, so that a stream that comes later is kept out of it.
	if confined || t.Curves[w.ID].Sensitive() {
		grants.Of[w.ID] = g
	}
}

// sharesFor lists those that take no guaranteed way, the least disturbing first.
func (t *task) sharesFor(domain int, classes []class, unconfined host.Share) []host.Share {
	var guaranteed cbm.Mask
	shares := []host.Share{unconfined}
	for _, c := range classes {
		if t.isGuaranteed(c) {
			guaranteed |= c.Mask
		}
		shares = append(shares, c.Share)
	}
	shares = slices.DeleteFunc(shares, func(s host.Share) bool { return s.Mask&guaranteed != 0 })
	if len(classes) < max(t.Machine.Classes, 2) || len(shares) == 0 {
		shares = append(shares, host.Share{Mask: t.standingPlaces(domain, classes).common})
	}
	return shares
}

// bestShare is the choice under which the domain does most work, where nobody runs below its least speed.
// A later choice must win maskGain over an earlier one.
func (t *task) bestShare(of model.Part, choices []host.Share, grants model.Grants, parts []part, all planner.Problem) host.Share {
	var members []int
	assignments, own := make([]planner.Assignment, len(parts)), 0
	for i, p := range parts {
		if p.domain != of.Domain {
			continue
		}
		if p.ID == of.Workload {
			own = i
		}
		members, assignments[i] = append(members, i), planner.Assignment{Domain: p.domain, Mask: grants.Mask(t.Machine, p.ID, p.domain)}
	}
	widestClass := 0
	for _, share := range choices {
		if share.Mask != t.Machine.Domains[of.Domain].Ways {
			widestClass = max(widestClass, share.Mask.Count())
		}
	}
	best, most := choices[0], math.Inf(-1)
	for i, share := range choices {
		if slices.Contains(choices[:i], share) {
			continue
		}
		assignments[own].Mask = share.Mask
		worth := planner.WorthAmong(members, all, assignments)
		if thread := all.Threads[own]; thread.Light && share.Mask.Count() < widestClass {
			worth -= planner.LightCost * thread.Demand
		}
		if worth > most+maskGain {
			best, most = share, worth
		}
	}
	return best
}
