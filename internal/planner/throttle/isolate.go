package throttle

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
)

// isolateHeavy gives the workloads that miss most in each domain a class of their own, where a class and
// the ways can be spared. A throttle acts on a whole class, and the cache alone may have given them company.
func (p *probe) isolateHeavy(free model.Grants) model.Grants {
	divided := free.Clone()
	for domain, classes := range p.classes(free) {
		if !p.Plan.HasMinWays && len(classes) < p.machine.Classes {
			for _, c := range splitHeavy(classes, p.machine.MinBits, p.machine.Domains[domain].Shareable) {
				c.give(divided, host.Share{Mask: c.mask})
			}
		}
	}
	return divided
}

// splitHeavy returns new classes for one domain, or none. The heavy workloads get the fewest ways
// that are legal: from their old class, or else from the widest.
func splitHeavy(classes []class, minBits int, shareable cbm.Mask) []class {
	heaviest := classes[0].members[0]
	for _, one := range classes {
		for _, w := range one.members {
			if w.Rates.MPKI > heaviest.Rates.MPKI {
				heaviest = w
			}
		}
	}
	var groups [][]model.Workload
	var widths []int
	var donor int
	var shared cbm.Mask // the old class's I/O ways, which stay in one piece
	for _, one := range classes {
		members := one.members
		if slices.ContainsFunc(members, func(w model.Workload) bool { return w.ID == heaviest.ID }) {
			isHeavy := func(w model.Workload) bool { return w.Rates.MPKI >= heaviest.Rates.MPKI/2 }
			heavy := slices.DeleteFunc(slices.Clone(members), func(w model.Workload) bool { return !isHeavy(w) })
			members = slices.DeleteFunc(slices.Clone(members), isHeavy)
			groups, widths = append(groups, heavy), append(widths, minBits)
			donor, shared = len(groups), one.mask&shareable
		}
		groups, widths = append(groups, members), append(widths, one.mask.Count())
	}
	if len(groups[donor]) == 0 {
		return nil
	}
	if widths[donor] < minBits+max(minBits, shared.Count()) {
		donor = slices.Index(widths, slices.Max(widths))
	}
	widths[donor] -= minBits
	var split []class
	low := classes[0].mask.Low()
	for i, members := range groups {
		if widths[i] < minBits || i > 0 && shareable.Straddles(low) {
			return nil
		}
		split, low = append(split, class{classes[0].domain, cbm.Run(low, widths[i]), members}), low+widths[i]
	}
	return split
}
