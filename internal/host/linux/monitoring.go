package linux

import (
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// maxMonitorGroups bounds the cost of reading them, which waits for a CPU of each domain for each counter.
const maxMonitorGroups = 16

// surveyMonitors takes the monitors for absent where each sees one node of its cache. Under sub-NUMA clustering the
// hardware divides the monitoring ids among the nodes, until a kernel that knows of it has them shared.
func (h *Host) surveyMonitors() {
	s := &h.survey
	if !s.info.Occupancy && !s.info.Traffic {
		return
	}
	missesNodes := func(d topology.Domain) bool { return d.Slices > 1 && !h.mount.SumsNodes(d.ID) }
	s.monitorsMissNodes = slices.ContainsFunc(h.topology.Domains, missesNodes)
	if s.monitorsMissNodes {
		s.info.Occupancy, s.info.Traffic = false, false
	}
	if s.info.Traffic {
		s.unassigned = h.mount.WhyUnassigned()
	}
}

// describeMonitoring leaves other tools half of the monitoring ids that every class and their own groups leave.
func (h *Host) describeMonitoring(m *host.Machine, a allocation) {
	if h.Enforcer == nil { // Then there is no group of ours to read.
		return
	}
	m.Occupancy, m.Traffic = a.info.Occupancy, a.info.Traffic
	m.WatchesCPUs = len(h.survey.monitors.OnCPUs) > 0
	if (m.Occupancy || m.Traffic) && time.Since(h.refused) >= exhaustionTime {
		spare := a.info.MonitorIDs - a.info.Closids - h.survey.monitors.Groups
		m.MonitorGroups = min(max(spare/2, 0), maxMonitorGroups)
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
		room = min(room, h.groupsAtRefusal)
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
	if room == 0 || !h.refused.IsZero() { // While the count leaves some, it is believed only once the kernel has refused a group.
		m.Classes = room
	}
}
