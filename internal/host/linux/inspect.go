package linux

import (
	"errors"
	"strings"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/enforce"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// Inspect implements controller.Host.
func (h *Host) Inspect(pid, tid int) (host.Thread, bool) {
	stat, statErr := h.Proc.Stat(pid, tid)
	now, affinityErr := affinity.Get(tid)
	cgroup, allowed, cgroupErr := h.cpusets.Of(pid, tid)
	uid, userErr := h.Proc.User(pid, tid)
	if errors.Join(statErr, affinityErr, cgroupErr, userErr) != nil {
		return host.Thread{}, false
	}
	t := host.Thread{
		ThreadID: stat.ThreadID, Name: stat.Name, Process: stat.Name, Program: h.Proc.Program(pid), UID: uid, Cgroup: cgroup,
		CPU: stat.CPU, Excluded: stat.Excluded, Allowed: allowed.Minus(h.topology.Isolated),
	}
	if tid != pid {
		t.Process = h.Proc.ProcessName(pid)
	}
	_, t.Waited, _ = h.Proc.Times(pid, tid) // if it has just exited, the next look shows that
	if h.Enforcer != nil {
		t.Pinned = !h.Enforcer.MayPin(t.ThreadID, now, allowed)
	} else {
		t.Pinned = !enforce.Unpinned(now, allowed, h.topology.Isolated)
	}
	if t.Pinned {
		t.Allowed = now
	}
	if t.Excluded == "" {
		t.Excluded = h.otherOwner(t)
	}
	return t, true
}

func (h *Host) otherOwner(t host.Thread) string {
	if h.mount.Path != "" {
		switch control, monitor, err := h.Proc.Group(t.PID, t.TID); {
		case err != nil:
			return "its resctrl group is unknown"
		case control == resctrl.Default && monitor != "":
			return "in monitor group " + monitor
		case control != resctrl.Default && !strings.HasPrefix(control, resctrl.Prefix):
			return "in group " + control
		}
	}
	if h.reserved.Has(t.CPU) {
		return "on a reserved CPU"
	}
	return ""
}
