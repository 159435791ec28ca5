package aa

import (
	"math/rand/v2"
	"slices"
)

// Baseline is one of the paper's four heuristics, none of which looks at a utility. The first letter
// of its name chooses servers in turn (U) or at random (R), and the second gives equal or random amounts.
type Baseline struct {
	RandomServer bool // instead of each server in turn
	RandomAmount bool // instead of equal parts
}

// Solve applies the heuristic. UU, the zero Baseline, does not use random.
func (b Baseline) Solve(p MultiProblem, random *rand.Rand) (MultiSolution, error) {
	in, err := newInstance(p)
	if err != nil {
		return MultiSolution{}, err
	}
	a := newAssignment(len(p.Threads))
	for i := range a.server {
		if b.RandomServer {
			a.server[i] = random.IntN(len(p.Capacities))
		} else {
			a.server[i] = i % len(p.Capacities)
		}
	}
	for j, threads := range in.members(a.server) {
		for r, capacity := range p.Capacities[j] {
			for k, part := range b.divide(capacity, len(threads), random) {
				a.cell[threads[k]] += part * in.stride[r]
			}
		}
	}
	return in.multi(in.solution(a)), nil
}

// divide returns equal parts, the first ones a unit larger if need be. Random parts are the gaps
// before as many uniform cuts, so that, as in the paper, even a lone thread gets a random amount.
// The paper does not say how it draws them, and that choice moves its ratios to UR and RR a lot.
func (b Baseline) divide(capacity, count int, random *rand.Rand) []int {
	parts := make([]int, count)
	if !b.RandomAmount {
		for k := range parts {
			parts[k] = (capacity + count - 1 - k) / count
		}
		return parts
	}
	for k := range parts {
		parts[k] = random.IntN(capacity + 1)
	}
	slices.Sort(parts)
	for k := count - 1; k > 0; k-- {
		parts[k] -= parts[k-1]
	}
	return parts
}
