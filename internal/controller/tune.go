package controller

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/bandwidth"
)

const (
	retuneEvery = time.Hour
	// restFactor keeps bandwidth probes, which cost more than any other, to 2% of the time.
	restFactor = 50
	// feedbackTime is what the kernel's MB/s loop needs to go all the way, up or down, at one step a second.
	feedbackTime = 9 * time.Second
	// throttleGain is what throttles must measurably add to a domain's objective.
	throttleGain = 0.003
)

// tuning is the state of bandwidth probing.
type tuning struct {
	due       bool // the plan has changed since
	at        time.Time
	restUntil time.Time
	outcome   string
}

// settleTime is how long the layout in force needs after an earlier one.
func (c *Controller) settleTime(earlier host.Layout) time.Duration {
	settle := settleWindows * c.Config.ProbeWindow
	if c.machine.Bandwidth.Unit != host.MBps {
		return settle
	}
	for class, shares := range c.applied.Classes {
		for domain, share := range shares {
			was := 0
			if class < len(earlier.Classes) {
				was = earlier.Classes[class][domain].Throttle
			}
			if (was == 0) != (share.Throttle == 0) || share.Throttle > 2*was {
				settle = max(settle, feedbackTime)
			} else if was != share.Throttle || share.Throttle > 0 && len(earlier.Threads) == 0 { // the kernel eases an empty group's throttle
				settle = max(settle, feedbackTime/3)
			}
		}
	}
	return settle
}

func (c *Controller) tuneDue() bool {
	b, now := &c.bandwidth, c.Host.Now()
	return c.Config.Bandwidth && c.machine.Bandwidth.Unit != "" && c.machine.Classes > 1 && c.mayAct() &&
		len(c.plan.seats) > 1 && !c.stale && !c.probeDue() &&
		(b.due || now.Sub(b.at) >= retuneEvery) && !now.Before(b.restUntil) && c.Config.ProbeBudget > 0
}

// tune measures how each heavy class and its neighbours respond to a throttle, lets AAMR choose, and
// keeps the choice only on the domains where it then measures better.
func (c *Controller) tune(ctx context.Context) error {
	c.activity = status.Throttling
	c.publish()
	start := c.Host.Now()
	free := seats{}
	for t, s := range c.plan.seats {
		free[t], t.loaded = seat{Seat: s.Seat}, 0
	}
	proposal, err := c.proposeThrottles(ctx, free)
	if err == nil {
		proposal, err = c.confirm(ctx, proposal, free)
	}
	now := c.Host.Now()
	c.bandwidth = tuning{at: now, restUntil: now.Add(restFactor * now.Sub(start))}
	if err != nil {
		return err
	}
	if !maps.Equal(proposal, c.plan.seats) {
		c.plan.seats, c.plan.changed, c.verdict.rounds = proposal, now, comparison{}
	}
	if !c.plan.throttled(planner.NoDomain) {
		c.bandwidth.outcome = "throttling memory bandwidth was measured and does not pay, so it is off"
	}
	c.logSeldom(slog.LevelInfo, "bandwidth probed", "throttling", c.plan.throttled(planner.NoDomain))
	earlier := c.applied
	if err := c.applyPlan(); err != nil {
		return err
	}
	c.publish()
	return c.Host.Sleep(ctx, c.settleTime(earlier)) // or the plan would be verified before its throttles bite
}

// proposeThrottles returns the free seats, changed on the domains where AAMR expects a gain.
func (c *Controller) proposeThrottles(ctx context.Context, free seats) (seats, error) {
	divided := c.isolateHeavy(free)
	base, err := c.measureWith(ctx, divided)
	if err == nil {
		base.monitored, err = c.monitorTraffic(ctx, divided)
	}
	if err != nil {
		return nil, err
	}
	domains, err := c.loadedDomains(ctx, divided, base)
	if err != nil {
		return nil, err
	}
	levels, err := c.responses(ctx, divided, domains, base)
	if err != nil {
		return nil, err
	}
	proposal := maps.Clone(free)
	for domain, classes := range domains {
		problem := c.bandwidthProblem(domain, classes, base, levels)
		choices, err := bandwidth.Choose(problem)
		if err != nil {
			return nil, err
		}
		c.Log.Debug("response to throttles", "classes", problem.Classes, "choices", choices)
		for i, choice := range choices {
			for _, t := range classes[i].members {
				proposal[t] = seat{planner.Seat{Domain: domain, Mask: choice.Mask}, choice.Setting}
			}
		}
	}
	return proposal, nil
}

func (c *Controller) bandwidthProblem(domain int, classes []class, base reading, levels map[seat][]bandwidth.Level) bandwidth.Problem {
	d := c.machine.Domains[domain]
	p := bandwidth.Problem{Shareable: d.Shareable, MinBits: c.machine.MinBits, KeepWays: c.plan.promised}
	for _, one := range classes {
		members := slices.DeleteFunc(slices.Clone(one.members), func(t *thread) bool { return t.profile == nil })
		alone := c.problem(members)
		predicted := []float64{0}
		for ways := 1; ways <= d.Ways.Count(); ways++ {
			answer := slices.Repeat([]planner.Seat{{Domain: domain, Mask: cbm.Run(d.Ways.Low(), ways)}}, len(members))
			predicted = append(predicted, planner.Predict(alone, answer).Throughput)
		}
		p.Classes = append(p.Classes, bandwidth.Class{
			Mask: one.Mask, Predicted: predicted, Progress: base.progressOf(one.members),
			Traffic: base.trafficOf(one.members), Levels: levels[one.seat],
		})
	}
	return p
}

// confirm returns the proposal on the domains where it measurably beats the free seats, and those elsewhere.
func (c *Controller) confirm(ctx context.Context, proposal, free seats) (seats, error) {
	trials := map[int]*comparison{}
	for t, s := range proposal {
		if s != free[t] {
			trials[s.Domain] = &comparison{}
		}
	}
	domains := free.byDomain()
	undecided := func(r *comparison) bool { return !r.beyond(throttleGain) }
	for round := 0; round < maxRounds && slices.ContainsFunc(slices.Collect(maps.Values(trials)), undecided); round++ {
		with, withErr := c.measureWith(ctx, proposal)
		without, withoutErr := c.measureWith(ctx, free)
		if err := cmp.Or(withErr, withoutErr); err != nil {
			return nil, err
		}
		for domain, rounds := range trials {
			c.add(rounds, membersOf(domains[domain]), with, without)
		}
	}
	for domain, rounds := range trials {
		c.Log.Debug("throttles compared", "domain", c.machine.Domains[domain].ID, "gains", rounds.gains())
	}
	kept := maps.Clone(free)
	for t, s := range proposal {
		if rounds := trials[s.Domain]; rounds != nil && rounds.beyond(throttleGain) && rounds.gain() > throttleGain {
			kept[t] = s
		}
	}
	return kept, nil
}
