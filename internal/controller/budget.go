package controller

import (
	"maps"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/verify"
)

const (
	// comparisonShare is the most of the time that comparing may take. The plan is lifted for half of it.
	comparisonShare = 0.05
	// tuningShare is the same for probes of bandwidth, which cost more than any other.
	tuningShare = 0.02
	// contestShare is the same for comparing the plan with its variants, which costs little.
	contestShare = 0.025
)

// budgets is charged for every window that an experiment has used, whether or not it came to an end.
type budgets struct {
	probes                        map[host.DomainID]model.Budget
	comparisons, tuning, contests model.Budget
}

// use is what a window is spent on.
type use struct {
	activity string
	routine  bool // it is for a pair on a host where managing is known to gain
	probed   []host.DomainID
	stint    verify.Stint // without its length
}

// use describes the window that begins now.
func (t *turn) use(plan model.Plan) use {
	u := use{activity: t.activity()}
	u.stint.Weighted = t.settings.Objective != model.Throughput
	for _, w := range t.snapshot.Workloads {
		u.stint.Demand += w.Policy.Weight * w.Demand
		u.stint.UnweightedDemand += w.Demand
		u.stint.Weighted = u.stint.Weighted || w.Policy.Weight != 1
	}
	planned := 1.0
	switch e := t.experiment.(type) {
	case probing:
		for _, domain := range e.round.Domains() {
			u.probed = append(u.probed, t.snapshot.Machine.Domains[domain].ID)
		}
		u.stint.Probed = float64(len(u.probed)) / float64(len(t.snapshot.Machine.Domains))
		planned -= u.stint.Probed
	case tuning:
		u.stint.Probed, planned = 1, 0
	case pairing:
		u.routine = e.routine
		if !e.showsWith() {
			planned = 0
		}
	}
	if plan.Exists() {
		u.stint.Planned, u.stint.Gain = planned, plan.Gain
	}
	if u.stint.Weighted {
		u.stint.UnweightedGain = plan.UnweightedGain()
	}
	return u
}

// charge books the time since the last step.
func (t *turn) charge() {
	u, length := t.layout.use, t.now.Sub(t.layout.decidedAt)
	if t.layout.decidedAt.IsZero() {
		return
	}
	u.stint.Length = length
	u.stint.Planned *= 1 - t.intruded()
	if t.deserted() {
		u.stint.Planned = 0
	}
	t.ledger = t.ledger.Spent(u.stint, t.now)
	switch u.activity {
	case model.Verifying:
		if u.routine { // There the lifted plan costs most and the pair tells least, so such pairs get half the time.
			length *= 2
		}
		t.budgets.comparisons = t.budgets.comparisons.Charged(length, t.now, comparisonShare)
	case model.Throttling:
		t.budgets.tuning = t.budgets.tuning.Charged(length, t.now, tuningShare)
	case model.Exploring:
		t.budgets.contests = t.budgets.contests.Charged(length, t.now, contestShare)
	case model.Probing:
		probes := map[host.DomainID]model.Budget{}
		maps.Copy(probes, t.budgets.probes)
		for _, domain := range u.probed {
			probes[domain] = probes[domain].Charged(length, t.now, t.settings.ProbeBudget)
		}
		t.budgets.probes = probes
	}
}

// intruded is the share of the window and of the domains in which a job ran that had yet to be given its place.
// The plan is taken to have won nothing there.
func (t *turn) intruded() float64 {
	window, domains, share := t.seen.Window, len(t.seen.Snapshot.Machine.Domains), 0.0
	for _, w := range t.seen.Snapshot.Workloads {
		if window.Length > 0 && w.IsNew(t.now) && !t.snapshot.Lists(w.ID) && !model.Light(w.Rates) {
			share += min(window.Of[w.ID].Time.Seconds()/window.Length.Seconds(), 1) / float64(domains)
		}
	}
	return min(share, 1)
}

// deserted reports whether the plan squeezes only workloads that did not run in the window, as after their exit.
func (t *turn) deserted() bool {
	squeezes := false
	for id, o := range t.plan.Outlook {
		if !o.UsesCache || o.With.Ways >= o.Without.Ways {
			continue
		}
		if t.seen.Window.Of[id].Time > 0 {
			return false
		}
		squeezes = true
	}
	return squeezes
}

// funded implements profiler.Funded. What has begun may overdraw.
// The kernel takes far longer than a probe to lift a throttle in MB/s, so under one no curve can be measured.
func (t *turn) funded(domain int) bool {
	if t.throttlesByFeedback() {
		return false
	}
	return t.budgets.probes[t.snapshot.Machine.Domains[domain].ID].Left(t.now, t.settings.ProbeBudget) > 0
}

// affordsPair keeps a part of the comparisons' budget for each greater need, and the last for the leases. A run of
// pairs goes on for precision, but none begins for that.
func (t *turn) affordsPair(need verify.Need) bool {
	const (
		forLeases, forVerdicts = 0.25, 0.25
		worthBeginning         = 0.15 // about verify.MinPairs
	)
	left, running := t.budgets.comparisons.Left(t.now, comparisonShare), t.session > 0
	switch {
	case need == verify.NoNeed:
		return false
	case need == verify.NeedPrecision:
		return running && left > forLeases+forVerdicts
	case !running:
		return left > forLeases+worthBeginning
	case t.sessionLacksPairs():
		return true // Fewer would be of no use, so these may overdraw.
	}
	return left > forLeases
}
