package model

import (
	"cmp"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// FixedClass is the resctrl group of one rule's or pod's reservation and caps. It lies beneath every plan and
// experiment, and holds all of its members, busy or not.
type FixedClass struct {
	Owner   Owner
	Domains []FixedShare
	Members
}

// FixedShare is what a fixed class has of one domain. Each field is 0 where it sets no bound.
type FixedShare struct {
	Reserved cbm.Mask // all that it may fill, and nobody else may
	MaxWays  int
	Throttle int     // in the machine's BandwidthUnit
	Rate     float64 // bytes per second, to which the loop holds the class by lowering that throttle
}

// bound is what is left of a share that a plan offers. A cap keeps the highest ways, since probes start from the lowest.
func (f FixedShare) bound(offered host.Share) host.Share {
	share := host.Share{Mask: cmp.Or(f.Reserved, offered.Mask), Throttle: cmp.Or(offered.Throttle, f.Throttle)}
	if f.MaxWays > 0 && share.Mask.Count() > f.MaxWays {
		share.Mask = cbm.Run(share.Mask.End()-f.MaxWays, f.MaxWays)
	}
	if f.Throttle > 0 {
		share.Throttle = min(share.Throttle, f.Throttle)
	}
	return share
}

// Reserves reports whether the class has exclusive ways in any domain.
func (c FixedClass) Reserves() bool {
	return slices.ContainsFunc(c.Domains, func(f FixedShare) bool { return f.Reserved != 0 })
}

// FixedClassOf is an index into Fixed, and false for an owner that has no class.
func (s Snapshot) FixedClassOf(owner Owner) (int, bool) {
	index := slices.IndexFunc(s.Fixed, func(c FixedClass) bool { return c.Owner == owner })
	return index, index >= 0
}

// FixedShares is what the fixed class with that index gets beside the grants. A plan places a capped class by the
// grants of its members, within the caps. Without any, the class has what its caps leave of the default group's ways.
func (s Snapshot) FixedShares(class int, grants Grants) []host.Share {
	var members []Grant
	for i := range s.Workloads {
		if g, granted := grants.Of[s.Workloads[i].ID]; granted && s.Workloads[i].Owner == s.Fixed[class].Owner {
			members = append(members, g)
		}
	}
	slices.SortStableFunc(members, func(a, b Grant) int { return b.Rank - a.Rank })
	shares := make([]host.Share, len(s.Machine.Domains))
	for domain := range shares {
		offered := host.Share{Mask: grants.Mask(s.Machine, NoWorkload, domain)}
		if len(members) > 0 {
			running := slices.IndexFunc(members, func(g Grant) bool { return g.Spread[domain] > 0 })
			offered = members[max(running, 0)].Shares[domain]
		}
		shares[domain] = s.Fixed[class].Domains[domain].bound(offered)
	}
	return shares
}

// WithFixed is what the grants come to on the host: each listed member of a fixed class has the shares of that class.
func (s Snapshot) WithFixed(grants Grants) Grants {
	if len(s.Fixed) == 0 {
		return grants
	}
	result := grants.Clone()
	for class, fixed := range s.Fixed {
		shares := s.FixedShares(class, grants)
		for i := range s.Workloads {
			w := &s.Workloads[i]
			if w.Owner != fixed.Owner || w.Foreign {
				continue
			}
			g, granted := grants.Of[w.ID]
			if !granted {
				g = OpenGrant(s.Machine, *w)
			}
			g.Shares = shares
			result.Of[w.ID] = g
		}
	}
	return result
}

// WithoutFixed is the snapshot of a host on which no fixed class is in force. Its machine has all ways and classes.
func (s Snapshot) WithoutFixed() Snapshot {
	if len(s.Fixed) == 0 {
		return s
	}
	s.Machine.Domains = slices.Clone(s.Machine.Domains)
	s.Machine.Classes += len(s.Fixed)
	for _, class := range s.Fixed {
		for domain, share := range class.Domains {
			s.Machine.Domains[domain].Ways |= share.Reserved
		}
	}
	s.Fixed, s.Strays = nil, nil
	return s
}
