package grant

import (
	"maps"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

func TestMonitor(t *testing.T) {
	const none = host.NoClass
	for name, c := range map[string]struct {
		order         Order
		change        func(*model.Snapshot)
		earlier, want Monitored
	}{
		"those that share a class": {order: Order{Monitoring: MonitorClasses}, want: Monitored{2: 1, 3: 1}},
		"the default group's too":  {order: Order{Monitoring: MonitorDefaultGroup}, want: Monitored{2: 1, 3: 1, 4: none}},
		"none at all":              {earlier: Monitored{2: 1}},
		"not from under a monitor of CPUs": {
			Order{Monitoring: MonitorDefaultGroup}, func(s *model.Snapshot) { s.Machine.WatchesCPUs = true }, Monitored{4: none}, Monitored{2: 1, 3: 1},
		},
		"not a small, a new or an ignored one": {
			Order{Monitoring: MonitorDefaultGroup}, func(s *model.Snapshot) {
				s.Workloads[1].Demand, s.Workloads[2].Began, s.Workloads[3].Unmanaged = 0.3, s.At, "ignored"
			}, nil, Monitored{},
		},
		"the larger where ids are few": {
			Order{Monitoring: MonitorClasses}, func(s *model.Snapshot) { s.Machine.MonitorGroups, s.Workloads[2].Demand = 1, 2 }, nil, Monitored{3: 1},
		},
		"but one that has a group keeps it": {
			Order{Monitoring: MonitorClasses}, func(s *model.Snapshot) { s.Machine.MonitorGroups, s.Workloads[2].Demand = 1, 2 }, Monitored{2: 1}, Monitored{2: 1},
		},
		"an experiment makes none": {order: Order{Monitoring: MonitorClasses, Temporary: true}, earlier: Monitored{2: 1, 3: 0}, want: Monitored{2: 1}},
	} {
		s := hostOf(7, 0, 0, 0, 0)
		if c.change != nil {
			c.change(&s)
		}
		c.order.Grants = modeltest.Grants(s, masks{1: 0x7fe, 2: 0x1, 3: 0x1})
		if got := Monitor(s, c.order, model.Groups{Of: map[model.WorkloadID]int{1: 0, 2: 1, 3: 1}}, c.earlier); !maps.Equal(got, c.want) {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestFixedClassesComeFirstAndHoldIdleMembersToo(t *testing.T) {
	s, owner, idle := hostOf(6, 0, 0), model.Owner{Rule: 1}, host.ThreadID{PID: 9, TID: 9}
	s.Machine.Domains[0].Ways, s.Workloads[0].Owner = 0x7f8, owner
	members := model.Members{Processes: []host.ThreadID{s.Workloads[0].Processes[0], idle}}
	s.Fixed = []model.FixedClass{{Owner: owner, Domains: []model.FixedShare{{Reserved: 0x7}, {}}, Members: members}}
	grants := modeltest.Grants(s, masks{2: 0x8})
	layout := Layout(s, grants, WithFixed(s, grants, Assign(s, grants, model.Groups{}, false)), nil)
	classOf := func(process host.ThreadID) int { return layout.Of(process, process.TID).Class }
	if classOf(idle) != 0 || classOf(members.Processes[0]) != 0 || classOf(s.Workloads[1].Processes[0]) != 1 {
		t.Errorf("got %+v", layout.Processes)
	}
	if want := (host.Class{0: {Mask: 0x7}, 1: {Mask: 0x7ff}}); !maps.Equal(layout.Classes[0], want) || len(layout.Default) != 1 || layout.Default[0] != 0x7f8 {
		t.Errorf("got %+v", layout)
	}
}
