package linux

import (
	"errors"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/enforce"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// Processes implements host.Host.
func (h *Host) Processes() []int {
	pids, _ := h.Proc.Processes() // those that are missed are found when they run
	return slices.DeleteFunc(pids, func(pid int) bool { return pid == h.self })
}

// Exists implements host.Host. Unlike a signal, this call needs no permission.
func (h *Host) Exists(tid int) bool {
	_, err := unix.Getpgid(tid)
	return !errors.Is(err, unix.ESRCH)
}

// Times implements host.Host.
func (h *Host) Times(pid, tid int) (ran, waited time.Duration, ok bool) {
	ran, waited, err := h.Proc.Times(pid, tid)
	return ran, waited, err == nil
}

// Priority implements host.Host.
func (h *Host) Priority(pid, tid int) (float64, bool) {
	stat, err := h.Proc.Stat(pid, tid)
	return stat.Weight * h.cpusets.Weight(pid, tid), err == nil && stat.Excluded == ""
}

// Inspect implements host.Host.
func (h *Host) Inspect(pid, tid int) (host.Thread, bool) {
	stat, statErr := h.Proc.Stat(pid, tid)
	leader := stat
	if tid != pid {
		leader, _ = h.Proc.Stat(pid, pid) // a zombie is an error, but is filled in
	}
	t := host.Thread{
		ThreadID: stat.ThreadID, Leader: leader.ThreadID, Name: stat.Name, Process: leader.Name,
		Siblings: stat.Siblings, CPU: stat.CPU, Excluded: stat.Excluded,
	}
	if statErr != nil || leader.PID == 0 {
		return t, false
	}
	if stat.Excluded == threads.Kernel {
		return t, true
	}
	now, affinityErr := affinity.Get(tid)
	cgroups, cgroupErr := h.cpusets.Read(pid, tid)
	uid, userErr := h.Proc.User(pid, tid)
	if errors.Join(affinityErr, cgroupErr, userErr) != nil {
		return host.Thread{}, false
	}
	t.Program = h.Proc.Program(pid)
	t.UID = uid
	t.Cgroup, t.Job = cgroups.Path, cgroups.Job
	t.Allowed = cgroups.CPUs.Minus(h.topology.Isolated)
	if h.pinnedByOthers(t.Leader, now, cgroups.CPUs) {
		t.Allowed = now
	}
	if t.Excluded == "" && h.PMU.Mediated && h.Proc.RunsGuest(pid) {
		t.Excluded = threads.Guest
	}
	if t.Excluded == "" {
		t.Excluded = h.otherOwner(t)
	}
	return t, true
}

// Arguments implements host.Host.
func (h *Host) Arguments(pid int) []string { return h.Proc.Arguments(pid) }

// MemoryNodes implements host.Host.
func (h *Host) MemoryNodes(pid int) cpuset.Set { return h.cpusets.MemoryNodes(pid) }

func (h *Host) pinnedByOthers(process host.ThreadID, now, allowed cpuset.Set) bool {
	if enforce.Unpinned(now, allowed, h.topology.Isolated) {
		return false
	}
	pinnedByUs := h.Enforcer != nil && h.Enforcer.Pinned(process, now, allowed)
	return !pinnedByUs
}

func (h *Host) otherOwner(t host.Thread) string {
	if h.mount.Path != "" {
		control, monitor, err := h.Proc.Group(t.PID, t.TID)
		if err != nil {
			return "its resctrl group is unknown"
		}
		if resctrl.IsOurs(control) { // Another tool's monitor group there would go with ours, if the thread were given up.
			monitor = ""
		}
		if other := enforce.OtherGroup(resctrl.Membership{Control: control, Monitor: monitor}); other != "" {
			return other
		}
	}
	confined := h.reserved.Covers(t.Allowed)
	visitsIsolatedCPU := h.topology.Isolated.Has(t.CPU) && !confined
	if h.reserved.Has(t.CPU) && !visitsIsolatedCPU {
		return enforce.OnReservedCPU
	}
	return ""
}

// PinObstacle implements host.Host. It looks at some of the threads; the enforcer looks at all before it pins.
func (h *Host) PinObstacle(process host.ThreadID, tids []int) string {
	if h.Enforcer != nil && h.Enforcer.Refusal(process) != "" {
		return h.Enforcer.Refusal(process)
	}
	_, allowed, _ := h.cpusets.Of(process.PID, process.TID) // empty if it has just exited
	for _, tid := range tids {
		if now, err := affinity.Get(tid); err == nil && h.pinnedByOthers(process, now, allowed) {
			return enforce.PinnedByOthers
		}
	}
	binds, known := h.binders[process]
	if !known {
		const remembered = 4096 // processes; past that all are read again
		if len(h.binders) > remembered {
			clear(h.binders)
		}
		binds = slices.ContainsFunc(h.Proc.Environment(process.PID), asksForBinding)
		h.binders[process] = binds
	}
	if binds {
		return enforce.BindsItself
	}
	return ""
}

// asksForBinding reports whether a variable tells an OpenMP or MPI runtime to bind threads or size a team.
// Such a runtime takes the affinity that it finds for the machine, and what it derives cannot be undone.
func asksForBinding(variable string) bool {
	name, value, _ := strings.Cut(variable, "=")
	names := []string{
		"OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY", "KMP_HW_SUBSET", "I_MPI_PIN", "I_MPI_PIN_DOMAIN",
		"OMPI_MCA_hwloc_base_binding_policy",
	}
	turnedOff := slices.Contains([]string{"", "0", "false", "off", "none", "disabled"}, strings.ToLower(value))
	return slices.Contains(names, name) && !turnedOff
}
