package enforce

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// change is what the threads of one process need to match the layout.
type change struct {
	id      host.ThreadID
	moves   map[int]move       // by TID
	pins    map[int]cpuset.Set // by TID; an empty set lifts the pin
	allowed cpuset.Set         // the process's cpuset
	cgroup  string             // the process's, if it is to have a pin that no group marks
	spared  map[int]bool       // threads that the layout only pins, but that are someone else's
}

// move takes one thread between groups of ours or the default one, which is the zero value.
type move struct{ from, to resctrl.Membership }

func membershipOf(at host.Placement) resctrl.Membership {
	var m resctrl.Membership
	if at.Class != host.NoClass {
		m.Control = resctrl.GroupName(at.Class)
	}
	if at.Monitor != 0 {
		m.Monitor = resctrl.MonitorName(at.Monitor)
	}
	return m
}

func onlyPins(at host.Placement) bool { return at.Class == host.NoClass && !at.CPUs.Empty() }

func placeIn(processes map[host.ThreadID]host.Process, id host.ThreadID) host.Process {
	if p, ok := processes[id]; ok {
		return p
	}
	return host.Process{Placement: host.Placement{Class: host.NoClass}}
}

// toReview lists the processes whose placement is new or has changed, or in a thorough pass all that we have touched.
func (e *Enforcer) toReview(thorough bool) []host.ThreadID {
	ids := map[host.ThreadID]bool{}
	for _, processes := range []map[host.ThreadID]host.Process{e.members, e.layout.Processes} {
		for id := range processes {
			if thorough || e.placementChanged(id) {
				ids[id] = true
			}
		}
	}
	if thorough {
		for id := range e.pins {
			ids[id] = true
		}
	}
	return sortedIDs(ids)
}

func (e *Enforcer) placementChanged(id host.ThreadID) bool {
	was, wasPlaced := e.members[id]
	want, isPlaced := e.layout.Processes[id]
	if wasPlaced != isPlaced {
		return true
	}
	return was.Placement != want.Placement || !maps.Equal(was.Threads, want.Threads)
}

// planChanges takes each thread to be where it was last put, except in a thorough pass.
func (e *Enforcer) planChanges(v *view) (changes []change) {
	thorough := v.tasks != nil
	for _, id := range e.toReview(thorough) {
		was, known := e.members[id]
		tids := e.threadsOf(id)
		delete(e.withheld, id)
		c := e.planMoves(v, id, tids, func(tid int) (resctrl.Membership, bool) {
			if !thorough {
				return membershipOf(was.Of(tid)), known
			}
			found := v.tasks[tid]
			delete(v.tasks, tid) // what is left there belongs to no member
			return found, true
		})
		e.planPins(v, &c, tids)
		changes = append(changes, c)
	}
	return changes
}

// hasExited is also true where the PID now names another process.
func (e *Enforcer) hasExited(id host.ThreadID) bool {
	leader, _ := e.proc.Stat(id.PID, id.TID) // a zombie is an error, but is filled in
	return leader.ThreadID != id
}

// threadsOf is empty if the process has exited.
func (e *Enforcer) threadsOf(id host.ThreadID) []int {
	if e.hasExited(id) {
		return nil
	}
	tids, _ := e.proc.Threads(id.PID) // an error means that it has just exited
	return tids
}

// planMoves reads where a thread is unless expected says that it is in place. A thread that has become untouchable
// goes back to the default group, where it would be without us.
func (e *Enforcer) planMoves(v *view, id host.ThreadID, tids []int, expected func(tid int) (resctrl.Membership, bool)) change {
	c := change{id: id, moves: map[int]move{}, pins: map[int]cpuset.Set{}, spared: map[int]bool{}}
	process := placeIn(e.layout.Processes, id)
	for _, tid := range tids {
		want := membershipOf(process.Of(tid))
		hasClass := want.Control != resctrl.Default
		var untouchable, otherGroup string
		if want != (resctrl.Membership{}) {
			untouchable = e.whyUntouchable(tid)
		}
		if untouchable != "" {
			want = resctrl.Membership{}
		}
		if at, known := expected(tid); !known || at != want {
			otherGroup = e.planMove(c.moves, id.PID, tid, want)
		}
		why := cmp.Or(untouchable, otherGroup)
		if hasClass && why != "" {
			e.withheld[id] = why
		}
		if onlyPins(process.Of(tid)) && e.belongsToOthers(v, id.PID, tid) {
			c.spared[tid] = true
		}
	}
	return c
}

// planMove adds the thread's move, if it needs one. It says which other tool's group rules that out, if one does.
func (e *Enforcer) planMove(moves map[int]move, pid, tid int, to resctrl.Membership) string {
	control, monitor, err := e.proc.Group(pid, tid)
	from := resctrl.Membership{Control: control, Monitor: monitor}
	other := OtherGroup(from)
	if err == nil && other == "" && from != to {
		moves[tid] = move{from, to}
	}
	return other
}

// execute joins each thread to its group before it pins it, so that the group marks the pin's inheritors.
func (e *Enforcer) execute(v *view, changes []change) error {
	for _, c := range changes {
		for tid, m := range c.moves {
			if err := v.move(tid, m); err != nil {
				return fmt.Errorf("move thread %d to a group: %w", tid, err)
			}
		}
		if err := e.setPins(c); err != nil {
			return err
		}
		if want, ok := e.layout.Processes[c.id]; ok {
			e.members[c.id] = want
		} else {
			delete(e.members, c.id)
		}
	}
	return nil
}

// move goes by way of the control group, since a monitor group takes only threads of its parent.
func (v *view) move(tid int, m move) error {
	monitored := slices.Contains(v.monitors, m.to)
	leavesMonitorGroup := m.from.Monitor != "" && !monitored
	if m.from.Control != m.to.Control || leavesMonitorGroup {
		if err := v.resctrl.Move(tid, m.to.Control); err != nil {
			return unlessGone(err)
		}
	}
	if !monitored {
		return nil
	}
	return unlessGone(v.resctrl.Move(tid, m.to.Folder()))
}

// evict puts a thread that is in one of our groups back in the default group.
func (e *Enforcer) evict(v *view, pid, tid int) error {
	moves := map[int]move{}
	e.planMove(moves, pid, tid, resctrl.Membership{})
	if m, needed := moves[tid]; needed {
		return v.move(tid, m)
	}
	return nil
}

// evictStrangers empties our groups of the threads that a thorough pass found to be no member's. It spares
// the newcomers, which are mostly short-lived children that belong with their ancestor.
func (e *Enforcer) evictStrangers(v *view) (err error) {
	for tid := range v.tasks {
		if !e.newcomers.has(tid) {
			err = errors.Join(err, e.evict(v, tid, tid))
		}
	}
	return err
}
