package enforce

import (
	"errors"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// monitorsOf lists the layout's monitor groups in a fixed order.
func monitorsOf(layout host.Layout) []resctrl.Membership {
	var groups []resctrl.Membership
	for _, id := range slices.Sorted(maps.Keys(layout.Monitors)) {
		groups = append(groups, membershipOf(host.Placement{Class: layout.Monitors[id], Monitor: id}))
	}
	return groups
}

// keepMonitors removes all of our monitor groups but those. With orphans it also looks for any that this run did not make.
func (e *Enforcer) keepMonitors(v *view, wanted []resctrl.Membership, orphans bool) error {
	if !v.mounted {
		return nil
	}
	if e.monitors == nil || e.monitors.FS != v.resctrl {
		fresh, err := v.resctrl.MonitorGroups()
		if err != nil {
			return err
		}
		e.monitors = fresh
	}
	err := e.monitors.Keep(wanted)
	if orphans {
		err = errors.Join(err, e.monitors.RemoveOrphans())
	}
	return err
}

// makeMonitors returns those that exist. One for which the kernel has no monitoring id is only a figure less.
func (e *Enforcer) makeMonitors(wanted []resctrl.Membership) []resctrl.Membership {
	return slices.DeleteFunc(slices.Clone(wanted), func(group resctrl.Membership) bool {
		err := e.monitors.Ensure(group)
		if err != nil {
			e.log.Debug("a workload goes without a monitor group", "error", err)
		}
		return err != nil
	})
}

// MonitorUsage is empty for a monitor group that does not exist.
func (e *Enforcer) MonitorUsage(id host.MonitorID) map[host.DomainID]host.Usage {
	if e.monitors == nil {
		return nil
	}
	return e.monitors.Read(resctrl.MonitorName(id))
}
