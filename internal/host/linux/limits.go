package linux

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Limit is something about the host that an operator should know, although the daemon works.
type Limit struct {
	Subject, Finding string
	Remedy           string // "" if there is nothing to do
}

// Monitoring is the subject of the Limit that says why resctrl's monitors are not used.
const Monitoring = "monitoring"

// note records a limit for doctor, and as one of the machine's notes.
func (h *Host) note(m *host.Machine, limit Limit) {
	h.Limits = append(h.Limits, limit)
	m.Notes = append(m.Notes, strings.TrimSuffix(limit.Finding+"; "+limit.Remedy, "; "))
}

func (h *Host) noteCaches(m *host.Machine) {
	domains := map[int64]cpuset.Set{} // Their IDs, by the size of a way. A Set prints them as ranges.
	nodes := 0
	for _, d := range m.Domains {
		nodes = max(nodes, d.Slices)
		if d.WayBytes > 0 {
			domains[d.WayBytes] = domains[d.WayBytes].Or(cpuset.Of(int(d.ID)))
		}
	}
	if len(domains) > 1 {
		var parts []string
		for _, size := range slices.Sorted(maps.Keys(domains)) {
			parts = append(parts, fmt.Sprintf("%.3g MiB on domain %v", float64(size)/(1<<20), domains[size]))
		}
		h.note(m, Limit{Subject: "cache sizes", Finding: "the L3 caches are unequal: a way holds " + strings.Join(parts, " and ")})
	}
	if nodes > 1 {
		h.note(m, Limit{Subject: "clustering", Finding: fmt.Sprintf("sub-NUMA clustering divides an L3 among %d nodes: a thread fills "+
			"only its node's part of each way, a mask holds for all of them, and no memory is migrated", nodes)})
	}
}

func (h *Host) noteMonitoring(m *host.Machine) {
	if h.survey.monitorsMissNodes {
		h.note(m, Limit{
			Monitoring, "resctrl's monitors are not used: it has no mon_sub_L3 folders, so under sub-NUMA clustering each sees only one node",
			"use Linux 6.11 or later, on Ice Lake or later and booted with all CPUs online, or turn the clustering off in the firmware",
		})
	}
	if why := h.survey.unassigned; why != "" {
		h.note(m, Limit{
			"mbm counters", why + "; the traffic of a group without one is unknown, and so is its domain's sum",
			"assign counters in mbm_L3_assignments and set mbm_assign_on_mkdir to 1, or write default to info/L3_MON/mbm_assign_mode",
		})
	}
}

func (h *Host) noteMonitors(m *host.Machine) {
	const named = 3 // a monitor may have a group for each of hundreds of CPUs
	groups := h.survey.monitors.OnCPUs
	if len(groups) == 0 {
		return
	}
	names := strings.Join(groups[:min(len(groups), named)], ", ")
	if len(groups) > named {
		names += fmt.Sprintf(" and %d more", len(groups)-named)
	}
	h.note(m, Limit{
		"other tools", "monitor groups that watch CPUs (" + names + ") do not see the threads in cachepartd's classes",
		"have that tool watch tasks, which cachepartd then leaves alone, or add the classes' mon_data to its figures",
	})
}

func (h *Host) noteVisibility(m *host.Machine) {
	if h.cpusets.Relative() {
		h.note(m, Limit{
			"cgroups", "in this cgroup namespace the host's cgroups cannot be found, so rules by cgroup or unit may not match, and cpusets and weights are unknown",
			"run in the host's cgroup namespace, or mount the host's /sys/fs/cgroup here",
		})
	}
	if h.Proc.HidesProcesses(h.survey.mounts) {
		h.note(m, Limit{"processes", "/proc is mounted with hidepid, and hides other users' processes", "run as root with CAP_SYS_PTRACE"})
	}
}
