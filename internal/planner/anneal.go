package planner

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// Temperatures, as shares of a thread's work or as slowdowns. A move that loses as much as the
// temperature is taken with probability 1/e.
const (
	hot      = 0.008
	hotWorst = 0.02
	cold     = 0.0003
)

// anneal searches the classes and placement of a group of domains for that much effort,
// and leaves the best state that it met.
func (s *search) anneal(group []*domain, effort int) {
	best := snapshotOf(group)
	if len(best.threads) == 0 {
		return
	}
	const stages = 16
	bestTotal := s.total(group)
	temperature, last := hot*s.unit, cold*s.unit
	if s.goal.worstOnly {
		temperature, last = hotWorst, cold
	}
	cooling := math.Pow(last/temperature, 1.0/(stages-1))
	for range stages {
		// Moves that cannot be made count too, so that a group without any ends.
		for end := s.effort + effort/stages; s.effort < end; s.effort++ {
			t := best.threads[s.random.IntN(len(best.threads))]
			threshold := -temperature * s.random.ExpFloat64()
			if !s.tryRandom(group, t, threshold) {
				continue
			}
			if total := s.total(group); total > bestTotal+s.noGain() {
				bestTotal = total
				best.retake()
			}
		}
		temperature *= cooling
	}
	s.restore(best, group)
}

// tryRandom draws a move or a swap of t, and makes it if it changes the group's total by more than threshold.
func (s *search) tryRandom(group []*domain, t *thread, threshold float64) bool {
	if len(group) > 1 && s.oneIn(4) {
		return s.tryOtherDomain(group, t, threshold)
	}
	if s.oneIn(4) {
		return s.trySwapInDomain(group, t, threshold)
	}
	to := s.otherClass(t)
	if to == nil {
		return false
	}
	return s.tryWithin(group, t, s.nobody, to, threshold)
}

func (s *search) oneIn(n int) bool { return s.random.IntN(n) == 0 }

// tryOtherDomain swaps t with a thread of another domain. Where that has room, half of the tries only move t.
func (s *search) tryOtherDomain(group []*domain, t *thread, threshold float64) bool {
	ahead := 1 + s.random.IntN(len(group)-1)
	to := group[(slices.Index(group, t.domain)+ahead)%len(group)]
	onlyMoves := len(to.threads) == 0 || (to.takes(t.load) && s.oneIn(2))
	other := s.nobody
	if !onlyMoves {
		other = to.threads[s.random.IntN(len(to.threads))]
	}
	return s.tryAcross(group, t, other, to, threshold)
}

func (s *search) trySwapInDomain(group []*domain, t *thread, threshold float64) bool {
	other := t.domain.threads[s.random.IntN(len(t.domain.threads))]
	bothAlone := len(t.class.members) == 1 && len(other.class.members) == 1
	if other.class == t.class || bothAlone { // The grouping would stay the same.
		return false
	}
	return s.tryWithin(group, t, other, other.class, threshold)
}

// otherClass draws a class of t's domain that t could move to, a new one included, or returns nil.
func (s *search) otherClass(t *thread) *class {
	var choices [cbm.MaxWays]*class
	count := 0
	wantsEmpty := len(t.class.members) > 1 // All empty classes are alike, so one is enough.
	for _, c := range t.domain.classes {
		empty := len(c.members) == 0
		if c == t.class || (empty && !wantsEmpty) {
			continue
		}
		choices[count] = c
		count++
		if empty {
			wantsEmpty = false
		}
	}
	if count == 0 {
		return nil
	}
	return choices[s.random.IntN(count)]
}

// groupAround is d and up to size-1 domains that it can exchange threads with. It draws in turn a
// domain that one of d's threads may go to, and the domain of a thread that may come to d.
func (s *search) groupAround(d *domain, size int) []*domain {
	group := []*domain{d}
	for try := 0; try < 8*size && len(group) < min(size, len(s.domains)); try++ {
		t := s.threads[s.random.IntN(len(s.threads))]
		other := t.domain
		if len(d.threads) > 0 && (try%2 == 0 || !t.mayUse(d)) {
			t = d.threads[s.random.IntN(len(d.threads))]
			other = t.choices[s.random.IntN(len(t.choices))]
		}
		if t.mayUse(d) && !slices.Contains(group, other) {
			group = append(group, other)
		}
	}
	return group
}
