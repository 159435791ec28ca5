package resctrl

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/intel/goresctrl/pkg/monitor"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

const monitorsFolder = "mon_groups"

// Monitors is other tools' use of monitoring.
type Monitors struct {
	Groups int // their monitor groups below the default group and the foreign ones; each takes a monitoring id
	// OnCPUs names the default group's monitor groups that watch CPUs. A thread in a control group
	// carries that group's monitoring id, which overrides the CPU's, so they miss it.
	OnCPUs []string
}

// Monitors reads a file for each monitor group of the default group. What vanishes meanwhile is left out.
func (f FS) Monitors() (m Monitors) {
	_, foreign, _ := f.Groups()
	for _, parent := range append(foreign, Default) {
		entries, _ := os.ReadDir(f.path(parent, monitorsFolder))
		entries = slices.DeleteFunc(entries, func(entry os.DirEntry) bool { return IsOurs(entry.Name()) })
		m.Groups += len(entries)
		if parent != Default {
			continue
		}
		for _, entry := range entries {
			if cpus, _ := cpuset.ReadFile(f.path(monitorsFolder, entry.Name(), "cpus_list")); !cpus.Empty() {
				m.OnCPUs = append(m.OnCPUs, entry.Name())
			}
		}
	}
	return m
}

// Membership is where a thread is: in a control group, and perhaps in one of that group's monitor groups.
type Membership struct{ Control, Monitor string }

// Folder is the path of the innermost of the two below the mount, by which Tasks and Move take it.
func (m Membership) Folder() string {
	if m.Monitor == "" {
		return m.Control
	}
	return path.Join(m.Control, monitorsFolder, m.Monitor)
}

// MonitorName names one of our monitor groups.
func MonitorName(id host.MonitorID) string { return Prefix + "w" + strconv.Itoa(int(id)) }

// MonitorGroups keeps ours on one mount. Threads join them by FS.Move, since goresctrl would read every group's
// tasks for each one.
type MonitorGroups struct {
	FS
	manager *monitor.Manager
}

// MonitorGroups has made none yet.
func (f FS) MonitorGroups() (*MonitorGroups, error) {
	monitor.SetLogger(slog.New(slog.DiscardHandler)) // It would warn of each group that is removed with threads in it.
	manager, err := monitor.New(monitor.Options{ResctrlRoot: f.Path, KeyValidator: IsOurs})
	return &MonitorGroups{f, manager}, err
}

// Held lists those that have been made and not removed.
func (g *MonitorGroups) Held() []Membership {
	var held []Membership
	for name, group := range g.manager.Snapshot() {
		held = append(held, Membership{group.Class(), name})
	}
	return held
}

// Ensure makes one, unless it is there.
func (g *MonitorGroups) Ensure(group Membership) error {
	_, err := g.manager.EnsureGroup(group.Monitor, group.Control)
	return err
}

// Keep removes those that are held and not wanted. Their threads stay in the control group.
func (g *MonitorGroups) Keep(wanted []Membership) error {
	var errs []error
	for _, group := range g.Held() {
		if !slices.Contains(wanted, group) {
			errs = append(errs, g.manager.Remove(group.Monitor))
		}
	}
	return errors.Join(errs...)
}

// RemoveOrphans removes those that have our prefix and are not held, such as a dead daemon's.
func (g *MonitorGroups) RemoveOrphans() error { return g.manager.Reconcile(nil) }

// Read gives one group's usage by domain. It is empty for a group that is not held.
func (g *MonitorGroups) Read(name string) map[host.DomainID]host.Usage {
	readings, _ := g.manager.ReadCounters(name) // A counter that cannot be read is unknown.
	byDomain := map[host.DomainID]host.Usage{}
	for _, reading := range readings {
		var domain host.DomainID
		if _, err := fmt.Sscanf(reading.Domain, "mon_L3_%d", &domain); err != nil {
			continue
		}
		usage, begun := byDomain[domain]
		if !begun {
			usage.Occupancy = -1
		}
		switch reading.Name {
		case occupancyFile:
			usage.Occupancy = int64(reading.Value)
		case trafficFile:
			usage.Traffic = uint64(reading.Value)
		}
		byDomain[domain] = usage
	}
	return byDomain
}

// IsOurs reports whether the name is that of one of our control groups or monitor groups.
func IsOurs(name string) bool { return strings.HasPrefix(name, Prefix) }
