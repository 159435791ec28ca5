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
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// allocation is what resctrl allows just now.
type allocation struct {
	info     resctrl.Info
	claims   resctrl.Claims
	schemata resctrl.Schemata // the default group's, as it would be without us
}

// Machine implements controller.Host. It reads everything afresh that others can change.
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
	h.cpusets = h.Proc.Cpusets(mounts, online)
	quiet := h.topology.Isolated.Or(h.topology.Tickless).Or(h.cpusets.Isolated())
	if err := h.countOn(online.Minus(quiet)); err != nil {
		return host.Machine{}, err
	}
	a, err := h.readAllocation(mounts)
	h.reserved = quiet.Or(a.claims.CPUs)
	m := h.describeDomains()
	if err != nil {
		m.Obstacle = err.Error()
	} else {
		h.describeAllocation(&m, a)
	}
	h.describeCounters(&m)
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
	if a.info, err = mount.Info(); err != nil {
		return a, err
	}
	if a.claims, err = mount.Claims(a.info); err != nil {
		return a, err
	}
	if a.schemata, err = mount.Schemata(resctrl.Default); err == nil && h.Enforcer != nil {
		a.schemata = h.Enforcer.Original(a.schemata)
	}
	return a, err
}

// describeDomains gives the cache as sysfs has it, which is enough for a dry run.
func (h *Host) describeDomains() host.Machine {
	m := host.Machine{MinBits: 1}
	if h.topology.Sockets {
		m.Notes = append(m.Notes, "sysfs shows no L3 cache, so each socket counts as one domain")
	}
	for _, found := range h.topology.Domains {
		d := host.Domain{ID: found.ID, Node: found.Node, CPUs: found.CPUs.Minus(h.reserved)}
		for _, core := range found.Cores {
			if core = core.Minus(h.reserved); !core.Empty() {
				d.Cores = append(d.Cores, core)
			}
		}
		if m.Ways == 0 && found.Ways > 0 && found.Ways <= cbm.MaxWays {
			m.Ways, m.WayBytes = found.Ways, found.Bytes/int64(found.Ways)
		}
		if d.Ways = cbm.Run(0, m.Ways); !d.CPUs.Empty() {
			m.Domains = append(m.Domains, d)
		}
	}
	return m
}

// describeAllocation joins the domains to resctrl by cache id. Our classes stay within the default
// group's ways, because that is how libvirt and pqos users set ways aside without marking them exclusive.
func (h *Host) describeAllocation(m *host.Machine, a allocation) {
	m.Ways, m.MinBits, m.Bandwidth = a.info.Full.Count(), a.info.MinBits, a.info.Bandwidth
	m.WayBytes = slices.MaxFunc(h.topology.Domains, func(a, b topology.Domain) int { return int(a.Bytes - b.Bytes) }).Bytes / int64(m.Ways)
	if h.Enforcer != nil { // otherwise there is no group of ours to read
		m.Occupancy, m.Traffic = a.info.Occupancy, a.info.Traffic
	}
	for i := range m.Domains {
		d := &m.Domains[i]
		d.Ways = (a.schemata.Ways(a.info, d.ID) &^ a.claims.Exclusive[d.ID]).LongestRun()
		if d.Ways.Count() < m.MinBits {
			d.Ways = 0
		}
		d.Shareable = a.info.Shareable & d.Ways
		d.Throttle = int(a.schemata[resctrl.Slot{Resource: resctrl.MB, Domain: d.ID}])
	}
	m.Domains = slices.DeleteFunc(m.Domains, func(d host.Domain) bool { return d.Ways == 0 && !h.topology.Sockets })
	m.Classes = max(a.info.Closids-1-len(a.claims.Holders), 0)
	exhausted := time.Since(h.refused) < exhaustionTime
	switch {
	case h.topology.Sockets:
		m.Obstacle = "sysfs shows no L3 cache ids, so resctrl's domains cannot be matched to CPUs"
	case m.Classes == 0:
		m.Obstacle = fmt.Sprintf("no class is free: all %d are held by %s; remove a group that is not needed",
			a.info.Closids-1, strings.Join(a.claims.Holders, ", "))
	case exhausted && h.ceiling == 0:
		m.Obstacle = resctrl.ErrExhausted.Error() + "; remove a monitor group that is not needed"
	case len(m.Domains) == 0:
		m.Obstacle = "every CPU or every way is isolated or belongs to another tool's group"
	case exhausted:
		m.Classes = min(m.Classes, h.ceiling)
	}
}
