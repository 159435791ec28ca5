package planner

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// assignments turns the present state into masks.
func (s *search) assignments() []Assignment {
	assignments := make([]Assignment, len(s.threads))
	for _, d := range s.domains {
		low := d.Ways.Low()
		for _, c := range s.arrange(d, s.widths(d)) {
			for _, t := range c.members {
				assignments[t.index] = Assignment{Domain: d.index, Mask: cbm.Run(low, c.rating.width)}
			}
			low += c.rating.width
		}
	}
	return assignments
}

// arrange improves a legal order of d's classes by moving one class at a time.
func (s *search) arrange(d *domain, order []*class) []*class {
	best := s.merit(d, order)
	consider := func(trial []*class) bool {
		merit := s.merit(d, trial)
		better := merit > best+1e-9
		if better {
			order = slices.Clone(trial)
			best = merit
		}
		return better
	}
	trial := slices.Clone(order)
	slices.SortStableFunc(trial, func(a, b *class) int { return a.was.End() - b.was.End() })
	consider(trial)
	for improved := true; improved; {
		improved = false
		for from := range order {
			for to := range order {
				copy(trial, order)
				trial = slices.Insert(slices.Delete(trial, from, from+1), to, order[from])
				if consider(trial) {
					improved = true
				}
			}
		}
	}
	return order
}

// merit ranks orders: first by who gets the longest run of I/O ways, then by the ways and masks
// that classes keep, then by who gets the other I/O ways.
func (s *search) merit(d *domain, order []*class) float64 {
	// The weights set that ranking. A way that a class keeps counts 1.
	const longestRunWeight, sameMaskWeight, otherIOWeight = 1e4, 0.5, 0.01
	merit, low := 0.0, d.Ways.Low()
	for _, c := range order {
		mask := cbm.Run(low, c.rating.width)
		if !d.mayHold(mask) {
			return math.Inf(-1)
		}
		low += c.rating.width
		merit += float64((mask & c.was).Count())
		if mask == c.was {
			merit += sameMaskWeight
		}
		if mask&d.io.run != 0 {
			merit -= longestRunWeight * c.rating.ioSensitivity / s.unit
		}
		merit -= otherIOWeight * c.rating.ioSensitivity / s.unit * float64((mask & d.Shareable).Count())
	}
	return merit
}

// mayHold reports whether mask is a run of d's ways that splits no run of shareable ones.
func (d *domain) mayHold(mask cbm.Mask) bool {
	inside, outside := mask&d.Shareable, d.Ways&^mask&d.Shareable
	splitsRun := (inside<<1|inside>>1)&outside != 0
	return mask.Contiguous() && mask&^d.Ways == 0 && !splitsRun
}
