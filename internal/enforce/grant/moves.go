package grant

import (
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Moves counts the steady threads and the pools that the pins take out of a domain.
func Moves(s model.Snapshot, grants model.Grants) int {
	moves := 0
	for _, w := range s.Workloads {
		pin := grants.Of[w.ID].Pin
		for _, t := range w.Busy {
			if cpus, pinned := pin.Threads[t.ThreadRef]; pinned && w.Steady && s.Machine.DomainOf(cpus) != t.Domain {
				moves++
			}
		}
		for domain, d := range s.Machine.Domains {
			if !pin.CPUs.Empty() && w.RunsIn(domain) && d.CPUs.And(pin.CPUs).Empty() {
				moves++
				break
			}
		}
	}
	return moves
}

// Crossing is a process whose running threads all go from one NUMA node to another.
type Crossing struct {
	Process   host.ThreadID
	From, To  int
	Homes     map[model.ThreadRef]int // the index of each thread's new domain
	Workloads []model.WorkloadID      // of those threads
}

// Crossings lists the processes whose memory should follow their pins.
func Crossings(s model.Snapshot, grants model.Grants) []Crossing {
	const none = -1
	m := s.Machine
	all, partial := map[host.ThreadID]Crossing{}, map[host.ThreadID]bool{}
	for _, w := range s.Workloads {
		for _, t := range w.Active {
			if w.Steady && t.Share < model.Trace {
				continue
			}
			c, known := all[t.Process]
			if !known {
				c = Crossing{Process: t.Process, From: none, To: none, Homes: map[model.ThreadRef]int{}}
			}
			domain := m.DomainOf(grants.Of[w.ID].Pin.Of(t.ThreadRef))
			if domain == model.NoDomain || t.Home == model.NoDomain || c.To != none && c.To != m.Domains[domain].Node {
				partial[t.Process] = true
				continue
			}
			c.To, c.Homes[t.ThreadRef], c.Workloads = m.Domains[domain].Node, domain, append(c.Workloads, w.ID)
			if m.Domains[t.Home].Node != c.To {
				c.From = m.Domains[t.Home].Node
			}
			all[t.Process] = c
		}
	}
	var crossings []Crossing
	for _, process := range slices.SortedFunc(maps.Keys(all), host.ThreadID.Compare) {
		if !partial[process] && all[process].From != none {
			crossings = append(crossings, all[process])
		}
	}
	return crossings
}
