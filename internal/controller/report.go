package controller

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// Layout is what the plan asks of the host, without any probe or comparison that is under way.
func (c *Controller) Layout() host.Layout {
	if c.plan.wanted() {
		return c.layout(c.plan.seats, c.applied)
	}
	return host.Layout{}
}

// Status is the latest snapshot. It must not be changed.
func (c *Controller) Status() status.Status { return *c.latest.Load() }

func (c *Controller) publish() {
	layout := c.Layout()
	s := status.Status{
		Mode: c.mode(), Reason: unlessZero(cmp.Or(c.obstacle(), c.fault)), Activity: c.activity, Objective: c.Config.Objective,
		Counters: unlessZero(c.machine.Counters), Ways: unlessZero(c.machine.Ways), Notes: c.notes(), Plan: c.planStatus(),
		Paused: c.paused, BusyShare: c.Config.BusyShare, Totals: c.totals, Domains: []status.Domain{}, Threads: []status.Thread{},
	}
	for _, d := range c.machine.Domains {
		s.Domains = append(s.Domains, c.domainStatus(d, layout))
	}
	for _, t := range c.sorted(func(t *thread) bool { return t.busy }) {
		s.Threads = append(s.Threads, c.threadStatus(t, layout))
	}
	c.latest.Store(&s)
	c.Watch(s)
}

func (c *Controller) mode() string {
	switch {
	case c.Config.DryRun:
		return status.DryRun
	case c.Config.Simulate:
		return status.Simulated
	case c.obstacle() != "" || c.fault != "":
		return status.Observing
	}
	return status.Enforcing
}

func (c *Controller) notes() []string {
	notes := append([]string{c.reloadNote, c.plan.trouble, c.saveErr, c.bandwidth.outcome}, c.machine.Notes...)
	running := c.sorted(func(t *thread) bool { return t.managed() && t.quiet == 0 })
	switch {
	case len(running) == 0:
	case c.machine.HasPMU && !slices.ContainsFunc(running, func(t *thread) bool { return t.hasRates }):
		notes = append(notes, host.ErrImplausible.Error())
	case c.Config.DryRun && !c.machine.HasPMU && len(c.plan.seats) == 0:
		notes = append(notes, "there are no curves to plan from; bring some from another host with --curves-file")
	}
	return slices.DeleteFunc(notes, func(note string) bool { return note == "" })
}

func (c *Controller) planStatus() status.Plan {
	p := status.Plan{State: status.Applied, PredictedGain: new(c.plan.gain)}
	switch wait := c.verdict.resumeAt.Sub(c.Host.Now()); {
	case wait > 0:
		p.State, p.RetrySeconds = status.FallenBack, new(wait.Seconds())
	case len(c.plan.seats) == 0:
		return status.Plan{State: status.NoPlan}
	case !c.plan.wanted():
		return status.Plan{State: status.Unprofitable, PredictedGain: p.PredictedGain}
	case !c.mayAct():
		return status.Plan{State: status.Proposed, PredictedGain: p.PredictedGain}
	}
	if rounds := c.verdict.rounds; len(rounds.with) > 0 {
		p.MeasuredGain, p.ProgressWith, p.ProgressWithout = new(rounds.gain()), new(median(rounds.with)), new(median(rounds.without))
	}
	return p
}

func (c *Controller) domainStatus(d host.Domain, layout host.Layout) status.Domain {
	s := status.Domain{ID: d.ID, Node: d.Node, CPUs: d.CPUs, Usable: unlessZero(d.Ways), Classes: []status.Class{}}
	for index, shares := range layout.Classes {
		share, ok := shares[d.ID]
		if !ok {
			continue
		}
		class := status.Class{Class: index, Mask: share.Mask}
		if share.Throttle > 0 {
			class.Throttle, class.ThrottleUnit = new(share.Throttle), new(string(c.machine.Bandwidth.Unit))
		}
		// A reading from before the last change would describe other threads.
		if read, ok := c.usage[classOn{index, d.ID}]; ok && read.at.Sub(c.plan.changed) >= c.Config.Interval {
			if read.Occupancy >= 0 {
				class.OccupancyBytes = new(read.Occupancy)
			}
			if read.bytesPerSecond >= 0 {
				class.BytesPerSecond = new(read.bytesPerSecond)
			}
		}
		s.Classes = append(s.Classes, class)
	}
	return s
}

func (c *Controller) threadStatus(t *thread, layout host.Layout) status.Thread {
	s := status.Thread{
		TID: t.TID, PID: t.PID, Name: t.Name, Cgroup: t.Cgroup, CPUShare: t.share, Note: unlessZero(c.noteOn(t)),
		Managed: t.managed(), Rule: unlessZero(t.rule.Number()), Weight: t.rule.Importance(), MinWays: t.rule.MinWays,
	}
	if t.managed() {
		s.Stays = unlessZero(c.whyFixed(t))
	}
	if t.home != planner.NoDomain {
		s.HomeDomain = new(c.machine.Domains[t.home].ID)
	}
	if t.hasRates {
		s.IPC, s.MPKI = new(t.rates.IPC), new(t.rates.MPKI)
	}
	if t.domain != planner.NoDomain {
		s.Domain = new(c.machine.Domains[t.domain].ID)
	}
	if at, seated := c.plan.seats[t]; seated && c.plan.wanted() {
		d := c.machine.Domains[at.Domain]
		s.Domain, s.Mask, s.PredictedGain = new(d.ID), new(d.Ways), new(c.plan.gains[t])
		if place, grouped := layout.Threads[t.ThreadID]; grouped {
			s.Class, s.Mask, s.Pin = new(place.Class), new(at.Mask), unlessZero(place.CPUs)
		}
	}
	if t.profile != nil {
		s.Curve = &status.Curve{Source: c.sourceOf(t.profile), Origin: t.origin, Concave: t.profile.Cliffs == 0, IPC: t.profile.IPC, MPKI: t.profile.MPKI}
		for _, point := range t.profile.Points {
			s.Curve.Points = append(s.Curve.Points, status.Point(point))
		}
	}
	return s
}

func (c *Controller) sourceOf(p *profiler.Profile) string {
	switch {
	case c.Config.Simulate:
		return status.Simulated
	case p.Measured:
		return status.Measured
	}
	return status.Estimated
}

func (c *Controller) noteOn(t *thread) string {
	switch {
	case t.Excluded != "":
		return "left alone: " + t.Excluded
	case t.rule.Ignore:
		return fmt.Sprintf("left alone: rule %d ignores it", t.rule.Number())
	case t.domain == planner.NoDomain:
		return "left alone: its cache has no way that cachepartd may use"
	case t.origin == status.FromUnchecked:
		return "saved curve, not checked against this host"
	case t.Pinned:
		return "keeps its own CPUs: " + t.Allowed.String()
	}
	return ""
}

func unlessZero[T comparable](value T) *T {
	if value == *new(T) {
		return nil
	}
	return &value
}

func percent(share float64) string { return fmt.Sprintf("%+.1f%%", 100*share) }
