package controller

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// isolateHeavy gives the threads that miss most on each domain a class of their own, where a class and
// the ways can be spared. A throttle acts on a whole class, and the cache alone may have given them company.
func (c *Controller) isolateHeavy(free seats) seats {
	divided := maps.Clone(free)
	for domain, classes := range free.byDomain() {
		if !c.plan.promised && len(classes) < c.machine.Classes {
			maps.Copy(divided, splitHeavy(classes, c.machine.MinBits, c.machine.Domains[domain].Shareable))
		}
	}
	return divided
}

// splitHeavy returns new seats for one domain's classes, or none. The heavy threads get the fewest ways
// that are legal: from their old class, or else from the widest.
func splitHeavy(classes []class, minBits int, shareable cbm.Mask) seats {
	heaviest := slices.MaxFunc(membersOf(classes), func(a, b *thread) int { return cmp.Compare(a.rates.MPKI, b.rates.MPKI) })
	var groups [][]*thread
	var widths []int
	var donor int
	var shared cbm.Mask // the old class's I/O ways, which stay in one piece
	for _, one := range classes {
		members := one.members
		if slices.Contains(members, heaviest) {
			heavy := slices.DeleteFunc(slices.Clone(members), func(t *thread) bool { return t.rates.MPKI < heaviest.rates.MPKI/2 })
			members = slices.DeleteFunc(slices.Clone(members), func(t *thread) bool { return slices.Contains(heavy, t) })
			groups, widths = append(groups, heavy), append(widths, minBits)
			donor, shared = len(groups), one.Mask&shareable
		}
		groups, widths = append(groups, members), append(widths, one.Mask.Count())
	}
	if len(groups[donor]) == 0 {
		return nil
	}
	if widths[donor] < minBits+max(minBits, shared.Count()) {
		donor = slices.Index(widths, slices.Max(widths))
	}
	widths[donor] -= minBits
	split, low := seats{}, classes[0].Mask.Low()
	for i, members := range groups {
		if widths[i] < minBits || i > 0 && shareable.Straddles(low) {
			return nil
		}
		for _, t := range members {
			split[t] = seat{Seat: planner.Seat{Domain: classes[0].Domain, Mask: cbm.Run(low, widths[i])}}
		}
		low += widths[i]
	}
	return split
}
