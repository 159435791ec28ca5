// Package controller is the loop: observe, profile, plan, apply, verify. The stages hold their own state and
// return values. Only the loop sleeps, and only the loop changes the host.
package controller

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/logs"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
	"github.com/cachepartd/cachepartd/internal/planner/throttle"
	"github.com/cachepartd/cachepartd/internal/profiler"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
	"github.com/cachepartd/cachepartd/internal/verify"
)

const (
	// retryAfter a failure is long enough for pqos to finish, or a CPU to come online.
	retryAfter = 5 * time.Second
	// saveEvery bounds the probing that a crash can waste.
	saveEvery = 30 * time.Second
)

// state is what the loop may do.
type state int

const (
	observing  state = iota // plan, but change nothing: a dry run, an obstacle, or the wait after a failure
	enforcing               // probe, apply and verify
	backingOff              // only watch, since the last plan lost
	paused                  // as observing, until an operator resumes
)

// Options is what a Controller works with. Watch and Record are called on the loop's goroutine.
type Options struct {
	Host     host.Host
	Config   config.Config
	Curves   *curvestore.Store
	Save     func() error // stores Curves; nil if they are not to be stored
	Obstacle string       // why the caller knows that nothing can be enforced; "" if it does not
	Seed     uint64       // of the order within comparisons
	Log      *slog.Logger
	Watch    func(status.Status) // sees each new status
	Record   func(status.Event)  // sees each decision; may be nil
}

// Controller runs the loop. Other goroutines may call Status, Decision, Pause, Resume, Reload and SetContainers.
type Controller struct {
	Options
	observer *observe.Observer
	profiler *profiler.Profiler
	planner  *plan.Planner
	tuner    *throttle.Tuner
	applier  *grant.Applier
	verifier *verify.Verifier

	state    state
	snapshot observe.Snapshot
	running  *running // the experiment that is under way, or nil
	surveyed time.Time
	planned  time.Time
	judged   *verify.Verdict // the last that was acted on
	rejected int             // plans in a row

	fault   string // why the last attempt failed
	retryAt time.Time
	saveErr string
	savedAt time.Time

	trial  *trial // an operator's, or nil
	turns  int    // of all trials, so that a late score fits no other
	scores scoreBox

	runtime    runtimeState
	inbox      inbox
	reloadNote string
	totals     status.Totals
	latest     atomic.Pointer[status.Status]
	decision   atomic.Pointer[planfile.File]
}

// running is an experiment in the middle of a step.
type running struct {
	*experiment.Experiment
	step   experiment.Step
	left   time.Duration
	window observe.Window
}

// New returns a controller that has not yet looked at the host.
func New(options Options) *Controller {
	options.Log = logs.Rationed(options.Log, options.Host.Now)
	c := &Controller{
		Options: options, observer: observe.New(options.Host, options.Config), profiler: profiler.New(options.Config, options.Curves, options.Log),
		planner: plan.New(options.Config), applier: grant.NewApplier(options.Host), verifier: verify.New(options.Config, options.Seed),
	}
	c.tuner = &throttle.Tuner{Settings: options.Config, Log: options.Log, Done: c.adoptThrottles}
	return c
}

// Start takes the first look, so that a host that cannot even be observed is an error at once.
func (c *Controller) Start() error {
	if err := c.survey(); err != nil {
		return err
	}
	_, err := c.Host.Count() // what ran before is of no window
	c.planned = c.Host.Now()
	c.updateState()
	c.publish()
	return err
}

// Run loops until the context ends. It outlasts every failure by letting go of the host and trying
// again later. It leaves the last layout in place, for the caller to undo.
func (c *Controller) Run(ctx context.Context) {
	defer c.save()
	defer c.stopExperiment()
	for failed := false; ; {
		length := c.nextWindow()
		if failed {
			length = c.Config.Interval
		}
		err := c.sleep(ctx, length)
		if ctx.Err() != nil {
			return
		}
		ordered := c.inbox.obey()
		mayRetry, activity := !c.Host.Now().Before(c.retryAt), c.activity()
		ticked := false
		if err == nil || errors.Is(err, context.Canceled) {
			ticked, err = c.turn(ordered || failed)
		}
		if failed = err != nil; failed {
			c.fail(err)
		} else if mayRetry {
			c.fault = ""
		}
		if c.Host.Now().Sub(c.savedAt) >= saveEvery {
			c.save()
		}
		if ticked || ordered || failed || c.activity() != activity {
			c.publish()
		}
		c.inbox.answer(err)
	}
}

// nextWindow ends at the next tick, or with the experiment's step. A short step is not cut in two for a tick.
func (c *Controller) nextWindow() time.Duration {
	due := max(c.observer.Due(), 0)
	switch {
	case c.running == nil:
		return due
	case c.running.step.Length > c.Config.Interval:
		return min(c.running.left, max(due, c.Config.ProbeWindow))
	}
	return c.running.left
}

// turn is one pass through the stages, after one window.
func (c *Controller) turn(survey bool) (ticked bool, err error) {
	if survey || c.observer.Due() <= 0 && c.surveyDue() {
		if err := c.survey(); err != nil {
			return false, err
		}
	}
	window, err := c.observer.Sample(c.running != nil && c.running.step.Waits)
	if err != nil {
		return false, err
	}
	c.updateState()
	if ticked = c.observer.Due() <= 0; ticked {
		c.snapshot = c.observer.Tick()
		c.profiler.Review(c.snapshot, c.grantsInForce())
		c.watchPins()
	}
	c.feed(window, ticked)
	c.reviewTrial(ticked)
	if c.running == nil {
		if err := c.decide(); err != nil {
			return ticked, err
		}
	}
	if err := c.apply(); err != nil || !ticked || c.Config.DryRun {
		return ticked, err
	}
	return true, c.Host.Audit()
}

func (c *Controller) updateState() {
	now := c.Host.Now()
	switch wait, _ := c.verifier.BackingOff(now); {
	case c.state == paused:
	case wait > 0:
		c.state = backingOff
	case c.Config.DryRun || c.obstacle() != "" || now.Before(c.retryAt):
		c.state = observing
	default:
		c.state = enforcing
	}
}

// obstacle is why the host cannot be partitioned, or "".
func (c *Controller) obstacle() string {
	if c.state == paused {
		return "paused; 'cachepartctl resume' ends that"
	}
	obstacle := cmp.Or(c.Obstacle, c.snapshot.Machine.Obstacle)
	if obstacle == "" && !c.Config.Enforce {
		return "enforce is false; set it to true to partition"
	}
	return obstacle
}

// grantsInForce is the plan's, or nil where the host is left alone. An experiment may have put others in their place.
func (c *Controller) grantsInForce() *grant.Set {
	if p := c.planner.Current(); c.state == enforcing && p.Wanted() {
		return p.Grants
	}
	return nil
}

// feed gives the experiment its window once the step is over. Only probes and a trial's pair outlive the plan that they began under.
func (c *Controller) feed(window observe.Window, ticked bool) {
	r := c.running
	if r == nil {
		return
	}
	if c.state != enforcing || ticked && r.Activity != status.Probing && r.Activity != status.Trying && c.planner.Outdated(c.snapshot, c.profiler.Curves()) {
		c.stopExperiment()
		return
	}
	const early = time.Millisecond // a timer's slack
	r.window.Add(window)
	if r.left -= window.Length; r.left < early {
		c.advance(experiment.Result{Window: r.window, Monitors: c.applier, At: c.Host.Now()})
	}
}

// begin is false if the experiment is nil, or has nothing to do.
func (c *Controller) begin(e *experiment.Experiment) bool {
	if e != nil {
		c.running = &running{Experiment: e}
		c.advance(experiment.Result{})
	}
	return c.running != nil
}

func (c *Controller) advance(last experiment.Result) {
	if step, more := c.running.Next(last); more {
		c.running = &running{Experiment: c.running.Experiment, step: step, left: step.Length}
	} else {
		c.running = nil
	}
}

func (c *Controller) stopExperiment() {
	if c.running != nil {
		c.running.Stop()
		c.running = nil
	}
}

func (c *Controller) activity() string {
	if c.running != nil {
		return c.running.Activity
	}
	return status.Watching
}

// apply puts the experiment's step in force, or else the plan, or lets go of the host.
func (c *Controller) apply() error {
	if c.Config.DryRun {
		return nil
	}
	grants, temporary := c.grantsInForce(), c.running != nil
	if temporary {
		grants = c.running.step.Grants
	}
	c.observer.SetLayout(grants.Pinned(), temporary)
	return c.applier.Apply(c.snapshot.Machine, grants, temporary, c.observer.Generation())
}

func (c *Controller) fail(err error) {
	c.fault, c.retryAt, c.planned = err.Error(), c.Host.Now().Add(retryAfter), c.Host.Now()
	c.Log.Error("letting go of the host, and trying again soon", "error", err)
	if c.totals.Errors++; c.applier.Holds(c.grantsInForce()) {
		c.totals.Rollbacks++
		c.record(status.EventWithdrawal, "after a failure: "+err.Error())
	}
	c.stopExperiment()
	c.planner.Drop()
	c.updateState()
	_ = c.apply() // if this fails too, the next turn tries again and reports it
}

func (c *Controller) save() {
	if c.Save == nil {
		return
	}
	c.savedAt, c.saveErr = c.Host.Now(), ""
	if err := c.Save(); err != nil {
		c.saveErr = err.Error()
		c.totals.Errors++
		c.Log.Warn("curves are kept in memory only", "error", err)
	}
}
