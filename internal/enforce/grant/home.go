package grant

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Whereabouts is where some threads of each workload ran last, as a model.Window has it.
type Whereabouts = map[model.WorkloadID][]model.Thread

// Homeward is the way from some grants to the next: those, with pins that take threads back to where they ran
// before they were pinned, since the scheduler would leave them where they are. It is empty if no thread has to move.
// Steady threads that are at home stay pinned meanwhile, or a core that falls idle would pull them away.
func Homeward(s model.Snapshot, was, next model.Grants, threads Whereabouts) model.Grants {
	if !slices.ContainsFunc(was.Pinned(), func(id model.WorkloadID) bool { return !next.Pins(id) && s.Manages(id) }) {
		return model.Grants{}
	}
	m := s.Machine
	home, needed := next.Clone(), false
	for _, w := range s.Managed() {
		lifted := was.Pins(w.ID)
		displaceable := w.Steady && w.WhyUnpinnable(m) == ""
		if next.Pins(w.ID) || !lifted && !displaceable {
			continue
		}
		away := slices.ContainsFunc(threads[w.ID], func(t model.Thread) bool { return t.Domain != t.Home })
		needed = needed || away
		if !away && (!lifted || !w.Steady) {
			continue
		}
		g, granted := next.Of[w.ID]
		if !granted {
			g = model.OpenGrant(m, w)
		}
		g.Pin = homePin(m, threads[w.ID])
		home.Of[w.ID] = g
	}
	if !needed {
		return model.Grants{}
	}
	return home
}

func homePin(m host.Machine, threads []model.Thread) model.Pin {
	pin := model.Pin{Threads: map[model.ThreadRef]cpuset.Set{}}
	for _, t := range threads {
		if t.Home != model.NoDomain && t.Allowed.Covers(m.Domains[t.Home].CPUs) {
			pin.Threads[t.ThreadRef] = m.Domains[t.Home].CPUs
		}
	}
	return pin
}

// Arrived reports whether nearly all threads are where their pins want them. A sleeping thread moves only as it wakes.
func Arrived(grants model.Grants, threads Whereabouts) bool {
	const stragglers = 0.1
	away, all := 0.0, 0.0
	for id, members := range threads {
		for _, t := range members {
			cpus, pinned := grants.Of[id].Pin.Threads[t.ThreadRef]
			if !pinned {
				continue
			}
			all++
			if !cpus.Has(t.CPU) {
				away++
			}
		}
	}
	return away <= stragglers*all
}
