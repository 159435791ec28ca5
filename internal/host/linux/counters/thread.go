package counters

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
)

// Thread counts one thread, on whichever CPU it runs.
type Thread struct {
	events      events
	ran         time.Duration
	core, cache pairReading
}

// OpenThread starts to count a thread; 0 is the caller. Its future children can be counted as part of it.
func (p PMU) OpenThread(tid int, children bool) (*Thread, error) {
	p.inherit = children
	opened, err := p.open(tid, -1, false)
	if err != nil {
		return nil, err
	}
	return &Thread{events: opened}, nil
}

// Read returns what the thread did since the last Read.
func (t *Thread) Read() (host.Counts, error) {
	core, cache, ran, err := t.events.read() // a thread's events are enabled only while it runs
	if err != nil {
		return host.Counts{}, err
	}
	did := counts(ran-t.ran, core.since(t.core), cache.since(t.cache))
	t.core, t.cache, t.ran = core, cache, ran
	return did, nil
}

// Close stops counting.
func (t *Thread) Close() { t.events.close() }
