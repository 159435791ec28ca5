package controller

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

const (
	// saveEvery bounds the probing that a crash can waste.
	saveEvery = 30 * time.Second
	// savePatience keeps a hung disk from holding up the exit.
	savePatience = 2 * time.Second
)

// saver writes the curves on a goroutine of its own, so that the loop never waits for a disk.
type saver struct {
	write func(curvestore.Store) error // nil: they are not stored
	log   *slog.Logger

	begunAt time.Time
	done    chan struct{} // closed when the last write has ended; nil before the first

	saved    atomic.Int64 // the store's count of changes
	failures atomic.Int64
	trouble  atomic.Pointer[string] // of the last write
}

// offer begins a write if one is due, and none is under way.
func (s *saver) offer(store curvestore.Store, now time.Time) {
	if now.Sub(s.begunAt) >= saveEvery && s.wait(0) && s.begin(store) {
		s.begunAt = now
	}
}

// finish writes what is still unsaved.
func (s *saver) finish(store curvestore.Store) {
	if s.wait(savePatience) && s.begin(store) {
		s.wait(savePatience)
	}
}

// begin is false if there is nothing to write.
func (s *saver) begin(store curvestore.Store) bool {
	if s.write == nil || int64(store.Changes()) == s.saved.Load() {
		return false
	}
	done := make(chan struct{})
	s.done = done
	go func() {
		defer close(done)
		if err := s.write(store); err != nil {
			s.failures.Add(1)
			s.trouble.Store(new(err.Error()))
			s.log.Warn("curves are kept in memory only", "error", err)
			return
		}
		s.saved.Store(int64(store.Changes()))
		s.trouble.Store(nil)
	}()
	return true
}

// wait reports whether no write is under way, within that time.
func (s *saver) wait(patience time.Duration) bool {
	if s.done == nil {
		return true
	}
	select {
	case <-s.done:
		return true
	default:
	}
	if patience == 0 {
		return false
	}
	select {
	case <-s.done:
		return true
	case <-time.After(patience):
		return false
	}
}

// note is why the last write failed, or "".
func (s *saver) note() string {
	if trouble := s.trouble.Load(); trouble != nil {
		return *trouble
	}
	return ""
}
