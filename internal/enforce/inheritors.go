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
	narrow := e.narrowTest()
	for found, generation := len(e.pins) > 0, 0; found && generation < maxGenerations; generation++ {
		found = false
		pids, err := e.proc.Processes()
		for _, pid := range pids {
			tids, _ := e.proc.Threads(pid) // an error means that it has exited
			for _, tid := range tids {
				if !narrow(tid) {
					continue
				}
				if stat, statErr := e.proc.Stat(pid, tid); statErr == nil && e.inherited(v, stat) {
					found, err = true, errors.Join(err, e.freeInheritor(stat))
				}
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// freeInheritor remembers the process, since a child that it has just started still has the pin.
func (e *Enforcer) freeInheritor(stat threads.Stat) error {
	e.newcomers.noteFreed(stat.PID)
	return e.free(stat.TID)
}

// narrowTest returns a quick test of whether a thread's affinity lies within a pin of ours.
func (e *Enforcer) narrowTest() func(tid int) bool {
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
	if _, member := e.members[stat.ThreadID]; err != nil || member || e.unpinned(s) || stat.Excluded == threads.Kernel {
		return false
	}
	ancestors := e.ancestors(stat.PID)
	var fromAncestors, fromCgroup, fromAnyone []cpuset.Set
	for _, p := range e.pins {
		began, descends := ancestors[p.PID]
		if descends = descends && began <= p.Start; descends && p.PID == stat.PID {
			return false // its own record decides
		}
		if p.Since > ancestors[stat.PID] {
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
	marked := resctrl.IsOurs(e.groupOf(v, stat.PID, stat.TID).Control)
	if marked && len(fromAncestors) == 0 && !e.descendsFromUnpinnedMember(ancestors) {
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
	line := map[int]uint64{}
	for waiting := []int{pid}; len(waiting) > 0; waiting = waiting[1:] {
		if _, seen := line[waiting[0]]; seen || waiting[0] <= 0 {
			continue
		}
		leader, _ := e.proc.Stat(waiting[0], waiting[0]) // a zombie is filled in; one that is gone starts at 0
		line[waiting[0]] = leader.Start
		waiting = append(waiting, leader.Parent, e.newcomers.ancestorOf(waiting[0]))
	}
	return line
}
