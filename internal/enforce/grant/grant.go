// Package grant is what a plan or an experiment gives each workload, and turns that into groups and pins.
package grant

import (
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Pin is where a workload may run. The zero value is no pin.
type Pin struct {
	CPUs    cpuset.Set                     // for all of its threads
	Threads map[*observe.Thread]cpuset.Set // for these, instead
}

// Union is every CPU that the pin names.
func (p Pin) Union() cpuset.Set {
	union := p.CPUs
	for _, cpus := range p.Threads {
		union = union.Or(cpus)
	}
	return union
}

// Empty reports whether the pin binds no thread.
func (p Pin) Empty() bool { return p.CPUs.Empty() && len(p.Threads) == 0 }

// Of is one thread's CPUs, and empty if it is free.
func (p Pin) Of(t *observe.Thread) cpuset.Set {
	if cpus, ok := p.Threads[t]; ok {
		return cpus
	}
	return p.CPUs
}

// Grant is what one workload gets. Its slices are by domain index.
type Grant struct {
	Shares []host.Share
	Spread []float64 // the CPUs that it is expected to use; where that is 0 its share is only a preference
	Pin    Pin
	Rank   int // where groups are too few, the higher rank gets its shares first
}

// Equal disregards the expected CPUs and the rank.
func (g Grant) Equal(other Grant) bool {
	return slices.Equal(g.Shares, other.Shares) && g.Pin.CPUs == other.Pin.CPUs && maps.Equal(g.Pin.Threads, other.Pin.Threads)
}

// Set is all that is granted. Once in force it is not changed. A nil Set is the host left alone.
type Set struct {
	Of      map[*observe.Workload]Grant
	Default map[int]cbm.Mask // the default group's mask by domain ID, where it is to shrink
}

// Open grants each workload every way, and no pin. The host then runs as if it were left alone, while
// the workloads stay in their groups.
func Open(m host.Machine, workloads []*observe.Workload) *Set {
	set := &Set{Of: make(map[*observe.Workload]Grant, len(workloads))}
	for _, w := range workloads {
		g := Grant{Shares: make([]host.Share, len(m.Domains)), Spread: w.Spread}
		for i, d := range m.Domains {
			g.Shares[i].Mask = d.Ways
		}
		set.Of[w] = g
	}
	return set
}

// Over returns a copy of s that may be changed, with open grants for the workloads that s lacks.
func (s *Set) Over(m host.Machine, workloads []*observe.Workload) *Set {
	set := Open(m, workloads)
	if s == nil {
		return set
	}
	set.Default = maps.Clone(s.Default)
	for w := range set.Of {
		if g, ok := s.Of[w]; ok {
			g.Shares = slices.Clone(g.Shares)
			set.Of[w] = g
		}
	}
	return set
}

// Get is false for a workload without a grant.
func (s *Set) Get(w *observe.Workload) (Grant, bool) {
	if s == nil {
		return Grant{}, false
	}
	g, ok := s.Of[w]
	return g, ok
}

// Pinned is the workloads that have a pin.
func (s *Set) Pinned() map[*observe.Workload]bool {
	pinned := map[*observe.Workload]bool{}
	if s != nil {
		for w, g := range s.Of {
			if !g.Pin.Empty() {
				pinned[w] = true
			}
		}
	}
	return pinned
}

// LiftedBy is the workloads that have a pin here, and none under the next grants.
func (s *Set) LiftedBy(next *Set) map[*observe.Workload]bool {
	lifted := s.Pinned()
	for w := range next.Pinned() {
		delete(lifted, w)
	}
	return lifted
}

// Throttled reports whether any class of the domain has a bandwidth limit. NoDomain asks about all.
func (s *Set) Throttled(domain int) bool {
	if s != nil {
		for _, g := range s.Of {
			for i, share := range g.Shares {
				if share.Throttle > 0 && (i == domain || domain == observe.NoDomain) {
					return true
				}
			}
		}
	}
	return false
}

// Homeward returns s with pins that take threads back to where they ran before the moved workloads were
// pinned, since the scheduler would leave them where they are. It is nil if no thread has to move.
// Their steady threads that are at home stay pinned meanwhile, or a core that falls idle would pull them away.
func (s *Set) Homeward(m host.Machine, moved map[*observe.Workload]bool) *Set {
	const most = 256 // threads of one workload; the scheduler spreads a larger pool by itself
	set, needed := &Set{Of: maps.Clone(s.Of), Default: s.Default}, false
	for w, g := range s.Of {
		if len(moved) == 0 || !g.Pin.Empty() || !moved[w] && (!w.Steady || w.WhyUnpinnable(m) != "") {
			continue
		}
		threads := w.Busy
		if !w.Steady {
			threads = w.Threads()
		}
		away := slices.ContainsFunc(threads, func(t *observe.Thread) bool { return t.Domain != t.Home })
		if needed = needed || away; !away && (!moved[w] || !w.Steady) {
			continue
		}
		g.Pin.Threads = map[*observe.Thread]cpuset.Set{}
		for _, t := range threads[:min(len(threads), most)] {
			if t.Home != observe.NoDomain && t.Allowed.Covers(m.Domains[t.Home].CPUs) {
				g.Pin.Threads[t] = m.Domains[t.Home].CPUs
			}
		}
		set.Of[w] = g
	}
	if !needed {
		return nil
	}
	return set
}
