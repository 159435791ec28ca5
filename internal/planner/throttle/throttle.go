// Package throttle adds memory bandwidth limits to a plan, where measurement shows that they pay.
package throttle

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/bandwidth"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/profiler"
	"github.com/cachepartd/cachepartd/internal/verify"
)

const (
	retuneEvery = time.Hour
	// restFactor keeps bandwidth probes, which cost more than any other, to 2% of the time.
	restFactor = 50
	// leastGain is what throttles must measurably add to a domain's objective.
	leastGain = 0.003
	maxPairs  = 10
)

// Tuner knows when bandwidth was last probed, and for which plan.
type Tuner struct {
	Settings config.Config
	Log      *slog.Logger
	// Done receives the plan with the throttles that pay, which is the same plan if none changed.
	Done func(next *plan.Plan, err error)

	tuned     *plan.Plan
	at        time.Time
	restUntil time.Time
}

// Note is what an operator should know about the present plan's throttles, or "".
func (t *Tuner) Note(p *plan.Plan) string {
	if p != nil && p == t.tuned && !p.Grants.Throttled(observe.NoDomain) {
		return "throttling memory bandwidth was measured and does not pay, so it is off"
	}
	return ""
}

// Probe returns an experiment that measures how each heavy class and its neighbours respond to a throttle,
// lets AAMR choose, and keeps the choice only in the domains where it then measures better. It is nil if none is due.
func (t *Tuner) Probe(s observe.Snapshot, p *plan.Plan, curves profiler.Curves, verifier *verify.Verifier) *experiment.Experiment {
	m := s.Machine
	if !t.Settings.Bandwidth || m.Bandwidth.Unit == "" || m.Classes < 2 || t.Settings.ProbeBudget == 0 || p == nil || len(p.Grants.Of) < 2 ||
		p == t.tuned && s.At.Sub(t.at) < retuneEvery || s.At.Before(t.restUntil) {
		return nil
	}
	return experiment.New(status.Throttling, func(run experiment.Run) {
		pr := &probe{Tuner: t, machine: m, plan: p, curves: curves, turns: verifier.Alternation(run, s, p)}
		pr.turns.Now = s.At
		kept, err := pr.run()
		now := pr.turns.Now
		if t.restUntil = now.Add(restFactor * now.Sub(s.At)); pr.stopped {
			t.restUntil = now.Add(now.Sub(s.At))
			return
		}
		if t.tuned, t.at = p, now; err == nil && !maps.EqualFunc(kept.Of, p.Grants.Of, grant.Grant.Equal) {
			t.tuned = p.With(kept)
		}
		t.Done(t.tuned, err)
	})
}

// probe is one run. Once it is stopped, every measurement is empty at once.
type probe struct {
	*Tuner
	machine host.Machine
	plan    *plan.Plan
	curves  profiler.Curves
	turns   *verify.Alternation
	last    *grant.Set
	stopped bool
}

// class is the workloads that have one mask in one domain.
type class struct {
	domain  int
	mask    cbm.Mask
	members []*observe.Workload
}

// classes lists each domain's, lowest ways first.
func classes(set *grant.Set) map[int][]class {
	domains := map[int][]class{}
	for _, w := range observe.Sorted(set.Of) {
		for domain, cpus := range set.Of[w].Spread {
			if cpus == 0 {
				continue
			}
			mask := set.Of[w].Shares[domain].Mask
			i, known := slices.BinarySearchFunc(domains[domain], mask, func(c class, mask cbm.Mask) int { return cmp.Compare(c.mask, mask) })
			if !known {
				domains[domain] = slices.Insert(domains[domain], i, class{domain: domain, mask: mask})
			}
			domains[domain][i].members = append(domains[domain][i].members, w)
		}
	}
	return domains
}

func (p *probe) clone(set *grant.Set) *grant.Set { return set.Over(p.machine, observe.Sorted(set.Of)) }

func (c class) give(set *grant.Set, share host.Share) {
	for _, w := range c.members {
		set.Of[w].Shares[c.domain] = share
	}
}

func (p *probe) run() (*grant.Set, error) {
	free := p.clone(p.plan.Grants)
	for w, g := range free.Of {
		for domain := range g.Shares {
			g.Shares[domain].Throttle = 0
		}
		p.plan.Outlook[w].Loaded = 0
	}
	divided := p.isolateHeavy(free)
	base := p.measure(divided)
	base.monitored = p.monitorTraffic(divided)
	domains := p.loadedDomains(divided, base)
	levels := p.responses(divided, domains, base)
	proposal := p.clone(free)
	for domain, classes := range domains {
		if p.stopped {
			break
		}
		problem := p.problem(domain, classes, base, levels[domain])
		choices, err := bandwidth.Choose(problem)
		if err != nil {
			return nil, fmt.Errorf("choose throttles: %w", err)
		}
		p.Log.Debug("response to throttles", "classes", problem.Classes, "choices", choices)
		for i, choice := range choices {
			classes[i].give(proposal, host.Share{Mask: choice.Mask, Throttle: choice.Setting})
		}
	}
	return p.confirm(proposal, free), nil
}

func (p *probe) problem(domain int, classes []class, base reading, levels map[cbm.Mask][]bandwidth.Level) bandwidth.Problem {
	d := p.machine.Domains[domain]
	problem := bandwidth.Problem{Shareable: d.Shareable, MinBits: p.machine.MinBits, KeepWays: p.plan.Promised}
	for _, one := range classes {
		alone := planner.Problem{Machine: planner.Machine{Ways: p.machine.Ways, Domains: []planner.Domain{{Ways: d.Ways}}}}
		for _, w := range one.members {
			thread := planner.Thread{Weight: w.Policy.Weight, Demand: p.plan.Grants.Of[w].Spread[domain]}
			thread.IPC, thread.MPKI = p.curves[w].For(thread.Demand, p.machine.WaySize(domain))
			alone.Threads, alone.Machine.Domains[0].Cores = append(alone.Threads, thread), alone.Machine.Domains[0].Cores+thread.Demand
		}
		predicted := []float64{0}
		for ways := 1; ways <= d.Ways.Count(); ways++ {
			seats := slices.Repeat([]planner.Seat{{Mask: cbm.Run(d.Ways.Low(), ways)}}, len(one.members))
			predicted = append(predicted, planner.Predict(alone, seats).Throughput)
		}
		problem.Classes = append(problem.Classes, bandwidth.Class{
			Mask: one.mask, Predicted: predicted, Progress: base.progressOf(one), Traffic: base.trafficOf(one), Levels: levels[one.mask],
		})
	}
	return problem
}

// confirm returns the proposal in the domains where it measurably beats the free grants within every
// max_loss, and those elsewhere.
func (p *probe) confirm(proposal, free *grant.Set) *grant.Set {
	trials := map[int]*verify.Comparison{}
	for w, g := range proposal.Of {
		for domain, share := range g.Shares {
			if share != free.Of[w].Shares[domain] {
				trials[domain] = verify.NewComparison(p.Settings, p.plan, domain)
			}
		}
	}
	undecided := func(c *verify.Comparison) bool {
		r := c.Result()
		return c.Pairs() == 0 || r.Low <= leastGain && r.High > leastGain
	}
	p.turns.With, p.turns.Without, p.turns.Settle = proposal, free, p.settleTime(free, proposal)
	for pairs := 0; pairs < maxPairs && !p.stopped && slices.ContainsFunc(slices.Collect(maps.Values(trials)), undecided); pairs++ {
		with, without, ok := p.turns.Pair()
		p.stopped = !ok
		for _, c := range trials {
			c.Add(with, without)
		}
	}
	kept := p.clone(free)
	for domain, c := range trials {
		r := c.Result()
		p.Log.Debug("throttles compared", "domain", p.machine.Domains[domain].ID, "gain", r.Interval)
		pays := c.Pairs() > 0 && r.Low > leastGain
		for w, own := range r.Of {
			if outlook := p.plan.Outlook[w]; outlook != nil && (1+own.Gain)*outlook.With < (1-w.Policy.MaxLoss)*outlook.Without {
				pays = false
			}
		}
		for w, g := range kept.Of {
			if pays {
				g.Shares[domain] = proposal.Of[w].Shares[domain]
			}
		}
	}
	return kept
}
