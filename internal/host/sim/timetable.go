package sim

import (
	"slices"
	"time"
)

// plannedChange is something that happens to the host at a time of its own clock.
type plannedChange struct {
	at     time.Time
	change func()
}

// After has the host make a change once that much more time has passed.
func (h *Host) After(delay time.Duration, change func()) {
	at := h.now.Add(delay)
	i := slices.IndexFunc(h.planned, func(other plannedChange) bool { return other.at.After(at) })
	if i < 0 {
		i = len(h.planned)
	}
	h.planned = slices.Insert(h.planned, i, plannedChange{at, change})
}

// Pass has a job start after the delay, and end when it has lived that long.
func (h *Host) Pass(job Job, delay, life time.Duration) {
	var running *Process
	h.After(delay, func() { running = h.StartJob(job) })
	h.After(delay+life, func() { h.Stop(running) })
}

func (h *Host) makePlannedChanges() {
	for len(h.planned) > 0 && !h.planned[0].at.After(h.now) {
		next := h.planned[0]
		h.planned = h.planned[1:]
		next.change()
		h.Changed = h.now
	}
}
