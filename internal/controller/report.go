package controller

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// Status is the latest snapshot. It must not be changed.
func (c *Controller) Status() status.Status { return *c.latest.Load() }

// Decision is the problem that the planner last solved, or nil if there is none.
func (c *Controller) Decision() *planfile.File { return c.decision.Load() }

// Layout is what the plan asks of the host, without any experiment that is under way. It is for after Run.
func (c *Controller) Layout() host.Layout {
	if p := c.planner.Current(); p.Wanted() {
		return c.applier.Groups(c.snapshot.Machine, p.Grants).Layout(p.Grants)
	}
	return host.Layout{}
}

func (c *Controller) publish() {
	p, now := c.planner.Current(), c.Host.Now()
	in := report.Input{
		Snapshot: c.snapshot, Settings: c.Config, Profiler: c.profiler, Plan: p, Verdict: c.verifier.Verdict(p),
		Applied: c.grantsInForce() != nil,
	}
	if wait, verdict := c.verifier.BackingOff(now); wait > 0 {
		in.Retry, in.Verdict = wait, verdict
	}
	if p.Wanted() {
		in.Groups = c.applier.Groups(c.snapshot.Machine, p.Grants)
		in.Usage = c.applier.Readings(p.Grants, now)
	}
	s := in.Status()
	s.Mode, s.Activity, s.Paused, s.Totals, s.Notes = c.mode(), c.activity(), c.state == paused, c.totals, c.notes()
	if reason := cmp.Or(c.obstacle(), c.fault); reason != "" {
		s.Reason = &reason
	}
	s.Stale = c.reloadNote != ""
	c.describeRuntime(&s)
	s.Totals.Probes = c.profiler.Sweeps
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
	s, p := c.snapshot, c.planner.Current()
	notes := append([]string{c.reloadNote, c.saveErr, c.tuner.Note(p), c.profiler.Distrust()}, s.Machine.Notes...)
	if p != nil {
		notes = append(notes, p.Trouble)
	}
	if s.Surplus > 0 {
		notes = append(notes, fmt.Sprintf("only the %d most active workloads are managed, and %d others are left alone", observe.MaxManaged, s.Surplus))
	}
	for _, rule := range c.observer.UnusedRules() {
		notes = append(notes, fmt.Sprintf("rule %d matches nothing that has run here", rule))
	}
	running := slices.DeleteFunc(slices.Clone(s.Managed), func(w *observe.Workload) bool { return w.CPUs == 0 })
	switch {
	case len(running) == 0:
	case s.Machine.HasPMU && !slices.ContainsFunc(running, func(w *observe.Workload) bool { return w.HasRates }):
		notes = append(notes, host.ErrImplausible.Error())
	case c.Config.DryRun && !s.Machine.HasPMU && p == nil:
		notes = append(notes, "there are no curves to plan from; bring some from another host with --curves-file")
	}
	return slices.DeleteFunc(notes, func(note string) bool { return note == "" })
}
