package linux

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// surveyLife is how late a new monitor group may be noticed. A host can have hundreds, each with a file to read.
const surveyLife = 10 * time.Second

// survey is what seldom changes while the mounts stay the same.
type survey struct {
	mounts   []*procfs.MountInfo
	taken    time.Time // zero: info and monitors are to be read
	info     resctrl.Info
	monitors resctrl.Monitors
}

// allocation is what resctrl allows just now.
type allocation struct {
	info     resctrl.Info
	claims   resctrl.Claims
	schemata resctrl.Schemata // the default group's, as it would be without us
}

// Machine implements controller.Host. It reads afresh what others can change, the survey apart.
func (h *Host) Machine() (host.Machine, error) {
	online, onlineErr := h.Sys.Online()
	mounts, mountsErr := h.Proc.Mounts()
	if err := errors.Join(onlineErr, mountsErr); err != nil {
		return host.Machine{}, err
	}
	if online != h.topology.Online {
		fresh, err := h.Sys.Read()
		if err != nil {
			return host.Machine{}, err
		}
		h.topology = fresh
	}
	if !slices.Equal(mounts, h.survey.mounts) || time.Since(h.survey.taken) > surveyLife {
		h.survey = survey{mounts: mounts}
	}
	h.Limits = nil
	h.cpusets = h.Proc.Cpusets(mounts, online)
	quiet := h.topology.Isolated.Or(h.topology.Tickless).Or(h.cpusets.Isolated())
	if err := h.countOn(online.Minus(quiet)); err != nil {
		return host.Machine{}, err
	}
	a, err := h.readAllocation(mounts)
	h.reserved = quiet.Or(a.claims.CPUs)
	m := h.describeDomains(a.info.Full.Count())
	if err != nil {
		m.Obstacle = err.Error()
	} else {
		h.describeAllocation(&m, a)
	}
	h.describeCounters(&m)
	h.noteCaches(&m)
	h.noteMonitors(&m)
	h.noteVisibility(&m)
	return m, nil
}

func (h *Host) readAllocation(mounts []*procfs.MountInfo) (a allocation, err error) {
	mount, mounted := resctrl.Find(mounts)
	h.mount = mount
	if !mounted {
		if !h.Sys.HasResctrl() {
			return a, errors.New("no cache allocation (Intel RDT or AMD QoS) on this CPU or kernel, as in most VMs")
		}
		return a, errors.New("resctrl is not mounted; run: mount -t resctrl resctrl /sys/fs/resctrl")
	}
	if h.survey.taken.IsZero() {
		if h.survey.info, err = mount.Info(); err != nil {
			return a, err
		}
		h.survey.monitors, h.survey.taken = mount.Monitors(), time.Now()
	}
	a.info = h.survey.info
	if a.claims, err = mount.Claims(a.info); err != nil {
		return a, err
	}
	if a.schemata, err = mount.Schemata(resctrl.Default); err == nil && h.Enforcer != nil {
		a.schemata = h.Enforcer.Original(a.schemata)
	}
	return a, err
}

// describeDomains gives the cache as sysfs has it, which is enough for a dry run. A mask has as many ways
// on every domain, whatever each cache's associativity: resctrl's number, or if that is 0, the first in sysfs.
func (h *Host) describeDomains(ways int) host.Machine {
	m := host.Machine{MinBits: 1, Ways: ways}
	for _, found := range h.topology.Domains {
		if m.Ways == 0 && found.Ways > 0 && found.Ways <= cbm.MaxWays {
			m.Ways = found.Ways
		}
	}
	if h.topology.Sockets {
		m.Notes = append(m.Notes, "sysfs shows no L3 cache, so each socket counts as one domain")
	}
	for _, found := range h.topology.Domains {
		d := host.Domain{ID: host.DomainID(found.ID), Node: found.Node, CPUs: found.CPUs.Minus(h.reserved), WayBytes: found.WayBytes(m.Ways), Slices: found.Slices, SliceCPUs: found.SliceCPUs}
		for _, core := range found.Cores {
			if core = core.Minus(h.reserved); !core.Empty() {
				d.Cores = append(d.Cores, core)
			}
		}
		m.WayBytes = max(m.WayBytes, d.WayBytes)
		if d.Ways = cbm.Run(0, m.Ways); !d.CPUs.Empty() {
			m.Domains = append(m.Domains, d)
		}
	}
	return m
}

// describeAllocation joins the domains to resctrl by cache id. Our classes stay within the default
// group's ways, because that is how libvirt and pqos users set ways aside without marking them exclusive.
func (h *Host) describeAllocation(m *host.Machine, a allocation) {
	m.MinBits, m.Bandwidth = a.info.MinBits, a.info.Bandwidth
	if h.Enforcer != nil { // otherwise there is no group of ours to read
		m.Occupancy, m.Traffic = a.info.Occupancy, a.info.Traffic
	}
	for i := range m.Domains {
		d := &m.Domains[i]
		d.Ways = (a.schemata.Ways(a.info, int(d.ID)) &^ a.claims.Exclusive[int(d.ID)]).LongestRun()
		if d.Ways.Count() < m.MinBits {
			d.Ways = 0
		}
		d.Shareable = a.info.Shareable & d.Ways
		d.Throttle = int(a.schemata[resctrl.Slot{Resource: resctrl.MB, Domain: int(d.ID)}])
	}
	m.Domains = slices.DeleteFunc(m.Domains, func(d host.Domain) bool { return d.Ways == 0 && !h.topology.Sockets })
	m.Classes = max(a.info.Closids-1-len(a.claims.Holders), 0)
	switch {
	case h.topology.Sockets:
		m.Obstacle = "sysfs shows no L3 cache ids, so resctrl's domains cannot be matched to CPUs"
	case m.Classes == 0:
		m.Obstacle = fmt.Sprintf("no class is free: all %d are held by %s; remove a group that is not needed",
			a.info.Closids-1, strings.Join(a.claims.Holders, ", "))
	case len(m.Domains) == 0:
		m.Obstacle = "every CPU or every way is isolated or belongs to another tool's group"
	default:
		h.limitByMonitorIDs(m, a)
	}
}

// limitByMonitorIDs allows for each class taking a monitoring id too. Counting other tools' groups finds
// most shortages. Only the kernel's refusal shows the ids that are still draining.
func (h *Host) limitByMonitorIDs(m *host.Machine, a allocation) {
	room := m.Classes
	if a.info.MonitorIDs >= a.info.Closids { // fewer: there are none, or they are not drawn from one pool
		room = max(a.info.MonitorIDs-1-len(a.claims.Holders)-h.survey.monitors.Groups, 0)
	}
	if time.Since(h.refused) < exhaustionTime {
		room = min(room, h.ceiling)
	}
	if room >= m.Classes {
		return
	}
	const remedy = "remove a monitor group that is not needed"
	cause := fmt.Sprintf("monitoring ids have run out, and other tools have %d monitor groups", h.survey.monitors.Groups)
	if room == 0 {
		m.Obstacle = fmt.Sprintf("%v: %s; %s", resctrl.ErrExhausted, cause, remedy)
	}
	h.note(m, Limit{"monitor ids", fmt.Sprintf("only %d of %d free classes can be made: %s", room, m.Classes, cause), remedy})
	if room == 0 || !h.refused.IsZero() { // while some are left, the kernel has the first word
		m.Classes = room
	}
}
