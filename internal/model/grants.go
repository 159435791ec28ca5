package model

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Pin is where a workload may run. The zero value is no pin.
type Pin struct {
	CPUs    cpuset.Set               // for all of its threads
	Threads map[ThreadRef]cpuset.Set // for these, instead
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

// Equal reports whether both bind the same threads to the same CPUs.
func (p Pin) Equal(other Pin) bool {
	return p.CPUs == other.CPUs && maps.Equal(p.Threads, other.Threads)
}

// Of is one thread's CPUs, and empty if it is free.
func (p Pin) Of(t ThreadRef) cpuset.Set {
	if cpus, ok := p.Threads[t]; ok {
		return cpus
	}
	return p.CPUs
}

// Grant is what one workload gets.
type Grant struct {
	Shares []host.Share
	Spread []float64 // the CPUs that it is expected to use; where that is 0 its share is only a preference
	Pin    Pin
	Rank   int // where groups are too few, the higher rank gets its shares first
}

// OpenGrant gives the workload every way, and no pin.
func OpenGrant(m host.Machine, w Workload) Grant {
	g := Grant{Shares: make([]host.Share, len(m.Domains)), Spread: make([]float64, len(m.Domains))}
	for domain, d := range m.Domains {
		g.Shares[domain].Mask = d.Ways
		if w.RunsIn(domain) {
			g.Spread[domain] = w.Spread[domain]
		}
	}
	return g
}

// WithShare is the grant with another share of one domain.
func (g Grant) WithShare(domain int, share host.Share) Grant {
	g.Shares = slices.Clone(g.Shares)
	g.Shares[domain] = share
	return g
}

// Equal reports whether both give the same, and expect the workload in the same domains.
func (g Grant) Equal(other Grant) bool {
	sameDomains := slices.EqualFunc(g.Spread, other.Spread, func(a, b float64) bool { return (a > 0) == (b > 0) })
	return sameDomains && slices.Equal(g.Shares, other.Shares) && g.Pin.Equal(other.Pin)
}

// Grants is all that a plan or an experiment gives. A workload without a grant stays in the default group, and
// the zero value is the host left alone.
type Grants struct {
	Of      map[WorkloadID]Grant
	Default map[host.DomainID]cbm.Mask // the default group's mask, where it is to shrink
}

// Empty reports whether the host is left alone.
func (g Grants) Empty() bool { return len(g.Of) == 0 }

// Equal reports whether both come to the same groups and pins.
func (g Grants) Equal(other Grants) bool {
	return maps.EqualFunc(g.Of, other.Of, Grant.Equal) && maps.Equal(g.Default, other.Default)
}

// Clone returns grants whose maps the caller may change.
func (g Grants) Clone() Grants {
	clone := Grants{Of: make(map[WorkloadID]Grant, len(g.Of)), Default: maps.Clone(g.Default)}
	maps.Copy(clone.Of, g.Of)
	return clone
}

// Opened gives the same workloads every way, and no pin. The host then runs as if it were left alone, while
// the workloads stay in their groups.
func (g Grants) Opened(s Snapshot) Grants {
	open := Grants{Of: make(map[WorkloadID]Grant, len(g.Of))}
	for id := range g.Of {
		if w, listed := s.Workload(id); listed {
			open.Of[id] = OpenGrant(s.Machine, w)
		}
	}
	return open
}

// Mask is the ways that the workload may fill in the domain.
func (g Grants) Mask(m host.Machine, id WorkloadID, domain int) cbm.Mask {
	if own, granted := g.Of[id]; granted {
		return own.Shares[domain].Mask
	}
	d := m.Domains[domain]
	return cmp.Or(g.Default[d.ID], d.Ways)
}

// Pins reports whether the workload has a pin.
func (g Grants) Pins(id WorkloadID) bool { return !g.Of[id].Pin.Empty() }

// Pinned lists the workloads that have a pin, oldest first.
func (g Grants) Pinned() []WorkloadID {
	var pinned []WorkloadID
	for id, own := range g.Of {
		if !own.Pin.Empty() {
			pinned = append(pinned, id)
		}
	}
	slices.Sort(pinned)
	return pinned
}

// Throttled reports whether any class has a bandwidth limit.
func (g Grants) Throttled() bool {
	for _, own := range g.Of {
		if slices.ContainsFunc(own.Shares, func(share host.Share) bool { return share.Throttle > 0 }) {
			return true
		}
	}
	return false
}

// Groups says which resctrl group each workload is in, and what that group gets.
type Groups struct {
	Classes []host.Class
	Of      map[WorkloadID]int // an index into Classes, or host.NoClass
}

// Alone reports whether the grants expect no other workload of the same group in the domain.
func (g Groups) Alone(grants Grants, part Part) bool {
	for other, class := range g.Of {
		own, granted := grants.Of[other]
		if granted && other != part.Workload && class == g.Of[part.Workload] && own.Spread[part.Domain] > 0 {
			return false
		}
	}
	return true
}

// Slot is one group in the domain with that index.
type Slot struct{ Class, Domain int }

// Usage is what the monitors have shown of a slot. What is not known is negative.
type Usage struct {
	Occupancy      int64
	BytesPerSecond float64
}
