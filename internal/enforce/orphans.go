package enforce

import (
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
)

// Where no group of ours marks a pin's inheritors, one whose parent has gone is known by the cgroup that it also inherited.

// orphanOf reports whether a thread descends from an orphan that the pinned process may have left.
func (e *Enforcer) orphanOf(v *view, p *pin, stat threads.Stat) bool {
	if p.Cgroup == "" || v.cgroupOf(stat.PID) != p.Cgroup {
		return false
	}
	eldest, parent, found := e.eldestSince(stat.PID, max(p.Since, e.newcomers.settled))
	return found && e.hadPin(v, p, eldest.PID) && e.adopted(v, eldest, parent)
}

// eldestSince climbs from a process through its ancestors that began at that time or later. It finds none
// if the process itself is older, or if one of them has just gone.
func (e *Enforcer) eldestSince(pid int, since uint64) (eldest, parent threads.Stat, found bool) {
	parent, _ = e.proc.Stat(pid, pid) // a zombie is filled in; one that is gone starts at 0
	for parent.Start >= since && parent.PID != 0 {
		eldest = parent
		parent, _ = e.proc.Stat(eldest.Parent, eldest.Parent)
	}
	return eldest, parent, eldest.PID != 0 && parent.PID != 0
}

// hadPin is false for a shell that began after the pin, and whose child has chosen the same CPUs.
func (e *Enforcer) hadPin(v *view, p *pin, pid int) bool {
	if _, freed := e.newcomers.freed[pid]; freed {
		return true
	}
	s, err := stateOf(v, pid, pid)
	return err == nil && s.carried(p.CPUs...)
}

// adopted reports whether the parent seems not to have started the child. procfs does not show who is a
// subreaper, but a child begins in its parent's cgroup and session, and leaves the session only to lead one.
func (e *Enforcer) adopted(v *view, child, parent threads.Stat) bool {
	strangeSession := child.Session != parent.Session && child.Session != child.PID
	strangeCgroup := v.cgroupOf(child.PID) != v.cgroupOf(parent.PID)
	return strangeSession || strangeCgroup || e.proc.IsInit(parent.PID)
}

// cgroupOf is "" for a process that has gone.
func (v *view) cgroupOf(pid int) string {
	cgroup, _, _ := v.cpusets.Of(pid, pid)
	return cgroup
}
