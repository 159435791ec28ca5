package enforce

import (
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
)

// repinDelay is how long a process stays unpinned after someone else has lifted or changed our pin.
const repinDelay = 10 * time.Minute

// forGood outlasts any process.
const forGood = 100 * 365 * 24 * time.Hour

// Why a process gets no pin.
const (
	PinnedByOthers = "someone else chose its CPUs"
	BindsItself    = "it binds its own threads"
	pinWasLifted   = "someone lifted its last pin"
)

// pin is a journal record, with what only a living daemon knows.
type pin struct {
	journal.Pin
	held      map[int]cpuset.Set    // by TID, the pins that are set now
	allowed   cpuset.Set            // the process's cpuset when they were set
	narrowed  []int                 // descendants' threads that have bound themselves within a pin
	recovered bool                  // any thread may hold any of the recorded pins
	ended     map[cpuset.Set]ending // those of the recorded pins that no thread holds
}

type refusal struct {
	reason string
	until  time.Time
}

// state is one thread's affinity, and the CPUs of its cpuset.
type state struct{ now, allowed cpuset.Set }

// carried reports whether the affinity is what one of the pins leaves of the cpuset.
func (s state) carried(pins ...cpuset.Set) bool {
	return slices.ContainsFunc(pins, func(cpus cpuset.Set) bool {
		left := cpus.And(s.allowed)
		if left.Empty() && s.now == s.allowed { // The kernel falls back to the whole cpuset.
			return true
		}
		return s.now == left
	})
}

// Unpinned reports whether an affinity is the one that a thread has when nobody pins it.
func Unpinned(now, allowed, isolated cpuset.Set) bool {
	return now == allowed.Minus(isolated) && !now.Empty()
}

func (e *Enforcer) unpinned(s state) bool { return Unpinned(s.now, s.allowed, e.isolated) }

// Pinned reports whether a thread of the process has this affinity from us.
func (e *Enforcer) Pinned(process host.ThreadID, now, allowed cpuset.Set) bool {
	p := e.pins[process]
	return p != nil && state{now, allowed}.carried(p.CPUs...)
}

// Refusal is what the fate of an earlier pin says against pinning the process again, or "".
func (e *Enforcer) Refusal(process host.ThreadID) string {
	if r := e.refusals[process]; time.Now().Before(r.until) {
		return r.reason
	}
	return ""
}

// states reads the threads' own cpusets only where the process's does not explain their affinity.
func (e *Enforcer) states(v *view, id host.ThreadID, tids []int) (map[int]state, cpuset.Set) {
	states := make(map[int]state, len(tids))
	_, allowed, _ := v.cpusets.Of(id.PID, id.TID) // empty if it has just exited
	for _, tid := range tids {
		now, err := affinity.Get(tid)
		s := state{now, allowed}
		if err == nil && !e.unpinned(s) && !e.Pinned(id, now, allowed) {
			_, s.allowed, err = v.cpusets.Of(id.PID, tid)
		}
		if err == nil {
			states[tid] = s
		}
	}
	return states, allowed
}

// planPins lifts all of a process's pins once anyone else has set or lifted that of one thread.
func (e *Enforcer) planPins(v *view, c *change, tids []int) {
	if len(tids) == 0 {
		return
	}
	want := placeIn(e.layout.Processes, c.id)
	p := e.pins[c.id]
	if p == nil {
		wantsPins := slices.ContainsFunc(tids, func(tid int) bool { return !want.Of(tid).CPUs.Empty() })
		if !wantsPins {
			return
		}
		p = &pin{Pin: journal.Pin{Whole: true}}
	}
	if slices.ContainsFunc(tids, func(tid int) bool { return onlyPins(want.Of(tid)) }) {
		c.cgroup = v.cgroupOf(c.id.PID)
	}
	var states map[int]state
	states, c.allowed = e.states(v, c.id, tids)
	foreign := e.reviewPins(c.id, p, states)
	mayPin := len(foreign) == 0 && e.Refusal(c.id) == ""
	for _, tid := range e.squeezedTeam(v, p, foreign) {
		c.pins[tid] = cpuset.Set{}
		e.refusals[c.id] = refusal{BindsItself, time.Now().Add(forGood)}
	}
	for tid, s := range states {
		if _, isForeign := foreign[tid]; isForeign {
			continue
		}
		target := want.Of(tid).CPUs
		pinnable := mayPin && canPin(tid, s, target) && !c.spared[tid]
		switch {
		case !pinnable:
			if e.hasOurPin(p, tid, s) {
				c.pins[tid] = cpuset.Set{}
			}
		case !s.carried(target):
			c.pins[tid] = target
		case slices.Contains(p.CPUs, target): // It may have inherited the pin.
			p.held[tid] = target
			p.allowed = c.allowed
		}
	}
}

// reviewPins returns the threads whose affinity someone else has set. It forgets the pins that are no longer held,
// and refuses the process further pins for a while if someone has lifted one.
func (e *Enforcer) reviewPins(id host.ThreadID, p *pin, states map[int]state) (foreign map[int]state) {
	foreign = map[int]state{}
	for tid, s := range states {
		held := p.held[tid]
		lost := !held.Empty() && !s.carried(held)
		// A changed cpuset wipes pins before Linux 6.2; otherwise only a person or the program does.
		sameCpuset := p.allowed == s.allowed
		switch {
		case e.unpinned(s) && lost && sameCpuset:
			e.refusals[id] = refusal{pinWasLifted, time.Now().Add(repinDelay)}
		case !e.unpinned(s) && !s.carried(e.claimsOn(p, tid)...):
			foreign[tid] = s
		}
		if !s.carried(held) {
			delete(p.held, tid)
		}
	}
	return foreign
}

func canPin(tid int, s state, target cpuset.Set) bool {
	return !target.And(s.allowed).Empty() && !isRealTime(tid)
}

// hasOurPin reports whether the thread has a pin of the record to be lifted. A pin that leaves it all of its
// cpuset does not show in the affinity, so that counts only if we set it, or if an earlier run may have.
func (e *Enforcer) hasOurPin(p *pin, tid int, s state) bool {
	if !s.carried(e.claimsOn(p, tid)...) {
		return false
	}
	mayHaveSet := !p.held[tid].Empty() || p.recovered
	if e.unpinned(s) && !mayHaveSet {
		return false
	}
	return e.mayCarry(p, tid)
}

// mayCarry limits a record of format version 1 to its own thread, and to those that began after it.
func (e *Enforcer) mayCarry(p *pin, tid int) bool {
	if p.Whole || tid == p.TID {
		return true
	}
	stat, err := e.proc.Stat(p.PID, tid)
	_, member := e.members[stat.ThreadID]
	return err == nil && stat.Start >= p.Since && !member
}

// squeezedTeam finds threads that a runtime has bound within our pin because it took the pin for the whole
// machine, as when OpenMP binds 16 threads inside an 8-CPU pin. An operator's pins seldom have that shape.
func (e *Enforcer) squeezedTeam(v *view, p *pin, own map[int]state) []int {
	bound := maps.Clone(own)
	p.narrowed = slices.DeleteFunc(p.narrowed, func(tid int) bool {
		s, err := stateOf(v, tid, tid)
		if err == nil && !e.unpinned(s) {
			bound[tid] = s
			return false
		}
		return true
	})
	for _, cpus := range p.CPUs {
		var team []int
		var union, allowed cpuset.Set
		places := map[cpuset.Set]bool{}
		for tid, s := range bound {
			if cpus.Covers(s.now) {
				team = append(team, tid)
				union = union.Or(s.now)
				allowed = s.allowed
				places[s.now] = true
			}
		}
		severalToAPlace := len(places) > 1 && len(team) > len(places)
		fillsPin := union == cpus.And(allowed)
		if severalToAPlace && fillsPin {
			return team
		}
	}
	return nil
}

// pinsAfter returns the pins with those that the changes will set. It leaves e.pins as it is.
func (e *Enforcer) pinsAfter(changes []change) map[host.ThreadID]*pin {
	pins := maps.Clone(e.pins)
	for _, c := range changes {
		for _, tid := range slices.Sorted(maps.Keys(c.pins)) {
			cpus, p := c.pins[tid], pins[c.id]
			if p == nil {
				p = &pin{Pin: journal.Pin{Thread: journal.Thread(c.id), Whole: true, Since: threads.Now()}, held: map[int]cpuset.Set{}}
			}
			if !cpus.Empty() && !slices.Contains(p.CPUs, cpus) {
				next := *p
				next.CPUs = append(slices.Clone(p.CPUs), cpus)
				pins[c.id] = &next
			}
		}
		p := pins[c.id]
		if p != nil && c.cgroup != "" && c.cgroup != p.Cgroup {
			next := *p
			next.Cgroup = c.cgroup
			pins[c.id] = &next
		}
	}
	return pins
}

// PinChanges counts the pins that were set or lifted.
func (e *Enforcer) PinChanges() int { return e.pinChanges }

func (e *Enforcer) setPins(c change) error {
	e.pinChanges += len(c.pins)
	p := e.pins[c.id]
	for tid, cpus := range c.pins {
		delete(p.held, tid)
		if cpus.Empty() {
			if err := e.free(tid); err != nil {
				return err
			}
			continue
		}
		switch err := affinity.Set(tid, cpus); {
		case err == nil:
			p.held[tid] = cpus
			p.allowed = c.allowed
		case errors.Is(err, unix.EINVAL), errors.Is(err, unix.EBUSY): // its cpuset or policy changed this instant
		case !threads.Gone(err):
			return err
		}
	}
	return nil
}

// free asks for every CPU rather than for those that the thread had: the kernel remembers the
// request, and only this one lets the thread follow its cpuset again.
func (e *Enforcer) free(tid int) error {
	return unlessGone(affinity.Set(tid, cpuset.All().Minus(e.isolated)))
}

// releasePins lifts every pin from the processes and from their inheritors. The layout must be empty.
func (e *Enforcer) releasePins(v *view, everywhere bool) error {
	release := func() (err error) {
		for _, id := range sortedIDs(e.pins) {
			c := change{id: id, pins: map[int]cpuset.Set{}}
			e.planPins(v, &c, e.threadsOf(id))
			err = errors.Join(err, e.setPins(c))
		}
		return err
	}
	err := release()
	if !everywhere {
		_, newErr := e.reviewNewcomers(v) // the changes that it returns are those just made
		return errors.Join(err, newErr)
	}
	searchErr := e.freeAllInheritors(v)
	againErr := release() // The search may have found the rest of a squeezed team.
	return errors.Join(err, searchErr, againErr)
}

func stateOf(v *view, pid, tid int) (s state, err error) {
	if s.now, err = affinity.Get(tid); err != nil {
		return s, err
	}
	_, s.allowed, err = v.cpusets.Of(pid, tid)
	return s, err
}
