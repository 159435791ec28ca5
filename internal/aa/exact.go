package aa

import (
	"cmp"
	"math"
	"slices"
)

// A problem is small if it has at most maxExactThreads and takes at most improvementSteps.
// One of at most fewThreads may take maxSteps.
const maxExactThreads, fewThreads = 12, 8

// optimalPlacement returns each thread's server in an optimal solution, if the problem is small.
// It values every set of threads on every server, and then deals the sets to the servers.
func (in *instance) optimalPlacement() (servers []int, found bool) {
	threads, work := len(in.tables), budget{improvementSteps}
	if threads > maxExactThreads {
		return nil, false
	}
	if threads <= fewThreads {
		work.steps = maxSteps
	}
	useful, joiner := in.usefulServers(), in.newCombiner(in.largest, in.allConcave())
	valuingSteps := joiner.joinSteps() << threads                             // one join for each set
	dealingSteps := int64(len(useful)) * int64(math.Pow(3, float64(threads))) // each subset of each set, on each server
	if !work.spend(valuingSteps + dealingSteps) {
		return nil, false
	}
	servers = make([]int, threads)
	for k, set := range dealSets(in.valueSets(useful, joiner)) {
		for i := range servers {
			if set>>i&1 == 1 {
				servers[i] = useful[k]
			}
		}
	}
	return servers, true
}

// usefulServers leaves out each server that is no larger than as many others as there are threads.
func (in *instance) usefulServers() []int {
	order := indices(len(in.capacities))
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Compare(in.cell(in.capacities[b]), in.cell(in.capacities[a]))
	})
	const plenty = 1000 // comparing with more would cost more than it saves
	var useful []int
	for _, j := range order {
		larger := 0
		for _, other := range useful[:min(len(useful), plenty)] {
			if fits(in.capacities[j], in.capacities[other]) {
				larger++
			}
		}
		if larger < len(in.tables) {
			useful = append(useful, j)
		}
	}
	return useful
}

// valueSets returns, for each of the servers, the utility of each set of threads on it.
func (in *instance) valueSets(servers []int, joiner combiner) [][]float64 {
	worth := make([][]float64, len(servers))
	for k := range worth {
		worth[k] = make([]float64, 1<<len(in.tables))
	}
	var visit func(set, next int, joint []float64)
	visit = func(set, next int, joint []float64) {
		for k, j := range servers {
			worth[k][set] = joint[in.cell(in.capacities[j])]
		}
		for i := next; i < len(in.tables); i++ {
			visit(set|1<<i, i+1, joiner.join(joint, in.tables[i]))
		}
	}
	visit(0, 0, make([]float64, in.cells))
	return worth
}

// dealSets splits the threads into one set for each server, given each set's worth on each server.
func dealSets(worth [][]float64) []int {
	best, all := slices.Clone(worth[0]), len(worth[0])-1
	taken := make([][]uint16, len(worth))
	for k := 1; k < len(worth); k++ {
		taken[k] = make([]uint16, all+1)
		for set := all; set > 0; set-- { // downward, so that best[set^part] is still without server k
			for part := set; part > 0; part = (part - 1) & set {
				if sum := best[set^part] + worth[k][part]; sum > best[set] {
					best[set] = sum
					taken[k][set] = uint16(part)
				}
			}
		}
	}
	sets := make([]int, len(worth))
	for k := len(worth) - 1; k > 0; k-- {
		sets[k] = int(taken[k][all])
		all ^= sets[k]
	}
	sets[0] = all
	return sets
}
