package observe

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
)

// Reading a thread's waiting time takes about 15 µs on a slow core. So it is sampled: from a workload's
// busy threads, and from a few of the others.
const (
	busyPanel  = 64
	panel      = 16
	youngPanel = 4
	youngAsked = 32 // short-lived members that are asked whether they still live
)

// waits is a thread's last reading, and what it has run and waited in this tick.
type waits struct {
	ran, waited         time.Duration
	known               bool
	tickRan, tickWaited time.Duration
}

// sampleWaits returns what some of the workload's threads have run and waited of late. Short-lived members wait far
// more than lasting ones, and are sampled apart, so each kind counts for its share of the CPU time.
func (o *Observer) sampleWaits(w *workload) (ran, waited time.Duration) {
	var lasting, young model.Activity
	lasting.Ran, lasting.Waited = o.lastingWaits(w)
	young.Ran, young.Waited = o.youngWaits(w)
	if young.Ran == 0 {
		return lasting.Ran, lasting.Waited
	}
	ran = lasting.Ran + young.Ran
	contention := (1-w.youngShare)*lasting.Contention() + w.youngShare*young.Contention()
	return ran, time.Duration(contention * float64(ran))
}

// lastingWaits is what the panel has run and waited since it was last read. A thread's first reading adds nothing.
func (o *Observer) lastingWaits(w *workload) (ran, waited time.Duration) {
	const idleTicks = 3
	w.panel = slices.DeleteFunc(w.panel, func(t *thread) bool {
		left := o.threads[t.TID] != t || t.workload() != w || o.ticks-t.lastTick > idleTicks
		t.waits.known = t.waits.known && !left
		return left
	})
	for _, t := range slices.Concat(w.busyThreads, w.recent) {
		if (len(w.panel) < panel || t.busy && len(w.panel) < busyPanel) && t.workload() == w && !slices.Contains(w.panel, t) {
			w.panel = append(w.panel, t)
		}
	}
	for _, t := range w.panel {
		last := &t.waits
		nowRan, nowWaited, ok := o.host.Times(t.process.PID, t.TID)
		if ok && last.known && nowRan >= last.ran && nowWaited >= last.waited {
			last.tickRan, last.tickWaited = last.tickRan+nowRan-last.ran, last.tickWaited+nowWaited-last.waited
			ran, waited = ran+nowRan-last.ran, waited+nowWaited-last.waited
		}
		last.ran, last.waited, last.known = nowRan, nowWaited, ok
	}
	return ran, waited
}

// youngWaits is all that some short-lived members have run and waited, since all of it is recent.
func (o *Observer) youngWaits(w *workload) (ran, waited time.Duration) {
	for _, id := range w.young {
		if nowRan, nowWaited, ok := o.host.Times(id[0], id[1]); ok {
			ran, waited = ran+nowRan, waited+nowWaited
		}
	}
	return ran, waited
}

// tickWaits samples a pinned or new workload at every tick, and any other at every fourth. It needs no
// reading to know that threads which never left their CPUs did not wait.
func (o *Observer) tickWaits(w *workload, length time.Duration) {
	const every, always = 4, 0.97
	running := func(t *thread) bool { return t.tick.Time.Seconds() >= always*length.Seconds() }
	switch {
	case w.tick.Ran > 0 && o.disturbed:
	case !o.under.Pins(w.ID) && w.Steady && !slices.ContainsFunc(w.busyThreads, func(t *thread) bool { return !running(t) }):
		w.Contention = 0
		for _, t := range w.panel {
			t.waits = waits{}
		}
	case o.under.Pins(w.ID) || w.Steady || w.Ticks < every || (o.ticks+int(w.ID))%every == 0:
		ran, waited := o.sampleWaits(w)
		w.tick.Ran, w.tick.Waited = w.tick.Ran+ran, w.tick.Waited+waited
	}
	if w.tick.Ran > 0 {
		w.Contention = w.tick.Contention()
		if !o.under.Pins(w.ID) && !o.displaced {
			w.usual.Ran, w.usual.Waited = w.usual.Ran*3/4+w.tick.Ran, w.usual.Waited*3/4+w.tick.Waited
			w.UsualContention = w.usual.Contention()
		}
	}
}

// contention is the thread's own where it was sampled, and otherwise its workload's.
func (t *thread) contention() float64 {
	if t.waits.tickRan > 0 {
		return t.waits.tickWaited.Seconds() / t.waits.tickRan.Seconds()
	}
	return t.workload().Contention
}
