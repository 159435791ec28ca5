package grant

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
)

// WithFixed puts the fixed classes before the groups that Assign has found.
func WithFixed(s model.Snapshot, grants model.Grants, planned model.Groups) model.Groups {
	if len(s.Fixed) == 0 {
		return planned
	}
	all := model.Groups{Of: map[model.WorkloadID]int{}}
	for class := range s.Fixed {
		all.Classes = append(all.Classes, classOf(s.Machine, s.FixedShares(class, grants)))
	}
	all.Classes = append(all.Classes, planned.Classes...)
	for id, class := range planned.Of {
		if class != host.NoClass {
			class += len(s.Fixed)
		}
		all.Of[id] = class
	}
	for i := range s.Workloads {
		if class, fixed := s.FixedClassOf(s.Workloads[i].Owner); fixed && !s.Workloads[i].Foreign {
			all.Of[s.Workloads[i].ID] = class
		}
	}
	return all
}

func classOf(m host.Machine, shares []host.Share) host.Class {
	class := host.Class{}
	for domain, share := range shares {
		class[m.Domains[domain].ID] = share
	}
	return class
}

// placed is some threads that go to one class.
type placed struct {
	model.Members
	class   int
	pin     model.Pin
	monitor host.MonitorID
}

// Layout places the present members of the fixed classes and of the workloads. The groups are those of WithFixed,
// and each of the monitored workloads gets a monitor group.
func Layout(s model.Snapshot, grants model.Grants, groups model.Groups, monitored Monitored) host.Layout {
	var all []placed
	for class, fixed := range s.Fixed {
		all = append(all, placed{Members: fixed.Members, class: class})
	}
	layout := host.Layout{Classes: groups.Classes, Default: defaultMasks(s, grants), Processes: map[host.ThreadID]host.Process{}}
	for i := range s.Workloads {
		w := &s.Workloads[i]
		class, grouped := groups.Of[w.ID]
		own := placed{Members: w.Members, class: class, pin: grants.Of[w.ID].Pin}
		if parent, has := monitored[w.ID]; has {
			own.class, own.monitor, grouped = parent, host.MonitorID(w.ID), true
		}
		untouched := model.CapabilitiesOf(s.Machine).Placement && own.pin.Empty() && own.monitor == 0
		if grouped && !untouched {
			all = append(all, own)
		}
	}
	if len(all) == 0 {
		return host.Layout{}
	}
	for _, process := range s.Strays {
		layout.Processes[process] = host.Process{Placement: host.Placement{Class: host.NoClass}}
	}
	place(layout, all)
	layout.Monitors = monitored.byMonitor()
	return layout
}

// place lets the later of two entries for a thread win, and a thread's own win over its process's.
func place(layout host.Layout, all []placed) {
	for _, p := range all {
		for _, process := range p.Processes {
			layout.Processes[process] = host.Process{Placement: host.Placement{Class: p.class, CPUs: p.pin.CPUs, Monitor: p.monitor}}
		}
		for _, t := range p.Outsiders {
			except(layout, t, host.Placement{Class: host.NoClass})
		}
	}
	for _, p := range all {
		for _, t := range p.Split {
			except(layout, t.ThreadRef, host.Placement{Class: p.class, CPUs: p.pin.Of(t.ThreadRef), Monitor: p.monitor})
		}
		for t, cpus := range p.pin.Threads {
			if slices.Contains(p.Processes, t.Process) && !slices.Contains(p.Outsiders, t) {
				except(layout, t, host.Placement{Class: p.class, CPUs: cpus, Monitor: p.monitor})
			}
		}
	}
}

// except places one thread apart from its process.
func except(layout host.Layout, t model.ThreadRef, at host.Placement) {
	p, known := layout.Processes[t.Process]
	if !known {
		p.Class = host.NoClass
	}
	if p.Of(t.TID) == at {
		return
	}
	if p.Threads == nil {
		p.Threads = map[int]host.Placement{}
	}
	p.Threads[t.TID] = at
	layout.Processes[t.Process] = p
}

// defaultMasks keeps the default group out of the reserved ways, where the grants do not narrow it further.
func defaultMasks(s model.Snapshot, grants model.Grants) map[host.DomainID]cbm.Mask {
	if len(s.Fixed) == 0 {
		return grants.Default
	}
	masks := map[host.DomainID]cbm.Mask{}
	for domain, whole := range s.WithoutFixed().Machine.Domains {
		if mask := grants.Mask(s.Machine, model.NoWorkload, domain); mask != whole.Ways {
			masks[whole.ID] = mask
		}
	}
	return masks
}
