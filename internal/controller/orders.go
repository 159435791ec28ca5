package controller

import (
	"context"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Pause undoes every change to the host, and holds that until Resume, or until that time unless it is zero.
// It returns once all is undone.
func (c *Controller) Pause(ctx context.Context, until time.Time) error {
	return c.inbox.post(ctx, func() { c.orders.Pause = model.Pause{Paused: true, PausedUntil: until} })
}

// Resume ends a pause. The next plan starts from where the threads are by then.
func (c *Controller) Resume(ctx context.Context) error {
	return c.inbox.post(ctx, func() { c.orders.Pause, c.orders.Expired = model.Pause{}, false })
}

// expirePause ends a pause that has run out, and reports whether it did.
func (c *Controller) expirePause() bool {
	if !c.orders.PauseIsOver(time.Now()) {
		return false
	}
	c.orders.Pause, c.orders.Expired = model.Pause{}, true
	return true
}

// untilWake is the time to the end of the window, or to that of the pause if it comes first.
func (c *Controller) untilWake() time.Duration {
	window := c.action.Wake.Sub(c.Host.Now())
	if end := c.orders.PausedUntil; !end.IsZero() {
		return min(window, time.Until(end))
	}
	return window
}

// Announce records an event from outside the loop at its next step. It interrupts nothing.
func (c *Controller) Announce(kind, reason string) {
	c.inbox.leaveNews(model.Event{Kind: kind, Reason: reason})
}

// Reload takes on new settings. If those that the loop uses are the same as before, it does not even wake the loop.
// Only one goroutine may call it.
func (c *Controller) Reload(ctx context.Context, settings config.Config) error {
	if !c.Report().Settings.ChangesTheLoop(settings) {
		return nil
	}
	return c.inbox.post(ctx, func() { c.reload(settings) })
}

func (c *Controller) reload(settings config.Config) {
	c.Config, c.orders.Settings = settings, settings
	c.orders.Reloads++
	c.observer.Configure(settings)
	c.reviewContainers()
}

// trialClient is the one who waits for the last trial's progress.
type trialClient struct {
	number  int
	updates chan model.Trial // holds only the latest
}

// send never waits for the client.
func (t trialClient) send(update model.Trial) {
	select {
	case <-t.updates:
	default:
	}
	t.updates <- update
}

// Trial alternates the plan with the host left alone, and shows its progress until that is Done. When the context
// ends or show fails, normal running is restored.
func (c *Controller) Trial(ctx context.Context, order model.TrialOrder, show func(model.Trial) error) error {
	updates, refusal := make(chan model.Trial, 1), make(chan error, 1)
	c.inbox.leave(func() { refusal <- c.admit(order, updates) })
	defer c.inbox.leave(func() {
		if c.client.updates == updates {
			c.orders.Trial = TrialRequest{}
		}
	})
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-refusal:
			if err != nil {
				return err
			}
		case update := <-updates:
			if err := show(update); err != nil || update.Done {
				return err
			}
		}
	}
}

func (c *Controller) admit(order model.TrialOrder, updates chan model.Trial) error {
	if err := c.state.WhyNoTrial(c.orders.Trial); err != nil {
		return err
	}
	c.client = trialClient{c.client.number + 1, updates}
	c.orders.Trial = TrialRequest{TrialOrder: order, Number: c.client.number}
	return nil
}

// Score gives a trial the number for a turn, which must be above 0. One for a turn that is over is dropped.
func (c *Controller) Score(turn int, value float64) {
	c.inbox.leave(func() {
		if turn == c.state.heldTurn() {
			c.orders.Trial.Turn, c.orders.Trial.Score = turn, value
		}
	})
}

// sleep is false if an order, or the context's end, has cut it short.
func (c *Controller) sleep(ctx context.Context, length time.Duration) bool {
	ctx, stop := c.inbox.untilOrdered(ctx)
	defer stop()
	return c.Host.Sleep(ctx, max(length, 0)) == nil
}
