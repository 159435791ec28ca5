package controller

import (
	"context"
	"sync"
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
)

// inbox carries orders from other goroutines to the loop's.
type inbox struct {
	mu        sync.Mutex
	waiting   []order
	news      []model.Event
	interrupt context.CancelFunc
	obeyed    []order // the loop's alone
}

type order struct {
	change func()
	done   chan error
}

// post returns once the host and the status show the change.
func (i *inbox) post(ctx context.Context, change func()) error {
	select {
	case err := <-i.leave(change):
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// leave does not wait for the loop. The result tells how its next turn has ended.
func (i *inbox) leave(change func()) <-chan error {
	done := make(chan error, 1)
	i.mu.Lock()
	defer i.mu.Unlock()
	i.waiting = append(i.waiting, order{change, done})
	if i.interrupt != nil {
		i.interrupt()
	}
	return done
}

// leaveNews does not wake the loop.
func (i *inbox) leaveNews(event model.Event) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.news = append(i.news, event)
}

// takeNews dates the events that have been left, and hands them over.
func (i *inbox) takeNews(now time.Time) []model.Event {
	i.mu.Lock()
	defer i.mu.Unlock()
	news := i.news
	i.news = nil
	for n := range news {
		news[n].Time = now
	}
	return news
}

func (i *inbox) untilOrdered(ctx context.Context) (context.Context, context.CancelFunc) {
	i.mu.Lock()
	defer i.mu.Unlock()
	ctx, i.interrupt = context.WithCancel(ctx)
	if len(i.waiting) > 0 {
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
