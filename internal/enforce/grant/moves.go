package grant

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// domainOf is the index of the first domain that the thread's pin names, or NoDomain if it has none.
func (s *Set) domainOf(m host.Machine, t *observe.Thread) int {
	g, _ := s.Get(t.Workload())
	return slices.IndexFunc(m.Domains, func(d host.Domain) bool { return !d.CPUs.And(g.Pin.Of(t)).Empty() })
}

// Moves counts the steady threads and the pools that the pins take out of a domain.
func (s *Set) Moves(m host.Machine) (moves int) {
	for w := range s.Pinned() {
		pin := s.Of[w].Pin
		for t := range pin.Threads {
			if w.Steady && s.domainOf(m, t) != t.Domain {
				moves++
			}
		}
		for domain, d := range m.Domains {
			if !pin.CPUs.Empty() && w.Spread[domain] > observe.Trace*w.Demand && d.CPUs.And(pin.CPUs).Empty() {
				moves++
				break
			}
		}
	}
	return moves
}

// Crossing is a process whose running threads all go from one NUMA node to another.
type Crossing struct {
	Process  *observe.Process
	From, To int
	Threads  map[*observe.Thread]int // the index of each one's new domain
}

// Crossings lists the processes whose memory should follow their pins.
func (s *Set) Crossings(snapshot observe.Snapshot) (crossings []Crossing) {
	m, byProcess := snapshot.Machine, map[*observe.Process][]*observe.Thread{}
	var processes []*observe.Process
	for _, w := range snapshot.Listed {
		for _, t := range w.Active {
			if byProcess[t.Process] == nil {
				processes = append(processes, t.Process)
			}
			if t.Share >= observe.Trace || !w.Steady {
				byProcess[t.Process] = append(byProcess[t.Process], t)
			}
		}
	}
	for _, p := range slices.Compact(processes) {
		c, whole := Crossing{Process: p, From: -1, To: -1, Threads: map[*observe.Thread]int{}}, true
		for _, t := range byProcess[p] {
			domain := s.domainOf(m, t)
			if whole = domain != observe.NoDomain && t.Home != observe.NoDomain && (c.To < 0 || c.To == m.Domains[domain].Node); !whole {
				break
			}
			if c.To, c.Threads[t] = m.Domains[domain].Node, domain; m.Domains[t.Home].Node != c.To {
				c.From = m.Domains[t.Home].Node
			}
		}
		if whole && c.From >= 0 {
			crossings = append(crossings, c)
		}
	}
	return crossings
}
