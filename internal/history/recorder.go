package history

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

const (
	// A young daemon samples often, so that a short run has a history too. The gap grows with its uptime.
	shortestGap, longestGap = time.Second, time.Minute
	samplesPerUptime        = 60
	// eventGap is how soon after the last sample a decision gets one of its own.
	eventGap = 10 * time.Second
	// backlog is the writes that may wait for a slow disk. Each may hold a status, so more would cost memory.
	backlog = 32
	// closePatience keeps a hung disk from delaying the undoing of the host.
	closePatience = 2 * time.Second
)

// Recorder writes a history on a goroutine of its own, and never makes its caller wait for the disk.
// Event, Status and Close are for one goroutine.
type Recorder struct {
	identity Identity
	began    time.Time
	jobs     chan func(*store) error
	done     chan struct{}
	trouble  atomic.Pointer[string]
	dropped  atomic.Bool

	meter   meter
	latest  *status.Status // not yet sampled
	sampled time.Duration  // uptime
	decided bool           // since then
	mode    string
}

// Record starts a history in the folder with an event that has the reason. While it cannot write, it logs that
// once and tries again with each record.
func Record(dir string, limits Limits, identity Identity, reason string, log *slog.Logger) *Recorder {
	r := &Recorder{identity: identity, began: time.Now(), jobs: make(chan func(*store) error, backlog), done: make(chan struct{})}
	go r.write(dir, limits, reason, log)
	return r
}

func (r *Recorder) now() moment {
	now := time.Now()
	return moment{now.UTC().Truncate(time.Millisecond), now.Sub(r.began)}
}

func (r *Recorder) write(dir string, limits Limits, reason string, log *slog.Logger) {
	defer close(r.done)
	var s *store
	started, start := false, r.now()
	attempt := func(job func(*store) error) (err error) {
		if s == nil {
			if s, err = openStore(dir, limits, r.now()); err != nil {
				return err
			}
		}
		if err = s.tidy(r.now()); !started {
			if err := s.start(start, reason); err != nil {
				return err
			}
			started = true
		}
		return errors.Join(err, job(s))
	}
	for job, more := func(*store) error { return nil }, true; more; job, more = <-r.jobs {
		err := attempt(job)
		if r.dropped.Swap(false) && err == nil {
			err = errors.New("the disk is too slow")
		}
		if err == nil {
			r.trouble.Store(nil)
		} else if r.trouble.Swap(new("the history has a gap: "+err.Error())) == nil {
			log.Warn("the history has a gap; managing goes on", "error", err)
		}
	}
	if s != nil {
		_ = s.lock.Close() // nothing was written through it
	}
}

func (r *Recorder) post(job func(*store) error) {
	select {
	case r.jobs <- job:
	default:
		r.dropped.Store(true)
	}
}

// Trouble says why the last record was lost, or is "". Any goroutine may call it.
func (r *Recorder) Trouble() string {
	if trouble := r.trouble.Load(); trouble != nil {
		return *trouble
	}
	return ""
}

// Event dates the event by the wall clock, which a simulated host does not follow.
func (r *Recorder) Event(e status.Event) {
	now := r.now()
	r.decided = true
	r.post(func(s *store) error { return s.event(now, e) })
}

// Status takes a sample if one is due, and notes a change of mode.
func (r *Recorder) Status(s status.Status) {
	mode := s.Mode
	if s.Reason != nil {
		mode += ": " + *s.Reason
	}
	if !s.Paused { // a pause has events of its own
		if mode != r.mode && (r.mode != "" || s.Reason != nil) {
			r.Event(status.Event{Kind: EventMode, Reason: mode})
		}
		r.mode = mode
	}
	uptime := time.Since(r.began)
	r.meter.note(s.Activity, uptime)
	gap := min(max(uptime/samplesPerUptime, shortestGap), longestGap)
	if r.decided {
		gap = min(gap, eventGap)
	}
	r.latest = &s
	if uptime-r.sampled >= gap {
		r.sample()
	}
}

func (r *Recorder) sample() {
	now, current := r.now(), reading{*r.latest, r.identity, r.meter.spent(r.latest.Mode)}
	r.latest, r.sampled, r.decided = nil, now.uptime, false
	r.post(func(s *store) error { return s.sample(now, current) })
}

// Close records the last status and a clean stop.
func (r *Recorder) Close() {
	if r.latest != nil {
		r.sample()
	}
	r.Event(status.Event{Kind: EventStop, Reason: "the daemon stopped"})
	close(r.jobs)
	select {
	case <-r.done:
	case <-time.After(closePatience):
	}
}
