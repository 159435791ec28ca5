package enforce

import (
	"maps"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// OnReservedCPU is why a thread is left alone on a CPU that is isolated, or that another tool's group has.
const OnReservedCPU = "on a reserved CPU"

// Reserve names the CPUs that are isolated or another tool's. The next audit gives back the threads that are confined to them.
func (e *Enforcer) Reserve(cpus cpuset.Set) {
	if cpus != e.reserved {
		e.reserved = cpus
		e.auditAt = time.Time{}
	}
}

// Withheld says, for each process with a thread that is not in the class that the layout gives it, whose that thread is.
func (e *Enforcer) Withheld() map[host.ThreadID]string { return maps.Clone(e.withheld) }

// OtherGroup says which other tool's group a thread is in, or is "". A move would take it out of a monitor group too.
func OtherGroup(m resctrl.Membership) string {
	switch {
	case m.Control != resctrl.Default && !resctrl.IsOurs(m.Control):
		return "in group " + m.Control
	case m.Monitor != "" && !resctrl.IsOurs(m.Monitor):
		return "in monitor group " + m.Monitor
	}
	return ""
}

// whyUntouchable says why a thread belongs in none of our groups, or is "". On another group's CPU a thread has that
// group's ways only while it is in the default group.
func (e *Enforcer) whyUntouchable(tid int) string {
	if isRealTime(tid) {
		return threads.RealTime
	}
	if e.reserved.Empty() {
		return ""
	}
	if now, err := affinity.Get(tid); err == nil && e.reserved.Covers(now) {
		return OnReservedCPU
	}
	return ""
}

// belongsToOthers is for a thread that gets no class, and so no move that would come upon another tool's group.
func (e *Enforcer) belongsToOthers(v *view, pid, tid int) bool {
	if e.whyUntouchable(tid) != "" {
		return true
	}
	return OtherGroup(e.groupOf(v, pid, tid)) != ""
}

// groupOf is the default group for a thread that has exited, and where resctrl is not mounted.
func (e *Enforcer) groupOf(v *view, pid, tid int) (m resctrl.Membership) {
	if v.mounted {
		m.Control, m.Monitor, _ = e.proc.Group(pid, tid)
	}
	return m
}

func isRealTime(tid int) bool {
	attr, err := unix.SchedGetAttr(tid, 0)
	return err == nil && threads.IsRealTime(int(attr.Policy))
}
