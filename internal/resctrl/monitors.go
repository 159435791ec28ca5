package resctrl

import (
	"os"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Monitors is other tools' use of monitoring.
type Monitors struct {
	Groups int // monitor groups below the default group and the foreign ones; each takes a monitoring id
	// OnCPUs names the default group's monitor groups that watch CPUs. A thread in a control group
	// carries that group's monitoring id, which overrides the CPU's, so they miss it.
	OnCPUs []string
}

// Monitors reads a file for each monitor group of the default group. What vanishes meanwhile is left out.
func (f FS) Monitors() (m Monitors) {
	_, foreign, _ := f.Groups()
	for _, parent := range append(foreign, Default) {
		entries, _ := os.ReadDir(f.path(parent, "mon_groups"))
		m.Groups += len(entries)
		if parent != Default {
			continue
		}
		for _, entry := range entries {
			if cpus, _ := cpuset.ReadFile(f.path("mon_groups", entry.Name(), "cpus_list")); !cpus.Empty() {
				m.OnCPUs = append(m.OnCPUs, entry.Name())
			}
		}
	}
	return m
}
