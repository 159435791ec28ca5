package grant

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Layout places the present members of the workloads.
func Layout(s model.Snapshot, grants model.Grants, groups model.Groups) host.Layout {
	if len(groups.Of) == 0 {
		return host.Layout{}
	}
	layout := host.Layout{Classes: groups.Classes, Default: grants.Default, Processes: map[host.ThreadID]host.Process{}}
	grouped := slices.DeleteFunc(s.Managed(), func(w model.Workload) bool {
		_, ok := groups.Of[w.ID]
		return !ok
	})
	for _, w := range grouped {
		for _, process := range w.Processes {
			layout.Processes[process] = host.Process{Placement: host.Placement{Class: groups.Of[w.ID], CPUs: grants.Of[w.ID].Pin.CPUs}}
		}
		for _, t := range w.Outsiders {
			except(layout, t, host.Placement{Class: host.NoClass})
		}
	}
	for _, w := range grouped {
		class, pin := groups.Of[w.ID], grants.Of[w.ID].Pin
		for _, t := range w.Split {
			except(layout, t.ThreadRef, host.Placement{Class: class, CPUs: pin.Of(t.ThreadRef)})
		}
		for t, cpus := range pin.Threads {
			if slices.Contains(w.Processes, t.Process) && !slices.Contains(w.Outsiders, t) {
				except(layout, t, host.Placement{Class: class, CPUs: cpus})
			}
		}
	}
	return layout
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
