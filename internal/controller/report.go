package controller

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
)

// published is what other goroutines may read.
type published struct {
	report   model.Report
	decision plan.Decision
}

// Report is the latest.
func (c *Controller) Report() model.Report { return c.latest.Load().report }

// Decision is the problem that the plan answers, with the report of the same moment. It is zero without a plan.
func (c *Controller) Decision() (plan.Decision, model.Report) {
	latest := c.latest.Load()
	return latest.decision, latest.report
}

// Layout is what the plan asks of the host, without any experiment that is under way. It is for after Run.
func (c *Controller) Layout() host.Layout {
	s, grants := c.state.snapshot, c.state.plan.WantedGrants()
	return grant.Layout(s, grants, c.applier.Groups(s, grants), nil)
}

func (c *Controller) publish() {
	r := c.state.Report(c.Host.Now())
	grants := c.state.plan.WantedGrants()
	r.Grants, r.Groups = r.Snapshot.WithFixed(grants), c.applier.Groups(r.Snapshot, grants)
	r.Usage, r.Monitored = c.applier.Usage()
	r.Runtime = c.runtime.Runtime
	r.Notes = slices.DeleteFunc(append([]string{c.saver.note()}, r.Notes...), func(note string) bool { return note == "" })
	r.Totals.Errors += int(c.saver.failures.Load())
	c.latest.Store(&published{r, c.state.plan.Decision})
	c.Watch(r)
}

// Report leaves out what only the loop knows: the groups, their monitors, the container runtime and the disk.
func (s State) Report(now time.Time) model.Report {
	r := model.Report{
		Snapshot: s.snapshot, Settings: s.orders.Settings, Curves: s.profiler.Curves(s.snapshot), CacheEvents: s.profiler.HasEvents(s.snapshot.Machine),
		Plan: s.plan.Plan, Applied: s.inForce(now).Exists(),
		Activity: s.layout.use.activity, Pause: s.orders.Pause, Reason: cmp.Or(s.Obstacle(), s.fault), Notes: s.notes(), Totals: s.totals,
	}
	r.Totals.Probes, r.Slowdowns = s.profiler.Sweeps, s.profiler.Slowdowns(s.snapshot)
	r.Fixed, r.Guarantees = len(s.snapshot.Fixed) > 0 && s.whyNotFixing(now)+s.unfixed == "", s.guarantees(now)
	if r.Fixed && r.Reason != "" {
		r.Notes, r.Reason = append(r.Notes, "only the reservations and limits are in force: "+r.Reason), ""
	}
	r.Notes = append(breachNotes(r.Guarantees), r.Notes...)
	if r.Applied {
		r.Evidence = s.ledger.Evidence()
	}
	if w := s.withdrawal; w.rest.Holds(now) {
		r.Plan, r.Evidence = w.plan, w.evidence
		r.Retry, r.Withdrawal = w.rest.Left(now), w.reason
	}
	if s.mayChange() {
		r.Recent = s.ledger.Recent()
	}
	return r
}

// notes may hold empty ones.
func (s State) notes() []string {
	m := s.snapshot.Machine
	notes := append([]string{s.profiler.Distrust(), s.plan.Trouble}, m.Notes...)
	if !s.tuned.at.IsZero() && s.tuned.grants.Equal(s.plan.Grants) && !s.plan.Grants.Throttled() {
		notes = append(notes, "throttling memory bandwidth was measured and does not pay, so it is off")
	}
	if s.snapshot.Surplus > 0 {
		notes = append(notes, fmt.Sprintf("only the %d most active workloads are managed, and %d others are left alone", model.MaxManaged, s.snapshot.Surplus))
	}
	for _, rule := range s.snapshot.UnusedRules {
		notes = append(notes, fmt.Sprintf("rule %d matches nothing that has run here", rule))
	}
	running, counted := false, false
	for _, w := range s.snapshot.Workloads {
		if w.Managed() && w.CPUs > 0 {
			running, counted = true, counted || w.HasRates
		}
	}
	switch counters := model.CapabilitiesOf(m).Counters; {
	case running && counters && !counted:
		notes = append(notes, host.ErrImplausible.Error())
	case running && !counters && s.orders.Settings.DryRun && !s.plan.Exists():
		notes = append(notes, "there are no curves to plan from; bring some from another host with --curves-file")
	}
	return notes
}
