package enforce

import (
	"errors"
	"slices"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// maxGenerations bounds the chase after children that fork as fast as we free them.
const maxGenerations = 16

// freeAllInheritors looks at every thread of the host, until a pass frees none.
func (e *Enforcer) freeAllInheritors(v *view) error {
	if len(e.pins) == 0 {
		return nil
	}
	withinPin := e.withinPinTest()
	for range maxGenerations {
		found, err := e.freeInheritorsOnce(v, withinPin)
		if err != nil || !found {
			return err
		}
	}
	return nil
}

func (e *Enforcer) freeInheritorsOnce(v *view, withinPin func(tid int) bool) (found bool, err error) {
	pids, err := e.proc.Processes()
	for _, pid := range pids {
		tids, _ := e.proc.Threads(pid) // an error means that it has exited
		for _, tid := range tids {
			if !withinPin(tid) {
				continue
			}
			stat, statErr := e.proc.Stat(pid, tid)
			if statErr == nil && e.inherited(v, stat) {
				found = true
				err = errors.Join(err, e.freeInheritor(stat))
			}
		}
	}
	return found, err
}

// freeInheritor remembers the process, since a child that it has just started still has the pin.
func (e *Enforcer) freeInheritor(stat threads.Stat) error {
	e.newcomers.noteFreed(stat.PID)
	return e.free(stat.TID)
}

// withinPinTest returns a quick test of whether a thread's affinity lies within a pin of ours.
func (e *Enforcer) withinPinTest() func(tid int) bool {
	var ours []cpuset.Set
	for _, p := range e.pins {
		for _, cpus := range p.CPUs {
			if !slices.Contains(ours, cpus) {
				ours = append(ours, cpus)
			}
		}
	}
	return func(tid int) bool {
		if len(ours) == 0 {
			return false
		}
		now, err := affinity.Get(tid)
		return err == nil && slices.ContainsFunc(ours, func(cpus cpuset.Set) bool { return cpus.Covers(now) })
	}
}

// inherited reports whether a thread of a process that we never pinned carries a pin that an ancestor had
// from us before the thread began. A thread whose ancestors are gone may have it from anyone if it is in
// our groups, and otherwise from a process of its cgroup.
// It also notes a descendant that has bound itself within such a pin.
func (e *Enforcer) inherited(v *view, stat threads.Stat) bool {
	s, err := stateOf(v, stat.PID, stat.TID)
	if err != nil || e.unpinned(s) {
		return false
	}
	_, member := e.members[stat.ThreadID]
	if member || stat.Excluded == threads.Kernel {
		return false
	}
	ancestors := e.ancestors(stat.PID)
	var fromAncestors, fromCgroup, fromAnyone []cpuset.Set
	for _, p := range e.pins {
		began, listed := ancestors[p.PID]
		descends := listed && began <= p.Start // A later start means that the PID has been reused.
		if descends && p.PID == stat.PID {
			return false // its own record decides
		}
		olderThanPin := ancestors[stat.PID] < p.Since
		if olderThanPin {
			continue
		}
		claims := e.claimsOn(p, stat.TID)
		fromAnyone = append(fromAnyone, claims...)
		if !descends && s.carried(claims...) && e.orphanOf(v, p, stat) {
			fromCgroup = append(fromCgroup, claims...)
		}
		if descends && len(claims) > 0 {
			fromAncestors = append(fromAncestors, claims...)
			if !s.carried(p.CPUs...) && !slices.Contains(p.narrowed, stat.TID) {
				p.narrowed = append(p.narrowed, stat.TID)
			}
		}
	}
	inOurGroup := resctrl.IsOurs(e.groupOf(v, stat.PID, stat.TID).Control)
	if inOurGroup && len(fromAncestors) == 0 && !e.descendsFromUnpinnedMember(ancestors) {
		return s.carried(fromAnyone...)
	}
	return s.carried(fromAncestors...) || s.carried(fromCgroup...)
}

// descendsFromUnpinnedMember reports whether the group, and so the affinity, may come from a process
// that someone else pinned.
func (e *Enforcer) descendsFromUnpinnedMember(ancestors map[int]uint64) bool {
	for id := range e.members {
		if _, ok := ancestors[id.PID]; ok && e.pins[id] == nil {
			return true
		}
	}
	return false
}

// ancestors gives the start time of the process and of those above it, by PID. Where its birth was seen,
// that also leads past a parent that has exited.
func (e *Enforcer) ancestors(pid int) map[int]uint64 {
	starts := map[int]uint64{}
	for queue := []int{pid}; len(queue) > 0; queue = queue[1:] {
		next := queue[0]
		if _, seen := starts[next]; seen || next <= 0 {
			continue
		}
		leader, _ := e.proc.Stat(next, next) // a zombie is filled in; one that is gone starts at 0
		starts[next] = leader.Start
		queue = append(queue, leader.Parent, e.newcomers.ancestorOf(next))
	}
	return starts
}
