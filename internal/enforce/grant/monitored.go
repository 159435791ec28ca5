package grant

import (
	"cmp"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Monitoring is which workloads may have a monitor group.
type Monitoring int

// Each includes the one before.
const (
	MonitorNone Monitoring = iota
	MonitorClasses
	MonitorDefaultGroup
)

// monitoredCPUs is the demand from which a workload is worth a monitoring id.
const monitoredCPUs = 0.5

// Monitored gives the class of each workload that has a monitor group.
type Monitored map[model.WorkloadID]int

func (m Monitored) byMonitor() map[host.MonitorID]int {
	if len(m) == 0 {
		return nil
	}
	classes := make(map[host.MonitorID]int, len(m))
	for id, class := range m {
		classes[host.MonitorID(id)] = class
	}
	return classes
}

// Monitor chooses the large workloads whose classes' own monitors would count others too. The grants and groups must
// include the fixed classes. A removed group's monitoring id is not free again until its cache lines have drained, so
// a workload keeps its group while it stays in its class, and an experiment makes none.
func Monitor(s model.Snapshot, order Order, groups model.Groups, earlier Monitored) Monitored {
	if order.Monitoring == MonitorNone || s.Machine.MonitorGroups == 0 {
		return nil
	}
	shares := sharers(order.Grants, groups)
	var keeping, joining []*model.Workload
	for i := range s.Workloads {
		w := &s.Workloads[i]
		class := classIn(groups, w.ID)
		was, has := earlier[w.ID]
		wanted := shares[w.ID]
		if class == host.NoClass {
			wanted = w.Managed() && order.Monitoring == MonitorDefaultGroup && !s.Machine.WatchesCPUs
		}
		switch {
		case has && was == class && (wanted || order.Temporary && class != host.NoClass):
			keeping = append(keeping, w)
		case wanted && !order.Temporary && w.Demand >= monitoredCPUs && !w.IsNew(s.At):
			joining = append(joining, w)
		}
	}
	slices.SortStableFunc(joining, func(a, b *model.Workload) int { return cmp.Compare(b.Demand, a.Demand) })
	chosen := slices.Concat(keeping, joining)
	monitored := Monitored{}
	for _, w := range chosen[:min(len(chosen), s.Machine.MonitorGroups)] {
		monitored[w.ID] = classIn(groups, w.ID)
	}
	return monitored
}

func classIn(groups model.Groups, id model.WorkloadID) int {
	if class, grouped := groups.Of[id]; grouped {
		return class
	}
	return host.NoClass
}

// sharers is the workloads that are expected in some domain with another of their group.
func sharers(grants model.Grants, groups model.Groups) map[model.WorkloadID]bool {
	first, shares := map[model.Slot]model.WorkloadID{}, map[model.WorkloadID]bool{}
	for id, class := range groups.Of {
		for domain, cpus := range grants.Of[id].Spread {
			slot := model.Slot{Class: class, Domain: domain}
			switch other, taken := first[slot]; {
			case cpus == 0:
			case taken:
				shares[id], shares[other] = true, true
			default:
				first[slot] = id
			}
		}
	}
	return shares
}
