// Package controller is the loop: observe, profile, plan, apply, verify.
//
// Step is the whole of its deciding. It is a pure function from a State and an Observation to the next State and
// an Action. The Controller around it only sleeps, observes, and carries the actions out.
package controller

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/fixed"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/profiler"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// Orders is what the daemon has been told from outside.
type Orders struct {
	Settings config.Config
	Reloads  int // changes with the settings
	model.Pause
	Expired  bool // the last pause ran out, and nobody resumed it
	Stopping bool
	Trial    TrialRequest
}

// TrialRequest is an operator's. The zero value asks for none.
type TrialRequest struct {
	model.TrialOrder
	Number int // no two trials have the same
	Turn   int // that the score is for
	Score  float64
}

// Observation is what has happened since the last step.
type Observation struct {
	Now      time.Time
	Orders   Orders
	Snapshot model.Snapshot
	Window   model.Window
	Ticked   bool                                      // the snapshot is of a new tick
	Stalls   map[model.WorkloadID]verify.Stall         // in that tick
	Withheld map[host.ThreadID]string                  // as of that tick; see host.Host
	Traffic  map[model.Owner]map[host.DomainID]float64 // bytes per second in that tick, of the fixed classes that have a rate
	Failure  error                                     // of observing, or of the last action; then there is no window
	Relapse  bool                                      // that action was to leave nothing but the fixed classes, after a failure
}

// Action is what the loop is to do after a step.
type Action struct {
	Via        model.Grants // to be put in force for a moment first, so that threads return to where they were found
	Grants     model.Grants
	Temporary  bool // they are not the plan's
	Fixed      bool // the fixed classes are to be in force beneath them
	Monitoring grant.Monitoring
	// Urgent marks grants that end an experiment or a harm. If they cannot be put in force at once, all is undone.
	Urgent    bool
	Crossings []grant.Crossing
	Homeless  []model.WorkloadID // whose threads' homes no longer hold

	Wake     time.Time          // when the next window ends
	Request  model.Request      // what to read then, besides the counts
	Separate []model.WorkloadID // at the next tick

	Publish bool // the report has changed
	Events  []model.Event
	Log     []model.LogLine
	Trial   *model.Trial // progress to show
}

// State is all that the loop remembers. It is a value: a step never changes the State that it was given.
type State struct {
	orders   Orders
	obstacle string // why the caller knows that nothing can be enforced
	random   rand.PCG
	totals   model.Totals

	snapshot   model.Snapshot
	lastWindow model.Window // without its counts
	tickAt     time.Time
	arrivals   arrivals

	profiler profiler.Profiler
	plan     plan.Plan
	ledger   verify.Ledger
	leases   verify.Leases
	pins     verify.PinWatch

	rebalanced time.Time // when the scheduler has had a tick to spread the threads over changed CPUs
	searchable time.Time // when the planner was last free to search
	applied    time.Time // since when the plan's masks are in force; zero if they are not
	restraints map[model.WorkloadID]restraint
	withdrawal withdrawal
	fault      string // why the last attempt failed
	retryAt    time.Time
	unfixed    string // why not even the fixed classes could be put in force, until they are

	withheld  map[model.Owner]string // why a fixed class lacks one of its threads
	governors map[governed]fixed.Governor
	breaches  map[string]breach // by guarantee

	budgets    budgets
	experiment experiment // nil while the loop only watches
	measuring  measurement
	probedAt   time.Time // when the last round of probes ended
	session    int       // pairs in a row so far
	tuned      tuned
	explored   exploration
	trial      trial
	turns      int // of all trials, so that a late score fits no other
	separate   []model.WorkloadID

	layout layout
}

// NewState is that of a daemon that has not yet looked at the host.
func NewState(now time.Time, orders Orders, curves profiler.Store, obstacle string, seed uint64) State {
	return State{
		orders: orders, obstacle: obstacle, random: *rand.NewPCG(seed, 0), profiler: profiler.Profiler{Store: curves},
		tickAt: now.Add(orders.Settings.Interval), searchable: now, arrivals: arrivals{began: now},
	}
}

// TickDue reports whether the observation of that time is to have a tick.
func (s State) TickDue(now time.Time) bool { return !now.Before(s.tickAt) }

// Pollers lists the workloads that may be servers that poll.
func (s State) Pollers() []model.WorkloadID { return s.profiler.Pollers() }

// Watched is the grants whose pins must be watched for stalls: the plan's, while it is in force or on trial.
func (s State) Watched() model.Grants {
	if s.applied.IsZero() && s.activity() != model.Trying {
		return model.Grants{}
	}
	return s.plan.Grants
}

// Obstacle is why no plan can be put in force, or "".
func (s State) Obstacle() string {
	m := s.snapshot.Machine
	switch {
	case s.lacksAccess() != "" || m.NoCounters != "":
		return cmp.Or(s.lacksAccess(), m.NoCounters)
	case !s.orders.Settings.Enforce:
		return enforceIsFalse
	case m.Classes == 0 && len(s.snapshot.Fixed) > 0:
		return "they take every class that cachepartd may use"
	}
	return ""
}

const (
	enforceIsFalse       = "enforce is false; set it to true to partition"
	needsMasks           = "it needs masks: "
	dryRunChangesNothing = "a dry run changes nothing"
)

// lacksAccess is why no mask can be written just now, whatever the settings, or "".
func (s State) lacksAccess() string {
	if s.orders.Paused {
		return "paused until " + s.orders.PauseEnd()
	}
	return cmp.Or(s.obstacle, s.snapshot.Machine.Obstacle)
}

// whyNotFixing is why the fixed classes are not to be in force, or "". Nothing that befalls a plan is a reason.
func (s State) whyNotFixing(now time.Time) string {
	switch {
	case s.orders.Settings.DryRun:
		return dryRunChangesNothing
	case s.lacksAccess() != "":
		return s.lacksAccess()
	case !s.orders.Settings.Enforce:
		return enforceIsFalse
	case s.snapshot.Machine.NoMasks != "":
		return needsMasks + s.snapshot.Machine.NoMasks
	case s.orders.Stopping:
		return "the daemon is stopping"
	case now.Before(s.retryAt):
		return s.unfixed
	}
	return ""
}

// monitoring is which workloads may have a monitor group just now.
func (s State) monitoring(now time.Time) grant.Monitoring {
	settings := s.orders.Settings
	switch {
	case settings.DryRun || s.orders.Paused || s.orders.Stopping || now.Before(s.retryAt):
		return grant.MonitorNone
	case settings.MonitorGroups:
		return grant.MonitorDefaultGroup
	}
	return grant.MonitorClasses
}

// mayChange reports whether the operator and the host allow a plan to be put in force.
func (s State) mayChange() bool {
	return s.Obstacle() == "" && !s.orders.Settings.DryRun && !s.orders.Stopping
}

// enforcing reports whether the loop may probe, apply and verify just now.
func (s State) enforcing(now time.Time) bool {
	return s.mayChange() && !s.withdrawal.rest.Holds(now) && !now.Before(s.retryAt)
}

// inForce is the plan, or no plan where the host is left alone. An experiment may have put other grants in its place.
func (s State) inForce(now time.Time) model.Plan {
	if s.enforcing(now) && s.plan.Wanted() {
		return s.plan.Plan
	}
	return model.Plan{}
}

func (s State) activity() string {
	if s.experiment == nil {
		return model.Watching
	}
	return s.experiment.activity()
}
