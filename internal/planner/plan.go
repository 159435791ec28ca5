package planner

import (
	"cmp"
	"fmt"
	"slices"
)

// Plan assigns the threads of p from scratch: by AANC made legal, and then, with o.Refine, by a
// search under the sharing model. Of Thread.Now only the domain counts.
//
// Assignments are in the order of the threads. The masks of a domain with threads are contiguous, equal
// or disjoint, cover all of its ways and split no run of shareable ways. A domain's demand is
// within Slack of its cores, or else, where the threads do not fit, in proportion to them.
func Plan(p Problem, o Options) ([]Assignment, error) {
	if err := cmp.Or(p.Check(), o.check()); err != nil {
		return nil, err
	}
	if len(p.Threads) == 0 {
		return nil, nil
	}
	s := newSearch(p, o)
	s.tabulate()
	if err := s.start(); err != nil {
		return nil, err
	}
	if o.Refine {
		if s.fair() {
			s.aim(goal{worstOnly: true})
			s.improve(s.domains, s.effortFor(len(s.threads)))
			s.aim(goal{ceiling: s.ceiling()})
		}
		s.improve(s.domains, s.effortFor(len(s.threads)))
		s.tidy(s.domains)
	}
	return s.assignments(), nil
}

// Unmanaged is the host without a plan: no masks, and every thread in the domain where it is.
// Threads that are nowhere are dealt out in order, and overfull domains are relieved, as a
// scheduler would. p must pass Check.
func Unmanaged(p Problem) []Assignment {
	s := newSearch(p, Options{})
	s.stay()
	for _, t := range s.threads {
		if t.domain == nil {
			s.place(t, emptiest(t.choices, t))
		}
	}
	s.balance()
	assignments := make([]Assignment, len(p.Threads))
	for i, t := range s.threads {
		assignments[i].Domain = t.domain.index
	}
	return assignments
}

// Overfull lists the domains whose threads want more CPU than they have. p must pass Check.
func Overfull(p Problem, assignments []Assignment) []int {
	s := newSearch(p, Options{})
	for i, t := range s.threads {
		s.place(t, s.domains[assignments[i].Domain])
	}
	var overfull []int
	for _, d := range s.domains {
		if !d.fits(d.load) {
			overfull = append(overfull, d.index)
		}
	}
	return overfull
}

// start makes the first legal plan. For refining, it leaves the threads at home unless AANC's
// placement pays for its moves.
func (s *search) start() error {
	s.goal = goal{}
	if !s.options.Refine {
		s.goal.wayCost = s.penalty // keep to AANC's amounts
	}
	if err := s.startByAANC(); err != nil {
		return err
	}
	if s.options.Refine {
		if err := s.undoUnpaidMoves(); err != nil {
			return err
		}
		s.forgetMasks()
	}
	return s.meetGuarantees()
}

// undoUnpaidMoves starts again with every thread at home, unless AANC's placement is better after its costs.
func (s *search) undoUnpaidMoves() error {
	hasMoved := func(t *thread) bool { return t.home != nil && t.home != t.domain }
	if !slices.ContainsFunc(s.threads, hasMoved) {
		return nil
	}
	withMoves := s.total(s.domains)
	if err := s.startAtHome(); err != nil {
		return err
	}
	if s.total(s.domains) < withMoves {
		return s.startByAANC()
	}
	return nil
}

func (s *search) forgetMasks() {
	for _, d := range s.domains {
		for _, c := range d.classes {
			c.was = 0
		}
	}
	s.aim(s.goal)
}

// meetGuarantees searches around the domains with an unmet guarantee until there is none.
func (s *search) meetGuarantees() error {
	const (
		patience = 40   // searches in a row that may bring a guarantee no nearer
		effort   = 4000 // domains rated in each
	)
	for _, d := range s.domains {
		if s.broken(d.score) {
			s.descend(d)
		}
	}
	d := s.worstDomain()
	for failures := 0; s.broken(d.score) && failures < patience; d = s.worstDomain() {
		group := s.groupAround(d, 2+failures%3) // Groups of two, three and four domains take turns.
		before := s.total(group)
		s.anneal(group, effort)
		if s.total(group) > before+s.penalty {
			failures = 0
		} else {
			failures++
		}
	}
	if !s.broken(d.score) {
		return nil
	}
	t := slices.MaxFunc(d.threads, func(a, b *thread) int { return cmp.Or(a.minWays-b.minWays, a.index-b.index) })
	if t.minWays > d.width {
		return fmt.Errorf("thread %q cannot be guaranteed %d ways, which is more than the %d usable ways of domain %d; lower the minimum ways",
			s.problem.Threads[t.index].Name, t.minWays, d.width, d.index)
	}
	return fmt.Errorf("found no plan that guarantees thread %q its %d ways: domain %d has %d ways and %d classes for %d threads; lower the minimum ways",
		s.problem.Threads[t.index].Name, t.minWays, d.index, d.width, len(d.classes), len(d.threads))
}
