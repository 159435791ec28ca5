package aa

// improvementSteps is what Best may spend on looking for a placement: about a second.
const improvementSteps = 1_000_000_000

// Best starts from AANC and never falls below it.
//
//  1. Each server is divided exactly among the threads that it was given. With one resource, the same
//     is tried for a placement of the largest shares first, and the better one is kept.
//  2. A small problem is then solved exactly, by valuing every set of threads on every server. On any
//     servers, 8 threads are small up to a capacity of 5,000, and 12 threads up to 600; concave curves
//     reach further. With two resources of 40 x 20, up to 10 threads are small.
//  3. Otherwise it makes the best move or swap between each pair of servers, with both reallocated
//     exactly, until none pays or it has taken improvementSteps.
func Best(p Problem) (Solution, error) {
	in, err := newInstance(p.Multi())
	if err != nil {
		return Solution{}, err
	}
	return in.improve(in.algorithm2()), nil
}

// BestMulti is Best for any number of resources. With more than one, it starts from AAMR.
func BestMulti(p MultiProblem) (MultiSolution, error) {
	if len(p.Capacities) > 0 && len(p.Capacities[0]) == 1 {
		return oneResource("best", Best)(p, nil)
	}
	in, err := newInstance(p, checkPlacementSize)
	if err != nil {
		return MultiSolution{}, err
	}
	return in.multi(in.improve(in.algorithm3())), nil
}

func (in *instance) improve(start assignment) Solution {
	best := in.solution(start)
	// try keeps the placement if it is better, and reports whether it was allocated exactly.
	try := func(servers []int) bool {
		a, exact := in.reallocate(servers, best)
		next := in.solution(a)
		if next.Utility > best.Utility {
			best = next
		}
		return exact
	}
	if !best.Optimal {
		try(start.server)
	}
	if !best.Optimal && len(in.largest) == 1 {
		try(in.largestFirst())
	}
	if best.Optimal {
		return best
	}
	if servers, found := in.optimalPlacement(); found {
		exact := try(servers)
		best.Optimal = best.Optimal || exact
	} else {
		try(in.searchPlacement(best.Server))
	}
	return best
}

// largestFirst places the shares by size. That is a better start where a share needs a whole
// server, or the largest one, which no single move or swap may clear.
func (in *instance) largestFirst() []int {
	servers := make([]int, len(in.share))
	rooms := newServerHeap(in.capacities)
	order := indices(len(in.share))
	sortFalling(order, func(i int) float64 { return float64(in.share[i]) })
	for _, i := range order {
		servers[i], _ = rooms.take(in.share[i])
	}
	return servers
}

// reallocate divides each server exactly among its threads. A server that is past the limits
// keeps the amounts of the threads that it had in the fallback, and then exact is false.
func (in *instance) reallocate(servers []int, fallback Solution) (a assignment, exact bool) {
	a = assignment{server: servers, cell: make([]int, len(servers))}
	exact = true
	work := &budget{maxSteps}
	for j, threads := range in.members(servers) {
		cells, err := in.allocate(in.tablesOf(threads), in.capacities[j], work)
		for k, i := range threads {
			if err == nil {
				a.cell[i] = cells[k]
				continue
			}
			exact = false
			if fallback.Server[i] == j {
				a.cell[i] = fallback.Amount[i]
			}
		}
	}
	return a, exact
}

// members lists each server's threads.
func (in *instance) members(servers []int) [][]int {
	members := make([][]int, len(in.capacities))
	for i, j := range servers {
		members[j] = append(members[j], i)
	}
	return members
}

func (in *instance) tablesOf(threads []int) [][]float64 {
	tables := make([][]float64, len(threads))
	for k, i := range threads {
		tables[k] = in.tables[i]
	}
	return tables
}
