package controller

import (
	"context"
	"errors"
	"sync"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
)

// Pause undoes every change to the host, and holds that until Resume. It returns once all is undone.
func (c *Controller) Pause(ctx context.Context) error {
	return c.inbox.post(ctx, func() {
		if !c.paused {
			c.paused = true
			c.dropPlan()
			c.Log.Info("paused")
		}
	})
}

// Resume ends a pause. The next plan starts from where the threads are by then.
func (c *Controller) Resume(ctx context.Context) error {
	return c.inbox.post(ctx, func() {
		if c.paused {
			c.paused = false
			c.dropPlan()
			c.Log.Info("resumed")
		}
	})
}

// Reload takes on new settings. The note stays in the status until the next reload.
func (c *Controller) Reload(ctx context.Context, settings config.Config, note string) error {
	return c.inbox.post(ctx, func() {
		was := c.Config
		c.Config, c.reloadNote, c.stale = settings, note, true
		if settings.Objective != was.Objective || settings.Refine != was.Refine || settings.Bandwidth != was.Bandwidth {
			c.dropPlan()
			c.bandwidth = tuning{}
		}
		c.bandwidth.due = c.bandwidth.due || c.activity == status.Throttling
	})
}

// stepAndObey cuts the step short for an order: a bandwidth probe can take minutes.
func (c *Controller) stepAndObey(ctx context.Context) error {
	stepping, stop := c.inbox.untilOrdered(ctx)
	defer stop()
	err := c.step(stepping)
	if ctx.Err() != nil || !c.inbox.obey() {
		return err
	}
	if errors.Is(err, context.Canceled) {
		err = nil
	}
	// The survey applies new rules, and lifts a probe that was under way.
	return errors.Join(err, c.survey())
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
