package planner

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/aa"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

const (
	// commonShare is the ways that a thread is taken to hold in the common class, where AANC's "no ways" puts it.
	commonShare = 0.5
	// blockDomains bounds one call of AANC, whose time grows with threads times ways.
	blockDomains = 32
)

// solve runs AANC. A thread's utility is the work that it gains over the common class.
func (s *search) solve(threads []*thread, domains []*domain) (aa.Solution, error) {
	var problem aa.Problem
	for _, d := range domains {
		problem.Capacities = append(problem.Capacities, max(d.width-s.minBits, 1))
	}
	for _, t := range threads {
		utility := make([]float64, slices.Max(problem.Capacities)+1)
		for ways := s.minBits; ways < len(utility); ways++ {
			utility[ways] = max(utility[ways-1], t.alone[ways].work-t.worth(t.speed(commonShare)))
		}
		problem.Threads = append(problem.Threads, aa.Thread{Name: s.problem.Threads[t.index].Name, Utility: utility})
	}
	solution, err := aa.AANC(problem)
	if err != nil {
		return solution, fmt.Errorf("AANC: %w", err)
	}
	return solution, nil
}

// empty takes all threads out of their classes and domains.
func (s *search) empty() {
	for _, d := range s.domains {
		for _, c := range d.classes {
			for _, t := range c.members {
				t.class = nil
			}
			clear(c.table)
			c.members, c.guaranteed, c.was = nil, 0, 0
		}
	}
	for _, t := range s.threads {
		s.place(t, nil)
	}
}

// startByAANC takes placement and classes from AANC, as far as cores, classes and wishes allow.
func (s *search) startByAANC() error {
	s.empty()
	for _, t := range s.threads {
		if len(t.choices) == 1 {
			s.place(t, t.choices[0])
		}
	}
	for _, b := range s.blocks() {
		if err := s.placeByAANC(b); err != nil {
			return err
		}
	}
	for _, t := range s.threads {
		if t.domain == nil && t.home != nil && t.home.hasRoomFor(t) {
			s.placeWithFamily(t, t.home)
		}
	}
	return s.finishStart()
}

// startAtHome leaves the threads in their domains and takes only the classes from AANC.
func (s *search) startAtHome() error {
	s.empty()
	s.stay()
	return s.finishStart()
}

func (s *search) finishStart() error {
	s.placeRest()
	s.balance()
	for _, d := range s.domains {
		if err := s.classifyByAANC(d); err != nil {
			return err
		}
	}
	return nil
}

// block is some domains, and the threads that AANC is to place among them.
type block struct {
	domains []*domain
	threads []*thread
}

// blocks keeps the NUMA nodes apart if threads may not leave theirs. It leaves out the blocks with nothing to choose.
func (s *search) blocks() []*block {
	var blocks []*block
	open := map[int]*block{} // by node, the block that takes its next domain
	blockOf := make([]*block, len(s.domains))
	byNode := !s.options.CrossNode && slices.ContainsFunc(s.threads, func(t *thread) bool { return t.home != nil })
	for _, d := range s.domains {
		key := 0
		if byNode {
			key = d.node
		}
		if open[key] == nil || len(open[key].domains) == blockDomains {
			open[key] = &block{}
			blocks = append(blocks, open[key])
		}
		open[key].domains = append(open[key].domains, d)
		blockOf[d.index] = open[key]
	}
	for i, t := range s.threads {
		d := t.home
		if d == nil || !t.mayUse(d) {
			d = t.choices[i%len(t.choices)]
		}
		blockOf[d.index].threads = append(blockOf[d.index].threads, t)
	}
	return filter(blocks, func(b *block) bool { return len(b.domains) > 1 && len(b.threads) > 0 })
}

// placeByAANC places the threads to which AANC gives ways, the hungriest first.
func (s *search) placeByAANC(b *block) error {
	solution, err := s.solve(b.threads, b.domains)
	if err != nil {
		return err
	}
	// Servers of one size are interchangeable, so each becomes the home of its hungriest thread if it can.
	domains := slices.Clone(b.domains) // by server
	settled := make([]bool, len(b.domains))
	interchangeable := func(i, j int) bool { return !settled[i] && !settled[j] && domains[i].width == domains[j].width }
	for _, i := range hungriestFirst(solution.Amount) {
		t, server := b.threads[i], solution.Server[i]
		if solution.Amount[i] == 0 {
			break
		}
		home := slices.Index(domains, cmp.Or(t.domain, t.home))
		if home >= 0 && interchangeable(home, server) {
			domains[home], domains[server] = domains[server], domains[home]
		}
		settled[server] = true
		if t.domain == nil && domains[server].hasRoomFor(t) {
			s.placeWithFamily(t, domains[server])
		}
	}
	return nil
}

func hungriestFirst(amounts []int) []int {
	order := make([]int, len(amounts))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return amounts[b] - amounts[a] })
	return order
}

// classifyByAANC gives a class of their own to the threads of d that have a guarantee or that AANC
// gives most ways, while classes last. The others share one.
func (s *search) classifyByAANC(d *domain) error {
	if len(d.threads) == 0 {
		return nil
	}
	solution, err := s.solve(d.threads, []*domain{d})
	if err != nil {
		return err
	}
	claims := slices.Clone(solution.Amount)
	for i, t := range d.threads {
		claims[i] += t.minWays * (cbm.MaxWays + 1) // One guaranteed way outranks any amount from AANC.
	}
	common := d.classes[0]
	for _, t := range d.threads {
		s.join(t, common)
	}
	for _, i := range hungriestFirst(claims) {
		t, own := d.threads[i], d.spare()
		if claims[i] == 0 || own == nil || len(common.members) == 1 {
			break
		}
		own.was = cbm.Run(0, max(solution.Amount[i], t.minWays))
		s.join(t, own)
		s.rescore(d)
		noLegalMasks := math.IsInf(d.score, -1)
		hindersGuarantee := t.minWays == 0 && s.broken(d.score)
		if noLegalMasks || hindersGuarantee {
			s.join(t, common)
		}
	}
	s.rescore(d)
	return nil
}
