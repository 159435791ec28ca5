package planner

import (
	"math"
	"slices"
)

// tryWithin moves t to the class to of its domain, and other (or nobody) the opposite way,
// if that changes the group's total by more than threshold.
func (s *search) tryWithin(group []*domain, t, other *thread, to *class, threshold float64) bool {
	d, from := t.domain, t.class
	before, score := s.total(group), d.score
	fromRating := s.rate(&s.scratch.trial[0], from, t, other)
	toRating := s.rate(&s.scratch.trial[1], to, other, t)
	d.score = s.scoreWith(d, from, fromRating, to, toRating)
	if s.total(group)-before <= threshold {
		d.score = score
		return false
	}
	s.join(t, to)
	if other != s.nobody {
		s.join(other, from)
	}
	s.rerate(d)
	return true
}

// tryAcross moves t to the domain to, and other (or nobody) the opposite way, each into the class
// that suits best, if that changes the group's total by more than threshold.
func (s *search) tryAcross(group []*domain, t, other *thread, to *domain, threshold float64) bool {
	from := t.domain
	extra := t.load - other.load
	if !to.takes(extra) || !from.takes(-extra) {
		return false
	}
	swap := other != s.nobody
	if !t.mayUse(to) || (swap && !other.mayUse(from)) {
		return false
	}
	before := s.total(group)
	cost := s.costOfSwap(t, other, to)
	classThere, scoreThere := s.bestClass(to, other, t)
	classHere, scoreHere := s.bestClass(from, t, other)

	wasHere, wasThere := *from, *to
	from.score, to.score = scoreHere, scoreThere
	from.load -= extra
	to.load += extra
	change := s.total(group) - cost - before
	from.load, to.load = wasHere.load, wasThere.load
	if change <= threshold {
		from.score, to.score = wasHere.score, wasThere.score
		return false
	}
	s.join(t, classThere)
	if swap {
		s.join(other, classHere)
	}
	s.rerate(from)
	s.rerate(to)
	return true
}

// costOfSwap is the change in cost if t went to that domain, and other (or nobody) to t's. It changes nothing.
func (s *search) costOfSwap(t, other *thread, to *domain) float64 {
	from := t.domain
	cost := s.charge(t, from, to)
	cost += s.charge(other, to, from)
	s.charge(other, from, to)
	s.charge(t, to, from)
	return cost
}

// bestClass is where in should go when out leaves d, and the score of d then. Either may be nobody.
func (s *search) bestClass(d *domain, out, in *thread) (best *class, score float64) {
	var left *rating
	if out != s.nobody {
		left = s.rate(&s.scratch.trial[0], out.class, out, s.nobody)
	}
	if in == s.nobody {
		return nil, s.scoreWith(d, out.class, left, nil, nil)
	}
	score, spare := math.Inf(-1), d.spare()
	if out != s.nobody && left == nil {
		spare = nil // the class that out leaves is as good
	}
	for _, c := range d.classes {
		var trial float64
		switch {
		case c == out.class:
			trial = s.scoreWith(d, c, s.rate(&s.scratch.trial[1], c, out, in), nil, nil)
		case len(c.members) > 0 || c == spare:
			trial = s.scoreWith(d, out.class, left, c, s.rate(&s.scratch.trial[1], c, s.nobody, in))
		default:
			continue
		}
		if best == nil || trial > score {
			best, score = c, trial
		}
	}
	return best, score
}

// joinBestClass puts t, which is in no class, into the class of its domain that suits best.
func (s *search) joinBestClass(t *thread) {
	s.rerate(t.domain)
	best, _ := s.bestClass(t.domain, s.nobody, t)
	s.join(t, best)
	s.rescore(t.domain)
}

// tryMerge empties one class into another of its domain, if that raises the score.
func (s *search) tryMerge(from, to *class) {
	d := from.domain
	before := d.score
	members := slices.Clone(from.members)
	for _, t := range members {
		s.join(t, to)
	}
	s.rescore(d)
	if d.score > before+s.noGain() {
		return
	}
	for _, t := range members {
		s.join(t, from)
	}
	s.rescore(d)
}

// noGain is the largest change that counts as none.
func (s *search) noGain() float64 { return 1e-5 * s.unit }

// descend moves single threads between the classes of d while that pays.
func (s *search) descend(d *domain) {
	const maxEffort = 20000 // reached only with many hundreds of threads
	group, end := []*domain{d}, s.effort+maxEffort
	for improved := true; improved; {
		improved = false
		for _, t := range d.threads {
			if s.effort > end {
				return
			}
			for _, c := range d.classes {
				if t.couldMoveTo(c) && s.tryWithin(group, t, s.nobody, c, s.noGain()) {
					improved = true
				}
			}
		}
	}
}

// couldMoveTo reports whether moving t to that class of its domain would give a new grouping.
// Of the empty classes only the first counts.
func (t *thread) couldMoveTo(c *class) bool {
	if len(c.members) > 0 {
		return c != t.class
	}
	return len(t.class.members) > 1 && c == c.domain.spare()
}

// mergeClasses joins classes of d that gain nothing from being apart.
func (s *search) mergeClasses(d *domain) {
	for _, from := range d.classes {
		for _, to := range d.classes {
			if from != to && len(from.members) > 1 && len(from.members) <= len(to.members) {
				s.tryMerge(from, to)
			}
		}
	}
}
