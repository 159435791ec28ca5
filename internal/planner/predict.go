package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// Predict applies the sharing model to assignments, one for each thread of p. Masks may overlap.
// A thread in no domain is left out: its speed and ways are 0.
func Predict(p Problem, assignments []Assignment) Prediction {
	prediction := Prediction{Speeds: make([]float64, len(p.Threads)), Ways: make([]float64, len(p.Threads))}
	for _, sharers := range shareDomains(p, assignments) {
		for _, s := range sharers {
			speed := s.cpu * s.speed(s.holds)
			prediction.Speeds[s.index], prediction.Ways[s.index] = speed, s.holds
			prediction.Throughput += s.work(speed)
			prediction.Worst = max(prediction.Worst, 1/speed)
		}
	}
	return prediction
}

// Score is the objective for threads at these speeds. It is 1 where each runs as if it were alone.
func (o Objective) Score(threads []Thread, speeds []float64) float64 {
	var sum, weights, worst float64
	for i, t := range threads {
		weight, demand := cmp.Or(t.Weight, 1), cmp.Or(t.Demand, 1)
		sum += weight * demand * speeds[i]
		weights += weight * demand
		worst = max(worst, WeightedSlowdown(weight, min(speeds[i], 1)))
	}
	if o == Fairness {
		return 1 / worst
	}
	return sum / weights
}

// sharer is a thread in the model of one domain.
type sharer struct {
	response
	index    int
	mask     cbm.Mask
	cpu      float64 // share of its demand that it gets
	lifetime float64 // mean over its ways
	holds    float64 // its occupancy, in ways
}

// shareDomains lists each domain's threads with the ways that they come to hold.
func shareDomains(p Problem, assignments []Assignment) [][]*sharer {
	domains := make([][]*sharer, len(p.Machine.Domains))
	for i, assignment := range assignments {
		if assignment.Domain >= 0 && assignment.Domain < len(domains) {
			mask := cmp.Or(assignment.Mask, p.Machine.Domains[assignment.Domain].Ways)
			domains[assignment.Domain] = append(domains[assignment.Domain], &sharer{response: newResponse(p.Threads[i]), index: i, mask: mask})
		}
	}
	for d, sharers := range domains {
		demand := 0.0
		for _, s := range sharers {
			demand += s.demand
		}
		// Too few cores slow all miss rates alike, which leaves the split of the ways as it is.
		for _, s := range sharers {
			s.cpu = cpuShare(p.Machine.Domains[d].Cores, demand)
		}
		shareWays(sharers)
	}
	return domains
}

// zone is a set of ways that the same threads fill.
type zone struct {
	ways     float64
	sharers  []*sharer
	holds    []float64 // by sharer
	lifetime float64
}

// shareWays finds the fixed point. Disjoint classes take one sweep over the zones.
func shareWays(sharers []*sharer) {
	const maxSweeps, tolerance = 100, 1e-5
	zones, memberships := zonesOf(sharers), 0
	for _, z := range zones {
		memberships += len(z.sharers)
	}
	disjoint := memberships == len(sharers)
	for range maxSweeps {
		change := 0.0
		for _, z := range zones {
			change = max(change, z.settle())
		}
		if disjoint || change < tolerance {
			break
		}
	}
	for _, z := range zones {
		for i, s := range z.sharers {
			s.holds += z.holds[i]
		}
	}
}

func zonesOf(sharers []*sharer) []*zone {
	var zones []*zone
	var used cbm.Mask
	for _, s := range sharers {
		used |= s.mask
	}
	for way := range used.End() {
		var fillers []*sharer
		for _, s := range sharers {
			if s.mask.Has(way) {
				fillers = append(fillers, s)
			}
		}
		if last := len(zones) - 1; last >= 0 && slices.Equal(zones[last].sharers, fillers) {
			zones[last].ways++
		} else if fillers != nil {
			zones = append(zones, &zone{ways: 1, sharers: fillers, holds: make([]float64, len(fillers))})
		}
	}
	return zones
}

// settle finds the lifetime that fills z while the other zones keep theirs,
// and returns the largest change in a sharer's ways.
func (z *zone) settle() (change float64) {
	// Bisecting the logarithm of this range that often finds the lifetime to within a millionth.
	const shortest, longest, bisections = 1e-13, 1e9, 26
	holds := func(s *sharer, lifetime float64) float64 {
		part := z.ways / float64(s.mask.Count())
		mean := max(s.lifetime-part*z.lifetime, 0) + part*lifetime
		return s.held(mean) * part * lifetime / mean
	}
	filled := func(lifetime float64) (sum float64) {
		for _, s := range z.sharers {
			sum += holds(s, lifetime)
		}
		return sum
	}
	low, high := shortest, longest
	for range bisections {
		if middle := math.Sqrt(low * high); filled(middle) < z.ways {
			low = middle
		} else {
			high = middle
		}
	}
	// Where misses rise with ways a thread's share jumps, so blend both sides to fill z exactly.
	under := filled(low)
	part := (z.ways - under) / (filled(high) - under)
	if !within(part, 0, 1) {
		part = 1
	}
	for i, s := range z.sharers {
		now := lerp(holds(s, low), holds(s, high), part)
		change = max(change, math.Abs(now-z.holds[i]))
		z.holds[i] = now
		s.lifetime += (high - z.lifetime) * z.ways / float64(s.mask.Count())
	}
	z.lifetime = high
	return change
}
