package grant

import (
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Applier is the fourth stage of the loop: it puts grants in force, and knows which group is whose.
type Applier struct {
	host    host.Host
	machine host.Machine

	inForce    *Set
	groups     Groups
	temporary  bool
	generation int
	synced     bool // the host has the layout of these

	lasting       *Set // the last grants that were not an experiment's own
	lastingGroups Groups
	classes       int // that those groups were chosen from
	readings      map[Slot]Reading
	readAt        time.Time
}

// NewApplier has applied nothing yet.
func NewApplier(h host.Host) *Applier { return &Applier{host: h, synced: true} }

// InForce is the grants that were last applied.
func (a *Applier) InForce() *Set { return a.inForce }

// Holds reports whether the grants are some, and have been applied.
func (a *Applier) Holds(s *Set) bool { return s != nil && a.lasting == s && len(a.groups.Of) > 0 }

// Forget drops what was known by domain index.
func (a *Applier) Forget() { a.lasting, a.lastingGroups, a.readings = nil, Groups{}, nil }

// Groups is those of a plan's grants, in force or not. They stay the same while the grants do.
func (a *Applier) Groups(m host.Machine, s *Set) Groups {
	if s != a.lasting || m.Classes != a.classes {
		a.lasting, a.lastingGroups, a.classes, a.readings = s, s.Assign(m, a.groups, false), m.Classes, nil
	}
	return a.lastingGroups
}

// Apply does nothing while the grants and the generation of the workloads' members stay the same.
func (a *Applier) Apply(m host.Machine, s *Set, temporary bool, generation int) error {
	if a.synced && s == a.inForce && (s == nil || temporary == a.temporary && generation == a.generation && m.Classes == a.machine.Classes) {
		return nil
	}
	var groups Groups
	switch {
	case s == nil:
	case temporary && s != a.lasting:
		groups = s.Assign(m, a.groups, true)
	default:
		if groups = a.Groups(m, s); temporary && len(a.groups.Classes) > len(groups.Classes) {
			groups.Classes = slices.Concat(groups.Classes, a.groups.Classes[len(groups.Classes):min(len(a.groups.Classes), m.Classes)])
		}
	}
	if s != a.inForce {
		a.readAt = a.host.Now()
	}
	err := a.host.Apply(groups.Layout(s))
	if a.machine, a.inForce, a.temporary, a.generation, a.synced = m, s, temporary, generation, err == nil; err != nil {
		return fmt.Errorf("apply the layout: %w", err)
	}
	a.groups = groups
	return nil
}

// Usage implements experiment.Monitors.
func (a *Applier) Usage(w *observe.Workload, domain int) (usage host.Usage, alone bool) {
	class, grouped := a.groups.Of[w]
	if !grouped || class == host.NoClass {
		return host.Usage{Occupancy: -1}, false
	}
	return a.host.Usage(class, a.machine.Domains[domain].ID), a.groups.Alone(a.inForce, w, domain)
}

// Alone reports whether no other workload of the same group is expected in the domain.
func (g Groups) Alone(s *Set, w *observe.Workload, domain int) bool {
	for other, class := range g.Of {
		if other != w && class == g.Of[w] && s.Of[other].Spread[domain] > 0 {
			return false
		}
	}
	return true
}

// Traffic implements experiment.Monitors.
func (a *Applier) Traffic(domain int) (sum uint64) {
	for class := host.NoClass; class < len(a.groups.Classes); class++ {
		sum += a.host.Usage(class, a.machine.Domains[domain].ID).Traffic
	}
	return sum
}

// Slot is one group in the domain with that index.
type Slot struct{ Class, Domain int }

// Reading is what the monitors said of a slot. What is not known is negative.
type Reading struct {
	Occupancy      int64
	BytesPerSecond float64

	traffic uint64
	at      time.Time
}

// Readings is the latest for the slots that a plan's workloads run in. It reads them again every few seconds
// while the plan is undisturbed. Each reading waits for a CPU of its domain, so many are read less often.
func (a *Applier) Readings(s *Set, now time.Time) map[Slot]Reading {
	const soonest, every, perSlot = time.Second, 4 * time.Second, 200 * time.Millisecond
	wait := max(every, time.Duration(len(a.readings))*perSlot)
	if a.readings == nil {
		wait = soonest
	}
	if s != a.inForce || a.temporary || !a.synced || now.Sub(a.readAt) < wait {
		return a.readings
	}
	was := a.readings
	a.readings, a.readAt = map[Slot]Reading{}, now
	for w, class := range a.groups.Of {
		for domain, cpus := range s.Of[w].Spread {
			slot := Slot{class, domain}
			if _, read := a.readings[slot]; read || cpus == 0 || class == host.NoClass {
				continue
			}
			usage := a.host.Usage(class, a.machine.Domains[domain].ID)
			r := Reading{Occupancy: usage.Occupancy, BytesPerSecond: -1, traffic: usage.Traffic, at: now}
			if last := was[slot]; last.traffic > 0 && r.traffic >= last.traffic && now.Sub(last.at) < 2*wait {
				r.BytesPerSecond = float64(r.traffic-last.traffic) / now.Sub(last.at).Seconds()
			}
			a.readings[slot] = r
		}
	}
	return a.readings
}
