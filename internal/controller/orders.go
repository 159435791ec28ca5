package controller

import (
	"context"
	"sync"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
)

// Pause undoes every change to the host, and holds that until Resume. It returns once all is undone.
func (c *Controller) Pause(ctx context.Context) error {
	return c.inbox.post(ctx, func() {
		if c.state != paused {
			_ = c.LetGo() // the undoing that follows reports any failure
			c.state = paused
			c.planner.Drop()
			c.Log.Info("paused")
			c.record(status.EventPause, "an operator paused the daemon, so the plan is lifted")
		}
	})
}

// Resume ends a pause. The next plan starts from where the threads are by then.
func (c *Controller) Resume(ctx context.Context) error {
	return c.inbox.post(ctx, func() {
		if c.state == paused {
			c.state = observing
			c.planner.Drop()
			c.Log.Info("resumed")
			c.record(status.EventResume, "an operator resumed the daemon")
		}
	})
}

// Reload takes on new settings. The note stays in the status until the next reload.
func (c *Controller) Reload(ctx context.Context, settings config.Config, note string) error {
	return c.inbox.post(ctx, func() {
		c.stopExperiment()
		if settings.Enforce != c.Config.Enforce {
			_ = c.LetGo() // the undoing that follows reports any failure
			c.planner.Drop()
			c.planned = c.Host.Now()
		}
		c.Config, c.reloadNote = settings, note
		c.profiler.Settings, c.verifier.Settings, c.tuner.Settings = settings, settings, settings
		c.observer.Configure(settings)
		c.planner.Configure(settings)
		c.reviewContainers()
	})
}

// sleep is cut short by an order.
func (c *Controller) sleep(ctx context.Context, length time.Duration) error {
	ctx, stop := c.inbox.untilOrdered(ctx)
	defer stop()
	return c.Host.Sleep(ctx, length)
}

// inbox carries orders from other goroutines to the loop's.
type inbox struct {
	mu        sync.Mutex
	waiting   []order
	interrupt context.CancelFunc
	obeyed    []order // the loop's alone
}

type order struct {
	change func()
	done   chan error
}

// post returns once the host and the status show the change.
func (i *inbox) post(ctx context.Context, change func()) error {
	done := make(chan error, 1)
	i.mu.Lock()
	if i.waiting = append(i.waiting, order{change, done}); i.interrupt != nil {
		i.interrupt()
	}
	i.mu.Unlock()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (i *inbox) untilOrdered(ctx context.Context) (context.Context, context.CancelFunc) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if ctx, i.interrupt = context.WithCancel(ctx); len(i.waiting) > 0 {
		i.interrupt()
	}
	return ctx, i.interrupt
}

// obey is false if there was no order.
func (i *inbox) obey() bool {
	i.mu.Lock()
	i.obeyed, i.waiting = i.waiting, nil
	i.mu.Unlock()
	for _, o := range i.obeyed {
		o.change()
	}
	return len(i.obeyed) > 0
}

func (i *inbox) answer(err error) {
	for _, o := range i.obeyed {
		o.done <- err
	}
	i.obeyed = nil
}
