package planner

import (
	"cmp"
	"slices"
)

const (
	effortPerThread = 900 // domains rated
	rounds          = 5   // times that a domain is annealed
	groupSize       = 4   // domains that are annealed together
)

// effortFor is the effort that planning that many of the threads deserves.
func (s *search) effortFor(threads int) int {
	const crowd = 24 // threads in a domain beyond this only swell its common class
	effort := effortPerThread * min(threads, len(s.threads), crowd*len(s.domains))
	switch {
	case s.goal.worstOnly:
		return effort * 2 / 3 // fairness takes two searches
	case s.fair():
		return effort / 4 // the ceiling leaves little choice
	case len(s.domains) == 1:
		return effort / 3 // there is no placement to find
	}
	return effort
}

// improve searches around the focus domains under the present goal.
func (s *search) improve(focus []*domain, effort int) {
	touched := make([]bool, len(s.domains))
	episodes := max(rounds, rounds*len(focus)/groupSize)
	for episode := range episodes {
		d := focus[episode%len(focus)]
		if s.goal.worstOnly && episode%2 == 1 {
			d = s.worstDomain()
		}
		group := s.groupAround(d, groupSize)
		s.anneal(group, effort/episodes)
		for _, d := range group {
			touched[d.index] = true
		}
	}
	for _, d := range focus {
		s.moveFamilies(d)
	}
	for _, d := range s.domains {
		if touched[d.index] || slices.Contains(focus, d) {
			s.descend(d)
		}
	}
}

func (s *search) worstDomain() *domain {
	return slices.MinFunc(s.domains, func(a, b *domain) int { return cmp.Compare(a.score, b.score) })
}

// ceiling is the worst slowdown of the present state, plus what counts as a tie.
// The goal must be the worst slowdown.
func (s *search) ceiling() float64 {
	const tie = 5e-4
	worstSlowdown := -s.worstDomain().score
	return worstSlowdown + tie
}

// moveFamilies tries each family that is together in d in a few other domains. Single moves would
// have to pass through a split.
func (s *search) moveFamilies(d *domain) {
	const tries = 3
	leaders := filter(d.threads, func(t *thread) bool {
		return t.family != nil && t == t.family.members[0] && t.family.byDomain.pairGain+t.family.byNode.pairGain > 0
	})
	for _, t := range leaders {
		first := s.random.IntN(len(t.choices))
		for i := range min(tries, len(t.choices)) {
			if to := t.choices[(first+i)%len(t.choices)]; to != t.domain {
				s.tryFamily(t.family, t.domain, to)
			}
		}
	}
}

// tryFamily moves the members of f from one domain to another, in exchange for as many threads as
// it takes to make room, if that pays.
func (s *search) tryFamily(f *family, from, to *domain) {
	movers := filter(f.members, func(t *thread) bool { return t.domain == from })
	if slices.ContainsFunc(movers, func(t *thread) bool { return !t.mayUse(to) }) {
		return
	}
	candidates := filter(to.threads, func(t *thread) bool { return t.family != f && t.mayUse(from) })
	if len(candidates) > 0 && s.oneIn(2) {
		slices.Reverse(candidates)
	}
	extra := 0.0
	for _, t := range movers {
		extra += t.load
	}
	for len(candidates) > 0 && !to.takes(extra) {
		first := candidates[0]
		related := func(t *thread) bool { return t == first || (t.family != nil && t.family == first.family) }
		for _, t := range filter(candidates, related) {
			movers = append(movers, t)
			extra -= t.load
		}
		candidates = slices.DeleteFunc(candidates, related)
	}
	if !to.takes(extra) || !from.takes(-extra) {
		return
	}
	group := []*domain{from, to}
	before, shot := s.total(group), snapshotOf(group)
	for _, t := range movers {
		s.leave(t)
		if t.domain == from {
			s.place(t, to)
		} else {
			s.place(t, from)
		}
	}
	for _, t := range movers {
		s.joinBestClass(t)
	}
	s.rescore(group...)
	s.descend(from)
	s.descend(to)
	if s.total(group) <= before+s.noGain() {
		s.restore(shot, group)
	}
}

// tidy drops the classes that win nothing.
func (s *search) tidy(domains []*domain) {
	for _, d := range domains {
		s.mergeClasses(d)
		s.descend(d)
	}
}
