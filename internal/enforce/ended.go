package enforce

import (
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// A pin has ended once no thread holds it from us. From then on an affinity like it is someone else's choice. Only
// threads that were being born just then may still have inherited it, so it is remembered until those have been reviewed.

// forkTime is how long a fork may take from copying the affinity to giving out the id. It copies the page tables in between.
const forkTime = 250 * time.Millisecond

// ending is when a pin ended.
type ending struct {
	at      time.Time
	lastTID int // that had been reviewed by then
}

// claimsOn lists the pins of the record that the thread may have from us.
func (e *Enforcer) claimsOn(p *pin, tid int) []cpuset.Set {
	if len(p.ended) == 0 || e.newcomers.missed {
		return p.CPUs
	}
	return slices.DeleteFunc(slices.Clone(p.CPUs), func(cpus cpuset.Set) bool {
		end, ended := p.ended[cpus]
		return ended && tid <= end.lastTID
	})
}

// noteEndedPins is for the end of a pass.
func (e *Enforcer) noteEndedPins() {
	for _, p := range e.pins {
		held := map[cpuset.Set]bool{}
		for _, cpus := range p.held {
			held[cpus] = true
		}
		ended := map[cpuset.Set]ending{}
		for _, cpus := range p.CPUs {
			if held[cpus] {
				continue
			}
			end, endedBefore := p.ended[cpus]
			if !endedBefore {
				end = ending{at: time.Now(), lastTID: e.newcomers.lastTID}
			}
			ended[cpus] = end
		}
		p.ended = ended
	}
}

func (e *Enforcer) hasEndedPins() bool {
	for _, p := range e.pins {
		if len(p.ended) > 0 {
			return true
		}
	}
	return false
}

// forgetEndedPins is for after a review of the newcomers that began at that time.
func (e *Enforcer) forgetEndedPins(reviewed time.Time) error {
	if !e.hasEndedPins() || e.newcomers.missed {
		return nil
	}
	for id, p := range e.pins {
		p.CPUs = slices.DeleteFunc(p.CPUs, func(cpus cpuset.Set) bool {
			end, ended := p.ended[cpus]
			return ended && reviewed.Sub(end.at) >= forkTime
		})
		if len(p.CPUs) == 0 {
			delete(e.pins, id)
		}
	}
	e.noteEndedPins()
	if e.layout.Empty() { // Then there is no journal.
		return nil
	}
	return e.record(nil, e.shrinks)
}

// forgetExited lets the pins of threads that have exited end.
func (e *Enforcer) forgetExited() {
	for id, p := range e.pins {
		if e.hasExited(id) {
			clear(p.held)
		}
		maps.DeleteFunc(p.held, func(tid int, _ cpuset.Set) bool { return unix.Tgkill(id.PID, tid, 0) == unix.ESRCH })
	}
	maps.DeleteFunc(e.refusals, func(id host.ThreadID, _ refusal) bool { return e.hasExited(id) })
	e.noteEndedPins()
}
