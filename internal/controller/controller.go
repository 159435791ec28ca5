// Package controller is the loop: observe, profile, fit, plan, apply, verify.
package controller

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

// Host is a real or simulated machine, with its clock.
type Host interface {
	Now() time.Time
	Sleep(ctx context.Context, duration time.Duration) error
	// Machine describes the hardware as it is now.
	Machine() (host.Machine, error)
	// Count returns, by TID, what threads did since the last call.
	Count() (map[int]host.Counts, error)
	// Inspect is false for a thread that has exited.
	Inspect(pid, tid int) (host.Thread, bool)
	// Apply makes the host match the layout, whatever state others have left it in.
	Apply(layout host.Layout) error
	// Usage reads one class's monitoring, by domain ID.
	Usage(class int) map[int]host.Usage
	// MoveMemory migrates the pages of the thread's process between NUMA nodes.
	MoveMemory(thread host.ThreadID, from, to int) error
}

const (
	// surveyEvery is how often the machine and every busy thread are read again, and the kernel is
	// brought back in line with the plan. The ticks between read only the counters. With many threads
	// surveys grow further apart, so that their cost stays level.
	surveyEvery     = 4 * time.Second
	surveyPerThread = 100 * time.Millisecond
	retryAfter      = 5 * time.Second
	saveEvery       = 30 * time.Second
)

// Options is what a Controller works with.
type Options struct {
	Host     Host
	Config   config.Config
	Curves   *curvestore.Store
	Save     func() error // stores Curves; nil if they are not to be stored
	Obstacle string       // why the caller knows that nothing can be enforced; "" if it does not
	Log      *slog.Logger
	Watch    func(status.Status) // sees each new status, on the loop's goroutine
}

// Controller runs the loop. Other goroutines may call Status, Decision, Pause, Resume and Reload.
type Controller struct {
	Options
	machine  host.Machine
	threads  map[int]*thread // by TID
	counted  time.Time       // when the counters were last read
	surveyed time.Time
	activity string

	plan    plan
	stale   bool        // something has changed since the plan was made
	applied host.Layout // the last that the host was given
	usage   map[classOn]usage

	probing   map[int]*budget // by domain ID
	verdict   verdict
	bandwidth tuning

	fault   string // why the last attempt failed
	retryAt time.Time
	saveErr string
	savedAt time.Time
	logged  map[string]*logAllowance

	inbox      inbox
	paused     bool
	reloadNote string
	totals     status.Totals
	latest     atomic.Pointer[status.Status]
	decision   atomic.Pointer[planfile.File]
}

// New returns a controller that has not yet looked at the host.
func New(options Options) *Controller {
	return &Controller{
		Options: options, threads: map[int]*thread{}, activity: status.Watching,
		probing: map[int]*budget{}, logged: map[string]*logAllowance{},
	}
}

// Start takes the first look, so that a host that cannot even be observed is an error at once.
func (c *Controller) Start() error {
	if err := c.survey(); err != nil {
		return err
	}
	_, _, err := c.count()
	c.publish()
	return err
}

// Run loops until the context ends. It outlasts every failure by letting go of the host and trying
// again later. It leaves the last layout in place, for the caller to undo.
func (c *Controller) Run(ctx context.Context) {
	defer c.save()
	for {
		mayRetry := !c.Host.Now().Before(c.retryAt)
		err := c.stepAndObey(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			c.fail(err)
		} else if mayRetry {
			c.fault = ""
		}
		if c.Host.Now().Sub(c.savedAt) >= saveEvery {
			c.save()
		}
		c.activity = status.Watching
		c.publish()
		c.inbox.answer(err)
	}
}

func (c *Controller) step(ctx context.Context) error {
	if err := c.watch(ctx); err != nil {
		if ctx.Err() == nil {
			err = cmp.Or(c.survey(), err) // a survey reopens the counters, or says why it cannot
		}
		return err
	}
	// Whatever comes next acts on threads, so it needs to know where they are now.
	if c.stale || c.probeDue() || c.Host.Now().Sub(c.surveyed) >= max(surveyEvery, time.Duration(len(c.threads))*surveyPerThread) {
		if err := c.survey(); err != nil {
			return err
		}
	}
	if c.probeDue() {
		if err := c.probe(ctx); err != nil {
			return err
		}
	}
	if c.replanDue() {
		if err := c.replan(); err != nil {
			return err
		}
	}
	if c.verifyDue() {
		return c.verify(ctx)
	}
	if c.tuneDue() {
		return c.tune(ctx)
	}
	return nil
}

func (c *Controller) fail(err error) {
	c.fault, c.retryAt = err.Error(), c.Host.Now().Add(retryAfter)
	c.logSeldom(slog.LevelError, "letting go of the host, and trying again soon", "error", err)
	if c.totals.Errors++; len(c.applied.Classes) > 0 && c.plan.wanted() {
		c.totals.Rollbacks++
	}
	c.dropPlan()
	_ = c.applyPlan() // if this fails too, the next survey tries again and reports it
}

// obstacle is why the host cannot be partitioned, or "".
func (c *Controller) obstacle() string {
	if c.paused {
		return "paused; 'cachepartctl resume' ends that"
	}
	return cmp.Or(c.Obstacle, c.machine.Obstacle)
}

// mayAct reports whether the host may be changed just now.
func (c *Controller) mayAct() bool {
	now := c.Host.Now()
	return !c.Config.DryRun && c.obstacle() == "" && !now.Before(c.retryAt) && !now.Before(c.verdict.resumeAt)
}

func (c *Controller) save() {
	if c.Save == nil {
		return
	}
	c.savedAt, c.saveErr = c.Host.Now(), ""
	if err := c.Save(); err != nil {
		c.saveErr = err.Error()
		c.totals.Errors++
		c.logSeldom(slog.LevelWarn, "curves are kept in memory only", "error", err)
	}
}
