package linux

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// surveyLife is how late another tool's new monitor group, or the first thread in its control group, may be noticed.
// A host can have hundreds, each with a file to read.
const surveyLife = 10 * time.Second

// survey is what seldom changes while the mounts stay the same.
type survey struct {
	mounts            []*procfs.MountInfo
	scheduler         scheduler
	taken             time.Time // zero: the rest is to be read
	info              resctrl.Info
	monitors          resctrl.Monitors
	rivals            resctrl.Rivals
	monitorsMissNodes bool   // so info shows none
	unassigned        string // why a group may have no traffic counter
}

// allocation is what resctrl allows just now.
type allocation struct {
	info     resctrl.Info
	claims   resctrl.Claims
	schemata resctrl.Schemata // the default group's, as it would be without us
}

// Machine implements controller.Host. It reads afresh what others can change, the survey apart.
func (h *Host) Machine() (host.Machine, error) {
	m, err := h.Caches()
	if err != nil {
		return host.Machine{}, err
	}
	if err := h.countOn(h.topology.Online.Minus(h.quiet)); err != nil {
		return host.Machine{}, err
	}
	h.describeCounters(&m)
	h.describeSteal(&m)
	h.noteCaches(&m)
	h.noteMonitoring(&m)
	h.noteMonitors(&m)
	h.noteVisibility(&m)
	return m, nil
}

// Caches is the part of Machine that needs no counters, and so no privileges.
func (h *Host) Caches() (host.Machine, error) {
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
		h.survey = survey{mounts: mounts, scheduler: h.readScheduler()}
	}
	h.Limits = nil
	h.cpusets = h.Proc.Cpusets(mounts, online)
	h.quiet = h.topology.Isolated.Or(h.topology.Tickless).Or(h.cpusets.Isolated())
	a, err := h.readAllocation(mounts)
	h.reserved = h.quiet.Or(a.claims.CPUs)
	if h.Enforcer != nil {
		h.Enforcer.Reserve(h.reserved)
	}
	m := h.describeDomains(a.info.Full.Count())
	m.CacheAwareScheduler, m.SchedExt = h.survey.scheduler.cacheAware, h.survey.scheduler.schedExt
	if err != nil {
		m.Obstacle = err.Error()
		m.Unmounted = h.mount.Path == "" && h.Sys.HasResctrl()
	} else {
		h.describeAllocation(&m, a)
		h.describeRivals(&m)
		h.describeMonitoring(&m, a)
	}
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
		h.survey.monitors = mount.Monitors()
		h.survey.rivals = mount.Rivals(h.survey.info)
		h.survey.taken = time.Now()
		h.surveyMonitors()
	}
	a.info = h.survey.info
	if a.claims, err = mount.Claims(a.info); err != nil {
		return a, err
	}
	if a.schemata, err = mount.Schemata(resctrl.Default); err != nil {
		return a, err
	}
	if h.Enforcer == nil {
		a.schemata = mount.WidenedByOurs(a.schemata, a.info)
	} else {
		a.schemata = h.Enforcer.Original(a.schemata)
	}
	return a, nil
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
		d := host.Domain{
			ID: host.DomainID(found.ID), Node: found.Node, CPUs: found.CPUs.Minus(h.reserved),
			Ways: cbm.Run(0, m.Ways), WayBytes: found.WayBytes(m.Ways), Slices: found.Slices, SliceCPUs: found.SliceCPUs,
		}
		for _, core := range found.Cores {
			core = core.Minus(h.reserved)
			if !core.Empty() {
				d.Cores = append(d.Cores, core)
			}
		}
		m.WayBytes = max(m.WayBytes, d.WayBytes)
		if !d.CPUs.Empty() {
			m.Domains = append(m.Domains, d)
		}
	}
	return m
}

// describeAllocation joins the domains to resctrl by cache id. Our classes stay within the default
// group's ways, because that is how libvirt and pqos users set ways aside without marking them exclusive.
func (h *Host) describeAllocation(m *host.Machine, a allocation) {
	m.MinBits, m.Bandwidth = a.info.MinBits, a.info.Bandwidth
	m.Bandwidth.Metered = a.info.Traffic
	for i := range m.Domains {
		d := &m.Domains[i]
		usable := a.schemata.Ways(a.info, int(d.ID)) &^ a.claims.Exclusive[int(d.ID)]
		d.Ways = usable.LongestRun()
		if d.Ways.Count() < m.MinBits {
			d.Ways = 0
		}
		d.Shareable = a.info.Shareable & d.Ways
		d.Throttle = int(a.schemata[resctrl.Slot{Resource: resctrl.MB, Domain: int(d.ID)}])
	}
	m.Domains = slices.DeleteFunc(m.Domains, func(d host.Domain) bool { return d.Ways == 0 && h.topology.CacheIDs })
	m.Classes = max(a.info.Closids-1-len(a.claims.Holders), 0)
	switch {
	case !h.topology.CacheIDs:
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

// describeRivals finds the other tools' groups that share ways with ours.
func (h *Host) describeRivals(m *host.Machine) {
	for _, group := range slices.Sorted(maps.Keys(h.survey.rivals)) {
		for i := range m.Domains {
			d := &m.Domains[i]
			if shared := h.survey.rivals[group][int(d.ID)] & d.Ways; shared != 0 {
				d.Contested |= shared
				m.Rivals = append(m.Rivals, group)
			}
		}
	}
	m.Rivals = slices.Compact(m.Rivals)
}
