package controller

import (
	"context"
	"log/slog"
	"maps"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/planner"
)

const (
	verifyShare  = 0.05 // of the time, however often the plan changes
	firstBackOff = 30 * time.Second
	lastBackOff  = 30 * time.Minute
)

// verdict is what comparing the plan with no partitioning has shown.
type verdict struct {
	rounds   comparison // empty if this plan has not been measured
	at       time.Time
	reseated int // threads whose seat has changed since
	budget   budget
	backOff  time.Duration
	resumeAt time.Time
}

// note voids the verdict once a thread has changed domain or a quarter of them have changed seats.
func (v *verdict) note(was, next plan) {
	moved := false
	for t, s := range next.seats {
		before, seated := was.seats[t]
		if before != s {
			v.reseated++
		}
		moved = moved || seated && before.Domain != s.Domain || !seated && s.Domain != t.domain
	}
	if moved || !was.wanted() || 4*v.reseated > len(next.seats) {
		v.rounds = comparison{}
	}
}

func (c *Controller) verifyDue() bool {
	v, now := &c.verdict, c.Host.Now()
	// A plan that is about to be replaced is not worth measuring, unless it has been so for long.
	if len(c.seatsInForce()) == 0 || (c.stale || c.probeDue()) && now.Sub(v.at) < 2*planPatience {
		return false
	}
	return (len(v.rounds.with) == 0 || now.Sub(v.at) >= c.Config.VerifyInterval) && v.budget.allows(now, verifyShare)
}

// verify measures progress with and without the plan, and falls back to no partitioning if the plan loses.
func (c *Controller) verify(ctx context.Context) error {
	c.activity = status.Verifying
	c.publish()
	v, start := &c.verdict, c.Host.Now()
	threads := c.sorted(func(t *thread) bool { _, ok := c.plan.seats[t]; return ok })
	var rounds comparison
	for round := 0; round < maxRounds && !rounds.beyond(0); round++ {
		if err := c.sendHome(ctx); err != nil {
			return err
		}
		without, err := c.measure(ctx, settleWindows*c.Config.ProbeWindow)
		lifted := c.applied
		if err == nil {
			c.noteHomes(threads)
			err = c.applyPlan()
		}
		if err != nil {
			return err
		}
		with, err := c.measure(ctx, c.settleTime(lifted))
		if err != nil {
			return err
		}
		c.add(&rounds, threads, with, without)
	}
	now := c.Host.Now()
	v.budget.spend(now.Sub(start))
	v.rounds, v.at, v.reseated = rounds, now, 0
	if len(rounds.with) == 0 {
		return nil
	}
	if rounds.gain() >= 0 || c.plan.promised {
		v.backOff = 0
		c.logSeldom(slog.LevelInfo, "plan verified", "measured_gain", percent(rounds.gain()), "predicted_gain", percent(c.plan.gain))
		return nil
	}
	return c.fallBack(ctx)
}

// sendHome lifts every mask and pin. It first takes moved threads back, since the scheduler would not.
func (c *Controller) sendHome(ctx context.Context) error {
	homes := seats{}
	for t, s := range c.plan.seats {
		if t.home != planner.NoDomain && t.Allowed.Covers(c.machine.Domains[t.home].CPUs) {
			s.Domain = t.home
		}
		homes[t] = seat{Seat: planner.Seat{Domain: s.Domain, Mask: c.machine.Domains[s.Domain].Ways}}
	}
	moved := !maps.EqualFunc(homes, c.plan.seats, func(a, b seat) bool { return a.Domain == b.Domain })
	if moved {
		if err := c.apply(homes); err != nil {
			return err
		}
		if err := c.Host.Sleep(ctx, c.Config.ProbeWindow); err != nil {
			return err
		}
	}
	return c.apply(nil)
}

// noteHomes sees where the scheduler has put the threads while they were free.
func (c *Controller) noteHomes(threads []*thread) {
	for _, t := range threads {
		if found, ok := c.Host.Inspect(t.PID, t.TID); ok {
			t.home = c.domainOf(found.CPU)
		}
	}
}

// fallBack also distrusts the curves, so that the next attempt starts from fresh ones.
func (c *Controller) fallBack(ctx context.Context) error {
	v := &c.verdict
	v.backOff = min(max(2*v.backOff, firstBackOff), lastBackOff)
	c.Log.Warn("the plan lost to no partitioning, so it is withdrawn",
		"measured_gain", percent(v.rounds.gain()), "predicted_gain", percent(c.plan.gain), "retry_in", v.backOff)
	c.totals.Rollbacks++
	if err := c.sendHome(context.WithoutCancel(ctx)); err != nil { // an order must not leave a losing plan in force
		return err
	}
	v.resumeAt = c.Host.Now().Add(v.backOff)
	for t := range c.plan.seats {
		t.wantsSweep = t.wantsSweep || t.profile != nil && t.profile.Measured
	}
	c.plan, c.stale = plan{gain: c.plan.gain}, true
	return c.applyPlan()
}
