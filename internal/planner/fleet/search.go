package fleet

import (
	"fmt"
	"math/bits"
	"slices"
)

// nearBest is the share of a round's best gain that a step needs to be taken in that round.
const nearBest = 0.75

// effort counts the threads that were planned, and the far smaller operations of estimating.
// Counting work, not time, keeps the result the same on every machine.
type effort struct{ planned, estimated int }

// exhausted is true after a few minutes of CPU time.
func (e effort) exhausted() bool {
	const estimatesPerPlan, most = 2000, 2_000_000
	return e.planned+e.estimated/estimatesPerPlan > most
}

// search starts from today's placement and takes the steps that win most for each move.
// A pod moves at most once.
type search struct {
	*fleet
	Options
	breadth breadth
	layout  layout
	scratch []step
	steps   []step
	moves   int

	offers     []*offer   // by node; nil once it has changed
	shortlists [][][]step // by node, and then by each node before it
}

func newSearch(f *fleet, o Options) *search {
	s := &search{fleet: f, Options: o, breadth: breadthFor(f), offers: make([]*offer, len(f.nodes))}
	for i := range f.nodes {
		s.shortlists = append(s.shortlists, make([][]step, i))
	}
	return s
}

func (s *search) movesLeft() int { return s.MaxMoves - s.moves }

func (s *search) run() {
	for moved := true; moved && s.movesLeft() > 0; {
		moved = s.round()
	}
	if s.effort.exhausted() {
		s.warnings = append(s.warnings, fmt.Sprintf("the search reached its limit of effort after %d moves, and more may pay; plan fewer nodes at a time", s.moves))
	}
	s.steps = bestFirst(s.steps)
}

// round takes the best steps that have no node in common, and reports whether there was one.
func (s *search) round() bool {
	paying := s.verify(s.candidates())
	for _, candidate := range paying {
		from, to := candidate.pod.home, candidate.to
		farBehind := candidate.gain < nearBest*paying[0].gain
		nodeHasChanged := s.offers[from.index] == nil || s.offers[to.index] == nil
		if farBehind || nodeHasChanged || candidate.moves() > s.movesLeft() {
			continue
		}
		from.now, to.now, _ = s.try(candidate)
		s.steps = append(s.steps, candidate)
		s.moves += candidate.moves()
		s.offers[from.index], s.offers[to.index] = nil, nil
		if s.movesLeft() == 1 {
			clear(s.offers) // the shortlists may hold only swaps
		}
	}
	return len(paying) > 0
}

// candidates brings the shortlists up to date and merges them, best first.
func (s *search) candidates() (all []step) {
	changed := make([]bool, len(s.nodes))
	for i, n := range s.nodes {
		changed[i] = s.offers[i] == nil
		if changed[i] {
			s.offers[i] = s.offerOf(n)
		}
		for j := range i {
			if s.effort.exhausted() {
				return nil
			}
			if changed[i] || changed[j] {
				s.shortlists[i][j] = s.shortlist(s.offers[j], s.offers[i])
			}
			all = append(all, s.shortlists[i][j]...)
		}
	}
	s.sort(all)
	return all
}

func (s *search) sort(steps []step) {
	s.effort.estimated += len(steps) * bits.Len(uint(len(steps)))
	slices.SortFunc(steps, byGain)
}

// verify plans the candidates that could be the best of their nodes, and returns those that win
// MinGain, best first. One pod that the estimate flatters must not use up all of its node's tries.
func (s *search) verify(candidates []step) (paying []step) {
	nodeTries := make([]int, len(s.nodes))
	podTries := make([]int, len(s.pods))
	podIsSpent := func(p *pod) bool { return p != nil && podTries[p.index] >= s.breadth.tries/3 }
	bestOfNode := make([]float64, len(s.nodes))
	best := 0.0
	for _, candidate := range candidates {
		from, to := candidate.pod.home, candidate.to
		mostGain := candidate.gain + s.breadth.margin
		if mostGain < nearBest*best || s.effort.exhausted() {
			break
		}
		nodeIsSpent := max(nodeTries[from.index], nodeTries[to.index]) >= s.breadth.tries
		if nodeIsSpent || podIsSpent(candidate.pod) || podIsSpent(candidate.back) {
			continue
		}
		if nearBest*mostGain < max(bestOfNode[from.index], bestOfNode[to.index]) {
			continue
		}
		nodeTries[from.index]++
		nodeTries[to.index]++
		podTries[candidate.pod.index]++
		if candidate.back != nil {
			podTries[candidate.back.index]++
		}
		source, target, allowed := s.try(candidate)
		gain := source.throughput + target.throughput - from.now.throughput - to.now.throughput
		candidate.gain = gain / float64(candidate.moves())
		if allowed && candidate.gain >= s.MinGain {
			paying = append(paying, candidate)
			best = max(best, candidate.gain)
			bestOfNode[from.index] = max(bestOfNode[from.index], candidate.gain)
			bestOfNode[to.index] = max(bestOfNode[to.index], candidate.gain)
		}
	}
	slices.SortFunc(paying, byGain)
	return paying
}

// try plans the two nodes as they would be after the step.
func (s *search) try(candidate step) (source, target placement, allowed bool) {
	target, allowed = s.exchange(candidate.to, candidate.back, candidate.pod)
	if allowed {
		source, allowed = s.exchange(candidate.pod.home, candidate.pod, candidate.back)
	}
	return source, target, allowed
}

func (s *search) exchange(n *node, out, in *pod) (after placement, allowed bool) {
	if !s.layout.exchange(n, out, in) {
		return placement{}, false
	}
	for i, d := range n.domains {
		o := d.rate(s.layout.threads[i], &s.effort)
		if !o.allowed {
			return placement{}, false
		}
		after.throughput += o.throughput
	}
	after.threads = slices.Clone(s.layout.merged)
	return after, true
}

// bestFirst sorts the steps by gain, except that those of one node keep their order. So each still
// fits, and wins what it did.
func bestFirst(steps []step) []step {
	shareNode := func(a, b step) bool { return a.involves(b.to) || a.involves(b.pod.home) }
	for i := range steps {
		for j := i; j > 0 && steps[j].gain > steps[j-1].gain && !shareNode(steps[j], steps[j-1]); j-- {
			steps[j], steps[j-1] = steps[j-1], steps[j]
		}
	}
	return steps
}
