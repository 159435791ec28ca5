package enforce

import (
	"errors"
	"fmt"
	"maps"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// change is what the threads of one process need to match the layout.
type change struct {
	id      host.ThreadID
	groups  map[int]string     // by TID
	pins    map[int]cpuset.Set // by TID; an empty set lifts the pin
	allowed cpuset.Set         // the process's cpuset
}

func groupName(class int) string {
	if class == host.NoClass {
		return resctrl.Default
	}
	return resctrl.GroupName(class)
}

func isOurs(group string) bool { return strings.HasPrefix(group, resctrl.Prefix) }

func placeIn(processes map[host.ThreadID]host.Process, id host.ThreadID) host.Process {
	if p, ok := processes[id]; ok {
		return p
	}
	return host.Process{Placement: host.Placement{Class: host.NoClass}}
}

// planChanges covers the processes whose placement has changed, or in a thorough pass all that we have touched.
func (e *Enforcer) planChanges(v *view) (changes []change) {
	ids := map[host.ThreadID]bool{}
	for _, processes := range []map[host.ThreadID]host.Process{e.members, e.layout.Processes} {
		for id := range processes {
			was, want := placeIn(e.members, id), placeIn(e.layout.Processes, id)
			if v.tasks != nil || was.Placement != want.Placement || !maps.Equal(was.Threads, want.Threads) {
				ids[id] = true
			}
		}
	}
	for id := range e.pins {
		if v.tasks != nil {
			ids[id] = true
		}
	}
	for _, id := range sortedIDs(ids) {
		was, tids := placeIn(e.members, id), e.threadsOf(id)
		c := e.planGroups(id, tids, func(tid int) string {
			if v.tasks == nil {
				return groupName(was.Of(tid).Class)
			}
			group := v.tasks[tid]
			delete(v.tasks, tid) // what is left there belongs to no member
			return group
		})
		e.planPins(v, &c, tids)
		changes = append(changes, c)
	}
	return changes
}

// threadsOf is empty if the process has exited, or its PID now names another.
func (e *Enforcer) threadsOf(id host.ThreadID) []int {
	if leader, _ := e.proc.Stat(id.PID, id.TID); leader.ThreadID != id { // a zombie is an error, but is filled in
		return nil
	}
	tids, _ := e.proc.Threads(id.PID) // an error means that it has just exited
	return tids
}

func (e *Enforcer) planGroups(id host.ThreadID, tids []int, groupOf func(tid int) string) change {
	c, want := change{id: id, groups: map[int]string{}, pins: map[int]cpuset.Set{}}, placeIn(e.layout.Processes, id)
	for _, tid := range tids {
		if group := groupName(want.Of(tid).Class); groupOf(tid) != group && e.mayMove(id.PID, tid, group) {
			c.groups[tid] = group
		}
	}
	return c
}

// mayMove is false for a thread in anyone's monitor group, since a move would take it out of that.
func (e *Enforcer) mayMove(pid, tid int, to string) bool {
	control, monitor, err := e.proc.Group(pid, tid)
	if err != nil || monitor != "" || control == to || control != resctrl.Default && !isOurs(control) {
		return false
	}
	return to == resctrl.Default || !e.untouchable(tid)
}

// untouchable reports whether the thread is a real-time one, or is confined to isolated CPUs.
func (e *Enforcer) untouchable(tid int) bool {
	attr, err := unix.SchedGetAttr(tid, 0)
	if err == nil && (attr.Policy == unix.SCHED_FIFO || attr.Policy == unix.SCHED_RR || attr.Policy == unix.SCHED_DEADLINE) {
		return true
	}
	if e.isolated.Empty() {
		return false
	}
	now, err := affinity.Get(tid)
	return err == nil && e.isolated.Covers(now)
}

// execute joins each thread to its group before it pins it, so that the group marks the pin's inheritors.
func (e *Enforcer) execute(v *view, changes []change) error {
	for _, c := range changes {
		for tid, group := range c.groups {
			if err := unlessGone(v.resctrl.Move(tid, group)); err != nil {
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

// evictStrangers empties our groups of the threads that a thorough pass found to be no member's. It spares
// the newcomers, which are mostly short-lived children that belong with their ancestor.
func (e *Enforcer) evictStrangers(v *view) (err error) {
	for tid := range v.tasks {
		if !e.newcomers.has(tid) && e.mayMove(tid, tid, resctrl.Default) {
			err = errors.Join(err, unlessGone(v.resctrl.Move(tid, resctrl.Default)))
		}
	}
	return err
}
