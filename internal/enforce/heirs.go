package enforce

import (
	"errors"
	"slices"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// releaseHeirs makes one pass, and reports whether it unpinned a thread, which may have forked meanwhile.
func (e *Enforcer) releaseHeirs(v *view, kept map[int]bool, everywhere bool) (found bool, err error) {
	var errs []error
	try := func(stat threads.Stat, member bool) {
		if e.inherited(v, stat, member) {
			found = true
			errs = append(errs, e.free(stat.TID))
		}
	}
	for tid := range v.tasks {
		if kept[tid] {
			continue
		}
		if stat, err := e.proc.Find(tid); err == nil {
			try(stat, true)
			errs = append(errs, unlessGone(v.resctrl.Move(tid, resctrl.Default)))
		}
	}
	if everywhere && len(e.pins) > 0 {
		errs = append(errs, e.eachNarrowThread(func(stat threads.Stat) { try(stat, false) }))
	}
	return found, errors.Join(errs...)
}

// eachNarrowThread visits the threads of the host whose affinity lies within a pin of ours.
func (e *Enforcer) eachNarrowThread(visit func(threads.Stat)) error {
	var ours []cpuset.Set
	for _, p := range e.pins {
		for _, cpus := range p.CPUs {
			if !slices.Contains(ours, cpus) {
				ours = append(ours, cpus)
			}
		}
	}
	pids, err := e.proc.Processes()
	for _, pid := range pids {
		tids, _ := e.proc.Threads(pid) // an error means that it has exited
		for _, tid := range tids {
			now, err := affinity.Get(tid)
			if err != nil || !slices.ContainsFunc(ours, func(cpus cpuset.Set) bool { return cpus.Covers(now) }) {
				continue
			}
			if stat, err := e.proc.Stat(pid, tid); err == nil {
				visit(stat)
			}
		}
	}
	return err
}

// inherited reports whether a thread that we never pinned carries a pin that an ancestor had from us
// before the thread began. A member of our groups whose ancestors are gone may have it from anyone.
func (e *Enforcer) inherited(v *view, stat threads.Stat, member bool) bool {
	if e.pins[stat.ThreadID] != nil || e.members[stat.ThreadID] || stat.Excluded == threads.Kernel {
		return false
	}
	now, allowed, err := affinityOf(v, stat.PID, stat.TID)
	if err != nil || Unpinned(now, allowed, e.isolated) {
		return false
	}
	ancestors := e.ancestors(stat)
	var fromAncestors, fromAnyone []cpuset.Set
	for _, p := range e.pins {
		if p.Since > stat.Start {
			continue
		}
		fromAnyone = append(fromAnyone, p.CPUs...)
		if began, ok := ancestors[p.PID]; ok && began <= p.Start {
			fromAncestors = append(fromAncestors, p.CPUs...)
		}
	}
	if member && len(fromAncestors) == 0 && !e.descendsFromUnpinnedMember(ancestors) {
		return carried(fromAnyone, now, allowed)
	}
	return carried(fromAncestors, now, allowed)
}

// descendsFromUnpinnedMember reports whether the group, and so the affinity, may come from a thread
// that someone else pinned.
func (e *Enforcer) descendsFromUnpinnedMember(ancestors map[int]uint64) bool {
	for id := range e.members {
		if _, ok := ancestors[id.PID]; ok && e.pins[id] == nil {
			return true
		}
	}
	return false
}

// ancestors gives the start time of the thread's own process and of those above it, by PID.
func (e *Enforcer) ancestors(stat threads.Stat) map[int]uint64 {
	line := map[int]uint64{}
	for pid := stat.PID; pid > 0; {
		leader, err := e.proc.Stat(pid, pid) // a zombie leader is an error, but is filled in
		if _, seen := line[pid]; seen || err != nil && leader.PID == 0 {
			break
		}
		line[pid], pid = leader.Start, leader.Parent
	}
	return line
}
