package controller

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// Options is what a Controller works with. Watch and Record are called on the loop's goroutine. They must never
// wait, and neither must the log.
type Options struct {
	Host     host.Host
	Config   config.Config
	Curves   curvestore.Store
	Save     func(curvestore.Store) error // called beside the loop; nil if the curves are not to be stored
	Obstacle string                       // why the caller knows that nothing can be enforced; "" if it does not
	Paused   model.Pause                  // that an earlier daemon has left
	Seed     uint64                       // of the order within comparisons
	Log      *slog.Logger
	Watch    func(model.Report) // sees each new report
	Record   func(model.Event)  // sees each decision; may be nil
}

// Controller runs the loop. Other goroutines may call all of its methods but Start, Run, LetGo, Layout and Close.
type Controller struct {
	Options
	observer *observe.Observer
	applier  *grant.Applier
	saver    *saver

	state     State
	action    Action
	orders    Orders
	machineAt time.Time

	inbox   inbox
	client  trialClient
	runtime runtimeState
	latest  atomic.Pointer[published]
}

// New returns a controller that has not yet looked at the host.
func New(options Options) *Controller {
	return &Controller{
		Options: options, observer: observe.New(options.Host, options.Config), applier: grant.NewApplier(options.Host),
		saver: &saver{write: options.Save, log: options.Log}, orders: Orders{Settings: options.Config, Pause: options.Paused},
	}
}

// Start takes the first look, so that a host that cannot even be observed is an error at once. It puts the fixed
// classes in force. If the host refuses those, Run tries again.
func (c *Controller) Start() error {
	if err := c.readMachine(); err != nil {
		return err
	}
	if _, err := c.Host.Count(); err != nil { // What ran before is of no window.
		return err
	}
	c.state = NewState(c.Host.Now(), c.orders, c.Curves, c.Obstacle, c.Seed)
	if pause := c.orders.Pause; pause.Paused {
		c.Log.Warn("starting paused, as an operator ordered earlier", "until", pause.PauseEnd())
		c.Announce(model.EventPause, "the daemon started under an earlier pause, which lasts until "+pause.PauseEnd())
	}
	ctx := context.Background()
	if err := c.step(ctx, Observation{}); err != nil {
		c.fallBack(ctx, err)
	}
	c.publish()
	return nil
}

// Run loops until the context ends. It outlasts every failure by letting go of the host and trying
// again later. It leaves the last layout in place.
func (c *Controller) Run(ctx context.Context) {
	var err error
	for {
		c.sleep(ctx, c.untilWake())
		if ctx.Err() != nil {
			return
		}
		obeyed := c.inbox.obey()
		expired := c.expirePause()
		ordered := obeyed || expired
		err = c.turn(ctx, ordered || err != nil)
		if c.action.Publish || ordered {
			c.publish()
		}
		c.inbox.answer(err)
		c.saver.offer(c.curves(), c.Host.Now())
	}
}

// LetGo takes moved threads back to where they were found, and lifts every mask and pin. It is for after Run.
func (c *Controller) LetGo() error {
	c.orders.Stopping = true
	return c.turn(context.Background(), false)
}

// Close stores the curves. It waits for the disk only so long.
func (c *Controller) Close() { c.saver.finish(c.curves()) }

// turn observes, steps and acts.
func (c *Controller) turn(ctx context.Context, reread bool) error {
	seen, err := c.observe(reread)
	if err == nil {
		err = c.step(ctx, seen)
	}
	if err == nil && seen.Ticked && !c.Config.DryRun {
		err = c.onceUnlocked(ctx, c.Host.Audit)
	}
	if err != nil {
		c.fallBack(ctx, err)
	}
	return err
}

// fallBack lifts the plan after a failure, and then the fixed classes if the host refuses even those.
func (c *Controller) fallBack(ctx context.Context, failure error) {
	again := c.step(ctx, Observation{Failure: failure})
	triedFixed := c.action.Fixed && len(c.state.snapshot.Fixed) > 0
	if again != nil && triedFixed {
		_ = c.step(ctx, Observation{Failure: again, Relapse: true}) // If this fails too, the next turn tries again and reports it.
	}
}

func (c *Controller) observe(reread bool) (Observation, error) {
	ticks := c.state.TickDue(c.Host.Now())
	if reread || ticks && c.machineDue() {
		if err := c.readMachine(); err != nil {
			return Observation{}, err
		}
	}
	last := c.action
	window, err := c.observer.Sample(observe.Conditions{Grants: last.Grants, Fixed: last.Fixed, Temporary: last.Temporary, Waits: last.Request.Waits})
	if err != nil {
		return Observation{}, err
	}
	window.Monitors = c.applier.Monitors(c.action.Request)
	seen := Observation{Window: window, Ticked: ticks}
	if ticks {
		c.observer.Tick(c.action.Separate, c.state.Pollers())
		seen.Stalls = verify.Stalls(c.observer.Snapshot(), c.state.Watched(), c.Host)
		seen.Withheld, seen.Traffic = c.Host.Withheld(), c.applier.Traffic()
	}
	return seen, nil
}

// step changes the host first, and tells of it afterwards.
func (c *Controller) step(ctx context.Context, seen Observation) error {
	seen.Now, seen.Orders, seen.Snapshot = c.Host.Now(), c.orders, c.observer.Snapshot()
	c.state, c.action = Step(c.state, seen)
	c.observer.ForgetHomes(c.action.Homeless)
	err := c.apply(ctx, c.state.snapshot)
	for _, line := range c.action.Log {
		c.Log.Log(ctx, line.Level, line.Message, line.Fields...)
	}
	for _, event := range slices.Concat(c.inbox.takeNews(seen.Now), c.action.Events) {
		if c.Record != nil {
			c.Record(event)
		}
	}
	if c.action.Trial != nil {
		c.client.send(*c.action.Trial)
	}
	return err
}

func (c *Controller) apply(ctx context.Context, s model.Snapshot) error {
	if c.Config.DryRun {
		return nil
	}
	if !c.action.Fixed {
		s = s.WithoutFixed()
	}
	if !c.action.Via.Empty() {
		if err := c.applier.TakeHome(s, c.action.Via); err != nil {
			c.Log.Warn("moved threads stay where they are", "error", err)
		}
	}
	order := grant.Order{Grants: c.action.Grants, Temporary: c.action.Temporary, Monitoring: c.action.Monitoring}
	if err := c.onceUnlocked(ctx, func() error { return c.applier.Apply(s, order) }); err != nil {
		return err
	}
	for _, crossing := range c.action.Crossings {
		c.observer.Rehome(crossing.Homes)
		c.Host.Migrate(crossing.Process, crossing.From, crossing.To, func(err error) {
			if err != nil {
				c.Log.Warn("a moved process keeps its memory on the old node", "error", err)
			}
		})
	}
	return nil
}

// onceUnlocked tries a change again while another tool holds the lock, unless the action is urgent or an order comes.
func (c *Controller) onceUnlocked(ctx context.Context, change func() error) error {
	const poll = 20 * time.Millisecond
	patience := 2 * time.Second // That outlasts a run of pqos.
	if c.Config.HasAllotments() || len(c.state.snapshot.Fixed) > 0 {
		patience = c.Config.Interval / 5 // A new process must have its fixed class within about a tick, and only the plan needs the lock.
	}
	deadline := c.Host.Now().Add(patience)
	for {
		err := change()
		if !errors.Is(err, host.ErrLocked) || c.action.Urgent || !c.Host.Now().Before(deadline) || !c.sleep(ctx, poll) {
			return err
		}
	}
}

// curves is the profiler's store, which is of the kind that it was given.
func (c *Controller) curves() curvestore.Store {
	store, _ := c.state.profiler.Store.(curvestore.Store)
	return store
}
