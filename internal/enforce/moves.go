package enforce

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// respiteTime is how long a thread stays unpinned after someone else has lifted our pin.
const respiteTime = 10 * time.Minute

// pin is a journal record, with what only a living daemon knows.
type pin struct {
	journal.Pin
	allowed   cpuset.Set // the thread's cpuset when it was pinned
	uncertain bool       // the thread may carry any of the recorded pins, or none
}

// carried reports whether an affinity is what one of the pins leaves of a cpuset.
func carried(pins []cpuset.Set, now, allowed cpuset.Set) bool {
	return slices.ContainsFunc(pins, func(cpus cpuset.Set) bool {
		left := cpus.And(allowed)
		return now == left || left.Empty() && now == allowed
	})
}

func (p *pin) carriedBy(now, allowed cpuset.Set) bool {
	if p.uncertain {
		return carried(p.CPUs, now, allowed)
	}
	return carried(p.CPUs[len(p.CPUs)-1:], now, allowed)
}

// Unpinned reports whether an affinity is the one that a thread has when nobody pins it.
func Unpinned(now, allowed, isolated cpuset.Set) bool {
	return now == allowed.Minus(isolated) && !now.Empty()
}

// MayPin reports whether a thread with this affinity and cpuset is ours to pin.
func (e *Enforcer) MayPin(id host.ThreadID, now, allowed cpuset.Set) bool {
	p := e.pins[id]
	if p != nil && p.carriedBy(now, allowed) {
		return true
	}
	// A changed cpuset wipes pins before Linux 6.2; otherwise only a person or the thread does.
	lifted := p != nil && !p.uncertain && p.allowed == allowed
	return Unpinned(now, allowed, e.isolated) && !lifted && time.Now().After(e.respite[id])
}

// move is what one thread needs to match the layout.
type move struct {
	id      host.ThreadID
	group   string     // "" if it is there already
	cpus    cpuset.Set // empty if its affinity needs no change
	allowed cpuset.Set
}

// keep says of each thread that stays in our groups whether it stays pinned too.
type keep map[host.ThreadID]bool

func (e *Enforcer) planMoves(v *view, layout host.Layout) ([]move, keep) {
	maps.DeleteFunc(e.respite, func(_ host.ThreadID, until time.Time) bool { return time.Now().After(until) })
	var moves []move
	kept := keep{}
	for id, place := range layout.Threads {
		m := move{id: id}
		if group := resctrl.GroupName(place.Class); v.tasks[id.TID] != group {
			m.group = group
		}
		now, err := affinity.Get(id.TID)
		if err != nil {
			continue
		}
		pinned := !place.CPUs.Empty()
		needsPin := pinned && (now != place.CPUs || e.pins[id] == nil)
		if (m.group != "" || needsPin || !e.members[id]) && !e.available(v, id) {
			continue
		}
		if needsPin {
			pinned = e.planPin(v, &m, now, place.CPUs)
		}
		kept[id] = pinned
		if m.group != "" || !m.cpus.Empty() {
			moves = append(moves, m)
		}
	}
	return moves, kept
}

// available checks, just before acting, that the TID is still the same thread and is nobody else's.
func (e *Enforcer) available(v *view, id host.ThreadID) bool {
	stat, err := e.proc.Stat(id.PID, id.TID)
	if err != nil || stat.Start != id.Start || stat.Excluded != "" {
		return false
	}
	if _, ours := v.tasks[id.TID]; ours {
		return e.members[id] // an heir first has to shed what it inherited
	}
	control, monitor, err := e.proc.Group(id.PID, id.TID)
	return err == nil && control == resctrl.Default && monitor == ""
}

// planPin reports whether the thread is ours to pin, and fills in the move if its affinity must change.
func (e *Enforcer) planPin(v *view, m *move, now, want cpuset.Set) bool {
	_, allowed, err := v.cpusets.Of(m.id.PID, m.id.TID)
	if err != nil || want.And(allowed).Empty() || !e.MayPin(m.id, now, allowed) {
		return false
	}
	if now == want.And(allowed) {
		return e.pins[m.id] != nil
	}
	m.cpus, m.allowed = want, allowed
	return true
}

// pinsAfter returns the pins with those that the moves will make. It leaves e.pins as it is.
func (e *Enforcer) pinsAfter(moves []move) map[host.ThreadID]*pin {
	pins := maps.Clone(e.pins)
	for _, m := range moves {
		if m.cpus.Empty() {
			continue
		}
		p := pin{Pin: journal.Pin{Thread: journal.Thread(m.id), Since: threads.Now()}}
		if earlier := pins[m.id]; earlier != nil {
			p = *earlier
		}
		p.CPUs, p.allowed, p.uncertain = append(slices.Clone(p.CPUs), m.cpus), m.allowed, true
		pins[m.id] = &p
	}
	return pins
}

func sortedIDs[V any](threads map[host.ThreadID]V) []host.ThreadID {
	return slices.SortedFunc(maps.Keys(threads), func(a, b host.ThreadID) int {
		return cmp.Or(cmp.Compare(a.TID, b.TID), cmp.Compare(a.Start, b.Start))
	})
}

// move joins each thread to its group, and only then pins it.
func (e *Enforcer) move(v *view, moves []move) error {
	for _, m := range moves {
		var err error
		if m.group != "" {
			err = v.resctrl.Move(m.id.TID, m.group)
		}
		if err == nil && !m.cpus.Empty() {
			if err = affinity.Set(m.id.TID, m.cpus); err == nil {
				e.pins[m.id].uncertain = false
			}
		}
		// EINVAL and EBUSY: its cpuset or scheduling policy changed this instant. The next pass sees that.
		if err != nil && !errors.Is(err, unix.ESRCH) && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EBUSY) {
			return err
		}
	}
	return nil
}
