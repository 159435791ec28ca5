package controller

import (
	"cmp"
	"log/slog"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// retryAfter a failure is long enough for pqos to finish, or a CPU to come online.
const retryAfter = 5 * time.Second

// turn is one step in the making. It works on its own copy of the state, and replaces maps where it would change them.
type turn struct {
	State
	seen     Observation
	now      time.Time
	settings config.Config
	action   Action
	// changed is set once something has happened that may call for another plan or experiment.
	changed bool
	// released is set where a pin is lifted for the harm that it did. The way home would take another pin.
	released bool
	// withdrawn is set where a plan is replaced for the harm that it did.
	withdrawn bool
}

// Step decides what to do after one window.
func Step(s State, seen Observation) (State, Action) {
	t := &turn{State: s, seen: seen, now: seen.Now, settings: seen.Orders.Settings}
	t.charge()
	t.notice()
	t.governRates()
	t.obey()
	if seen.Failure != nil {
		t.fail(seen.Failure)
	} else {
		t.proceed()
	}
	t.reviewGuarantees()
	t.act()
	t.action.Publish = t.changed || t.layout.use.activity != s.layout.use.activity
	return t.State, t.action
}

func (t *turn) proceed() {
	if !t.now.Before(t.retryAt) {
		t.fault = ""
	}
	if t.seen.Window.Fixed {
		t.unfixed = ""
	}
	t.learn()
	t.watchPins()
	t.enforceLeases()
	t.withdrawIfLosing()
	t.reviewTrial()
	if !t.changed {
		return
	}
	t.profiler = t.profiler.Reviewed(t.profilerInput())
	if err := t.replan(); err != nil {
		t.dropPlan()
		t.fail(err)
		return
	}
	t.ledger = t.ledger.Weighed(t.plan.Plan, t.settings, t.now)
	if t.experiment == nil && t.enforcing(t.now) {
		t.begin(t.nextExperiment())
	}
}

// notice takes on the snapshot, and starts afresh from whatever a change to the machine makes void.
func (t *turn) notice() {
	was, now := t.snapshot, t.seen.Snapshot
	t.snapshot = now
	if t.seen.Failure == nil {
		t.lastWindow = model.Window{Under: t.seen.Window.Under, Threads: t.seen.Window.Threads}
	}
	t.changed = t.seen.Ticked || now.Membership != was.Membership
	if t.seen.Ticked {
		t.tickAt, t.separate = t.seen.Window.End.Add(t.settings.Interval), nil
		for _, merge := range now.Merges {
			t.ledger = t.ledger.Merged(merge.From, merge.Into)
		}
	}
	if t.changed && slices.ContainsFunc(now.Workloads, func(w model.Workload) bool { return w.IsNew(t.now) && !was.Lists(w.ID) }) {
		t.arrivals = t.arrivals.with(t.now)
	}
	switch obstacle := cmp.Or(now.Machine.Obstacle, now.Machine.NoCounters); {
	case obstacle == cmp.Or(was.Machine.Obstacle, was.Machine.NoCounters):
	case obstacle != "":
		t.log(slog.LevelWarn, "cannot partition", "reason", obstacle)
		t.dropPlan()
	default:
		t.dropPlan()
		t.log(slog.LevelInfo, "the host can be partitioned again")
	}
	switch m := now.Machine; {
	case !m.HasCachesOf(was.Machine):
		t.log(slog.LevelInfo, "machine", "domains", len(m.Domains), "ways", m.Ways, "classes", m.Classes, "counters", m.Counters)
		t.dropPlan()
		t.rebalanced = t.now.Add(t.settings.Interval)
		t.layout, t.seen.Window, t.lastWindow = layout{}, model.Window{}, model.Window{} // Their figures are by the old domains.
		t.liftPinBans()                                                                  // What a pin did on other CPUs tells nothing now.
	case model.CapabilitiesOf(m).Placement != model.CapabilitiesOf(was.Machine).Placement:
		t.dropPlan()
	case m.Classes != was.Machine.Classes:
		t.stopExperiment()
		t.changed = true
	}
}

// obey takes on the orders that are new.
func (t *turn) obey() {
	was, now, couldChange := t.orders, t.seen.Orders, t.mayChange()
	t.orders = now
	t.tellOfPause(was)
	if now.Reloads != was.Reloads {
		t.stopExperiment()
		t.tickAt = earlier(t.tickAt, t.now.Add(t.settings.Interval))
	}
	// The threads may be elsewhere by the time that the host is managed again, so that plan starts afresh.
	if t.mayChange() != couldChange && !now.Stopping {
		t.dropPlan()
	}
	if !t.enforcing(t.now) {
		t.stopExperiment()
	}
	t.changed = t.changed || now.Pause != was.Pause || now.Reloads != was.Reloads
}

func (t *turn) tellOfPause(was Orders) {
	switch now := t.orders; {
	case now.Pause == was.Pause:
	case now.Paused && was.Paused:
		t.log(slog.LevelInfo, "paused", "until", now.PauseEnd())
		t.record(model.EventPause, "an operator changed the pause, which now lasts until "+now.PauseEnd(), nil)
	case now.Paused:
		t.log(slog.LevelInfo, "paused", "until", now.PauseEnd())
		t.record(model.EventPause, "an operator paused the daemon, so the plan is lifted until "+now.PauseEnd(), nil)
	case now.Expired:
		t.log(slog.LevelInfo, "resumed, since the pause has run out")
		t.record(model.EventResume, "the pause has run out", nil)
	default:
		t.log(slog.LevelInfo, "resumed")
		t.record(model.EventResume, "an operator resumed the daemon", nil)
	}
}

// fail lifts the plan for a while. It lifts the fixed classes only if those are what fails.
func (t *turn) fail(err error) {
	if t.seen.Relapse {
		t.unfixed = err.Error()
	}
	t.log(slog.LevelError, "letting go of the host, and trying again soon", "error", err)
	t.totals.Errors++
	if !t.applied.IsZero() && t.applied.Before(t.layout.decidedAt) {
		t.totals.Rollbacks++
		t.record(model.EventWithdrawal, "after a failure: "+err.Error(), nil)
	}
	t.fault, t.retryAt = err.Error(), t.now.Add(retryAfter)
	t.stopExperiment()
	t.reviewTrial()
	t.changed = true
}

// dropPlan has the next plan start afresh, once the probes that are due have run.
func (t *turn) dropPlan() {
	t.stopExperiment()
	t.plan, t.explored, t.searchable, t.changed = plan.Plan{}, exploration{}, t.now, true
	t.ledger, t.leases = t.ledger.Voided(t.now), t.leases.Renewed()
}

// learn gives the window to the experiment that asked for it, or else to the profiler and the leases.
func (t *turn) learn() {
	window := t.seen.Window
	if window.Length <= 0 {
		return
	}
	if t.changed {
		t.leases = t.leases.Arrived(t.snapshot, window, t.profiler.HasEvents(t.snapshot.Machine))
	}
	if t.experiment != nil {
		t.feedExperiment(window)
	}
	if t.layout.temporary {
		return
	}
	t.profiler = t.profiler.Learned(t.profilerInput(), window)
	if window.Under.Empty() {
		t.leases = t.leases.Alone(t.snapshot, window)
	} else {
		t.leases = t.leases.Planned(t.snapshot, window, t.plan.Plan, t.profiler.Curves(t.snapshot))
	}
}

func (t *turn) profilerInput() profiler.Input {
	return profiler.Input{
		Now: t.now, Snapshot: t.snapshot, Settings: t.settings, Enforcing: t.enforcing(t.now), Plan: t.inForce(t.now), Limits: t.limits(),
	}
}

func (t *turn) log(level slog.Level, message string, fields ...any) {
	t.action.Log = append(t.action.Log, model.LogLine{Level: level, Message: message, Fields: fields})
}

func (t *turn) record(kind, reason string, workloads []model.WorkloadID) {
	t.action.Events = append(t.action.Events, model.Event{Time: t.now, Kind: kind, Reason: reason, Workloads: t.snapshot.Names(workloads)})
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
