package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// ioWays describes a domain's shareable ways. Positions count ways from the end
// of the domain that is nearer to the longest run of them.
type ioWays struct {
	run     cbm.Mask // the longest run
	fromTop bool
	uncut   cbm.Mask // positions where no class may end
}

func newIOWays(d Domain) ioWays {
	shareable := d.Shareable & d.Ways
	io := ioWays{run: shareable.LongestRun()}
	if io.run == 0 {
		return io
	}
	io.fromTop = d.Ways.End()-io.run.End() <= io.run.Low()-d.Ways.Low()
	for position := 1; position < d.Ways.Count(); position++ {
		way := d.Ways.Low() + position
		if io.fromTop {
			way = d.Ways.End() - position
		}
		if shareable.Straddles(way) {
			io.uncut |= 1 << position
		}
	}
	return io
}

// divide returns the worth of the best legal division of d's ways among classes so rated, or
// minus infinity. It leaves the ratings in the order in which they lie, by position.
func (s *search) divide(d *domain, ratings []*rating) float64 {
	if len(ratings) == 0 {
		if s.goal.worstOnly {
			return -1 // nobody is slowed
		}
		return 0
	}
	if d.io.run == 0 {
		return s.divideInOrder(d, ratings)
	}
	slices.SortStableFunc(ratings, func(a, b *rating) int { return cmp.Compare(a.ioSensitivity, b.ioSensitivity) })
	score := s.divideInOrder(d, ratings)
	// It may be that a guarantee is met only if a more sensitive class takes the I/O ways.
	for next := 1; next < len(ratings) && s.broken(score) && !math.IsInf(score, -1); next++ {
		ratings[0], ratings[next] = ratings[next], ratings[0]
		score = s.divideInOrder(d, ratings)
	}
	return score
}

// divideInOrder is a knapsack: stages[i][end] is the best that classes 0 to i make of end ways.
func (s *search) divideInOrder(d *domain, ratings []*rating) float64 {
	last, before := len(ratings)-1, ratings[0].worth
	if last == 0 {
		return before[d.width]
	}
	for i := range last {
		stage := s.scratch.stages[i]
		for end := (i + 1) * s.minBits; end <= d.width-(last-i)*s.minBits; end++ {
			switch {
			case d.io.uncut.Has(end):
				stage[end] = math.Inf(-1)
			case i == 0:
				stage[end] = before[end]
			default:
				stage[end] = s.bestEnding(before, ratings[i].worth, i*s.minBits, end)
			}
		}
		before = stage
	}
	return s.bestEnding(before, ratings[last].worth, last*s.minBits, d.width)
}

// bestEnding is the best worth of end ways whose last class starts at first or later.
func (s *search) bestEnding(before, worth []float64, first, end int) float64 {
	best := math.Inf(-1)
	if s.goal.worstOnly {
		for start := first; start <= end-s.minBits; start++ {
			best = max(best, min(before[start], worth[end-start]))
		}
		return best
	}
	for start := first; start <= end-s.minBits; start++ {
		if sum := before[start] + worth[end-start]; sum > best {
			best = sum
		}
	}
	return best
}

// widths sets the width in the rating of each class of d, and returns the classes from the lowest way up.
func (s *search) widths(d *domain) []*class {
	s.rescore(d)
	ratings, classes := s.scratch.ratings, d.used()
	end := d.width // The knapsack's stages are read back from the last class.
	for i := len(ratings) - 1; i > 0; i-- {
		before, worth := s.scratch.stages[i-1], ratings[i].worth
		start := end - s.minBits
		best := s.bestEnding(before, worth, i*s.minBits, end)
		for s.bestEnding(before, worth, start, end) < best {
			start--
		}
		ratings[i].width = end - start
		end = start
	}
	if len(ratings) > 0 {
		ratings[0].width = end
	}
	slices.SortFunc(classes, func(a, b *class) int {
		return slices.Index(ratings, &a.rating) - slices.Index(ratings, &b.rating)
	})
	if d.io.fromTop {
		slices.Reverse(classes)
	}
	return classes
}
