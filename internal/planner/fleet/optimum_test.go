package fleet

import (
	"fmt"
	"math"
	"slices"
	"testing"
)

// optima tries every placement of the pods that fits, with `plan` on each node alone. It returns the
// most throughput that each number of moves reaches.
func optima(t testing.TB, nodes []Node) (byMoves []float64) {
	var pods []Move
	for _, n := range nodes {
		for _, thread := range n.File.Threads {
			if pod := (Move{Pod: thread.Pod, From: n.Name}); !thread.Stays && !slices.Contains(pods, pod) {
				pods = append(pods, pod)
			}
		}
	}
	known := map[string]float64{}
	rate := func(n Node) float64 {
		key, demand := n.Name, 0.0
		for _, thread := range n.File.Threads {
			key, demand = key+" "+thread.Name, demand+*thread.Demand
		}
		if demand > n.File.Machine.CoresPerDomain {
			return math.Inf(-1)
		}
		if _, ok := known[key]; !ok {
			known[key] = alone(t, n.File)
		}
		return known[key]
	}
	byMoves = make([]float64, len(pods)+1)
	for code := range int(math.Pow(float64(len(nodes)), float64(len(pods)))) {
		var moves []Move
		for _, pod := range pods {
			if pod.To, code = nodes[code%len(nodes)].Name, code/len(nodes); pod.To != pod.From {
				moves = append(moves, pod)
			}
		}
		total := 0.0
		for _, n := range moved(nodes, moves) {
			total += rate(n)
		}
		byMoves[len(moves)] = max(byMoves[len(moves)], total)
	}
	return byMoves
}

// net is the gain less what its moves had to win: the plan's, and the best of any placement.
func net(r Report, byMoves []float64) (found, best float64) {
	for moves, throughput := range byMoves {
		best = max(best, throughput-byMoves[0]-defaults().MinGain*float64(moves))
	}
	return r.Predicted.Plan - r.Predicted.Today - defaults().MinGain*float64(len(r.Moves)), best
}

func TestSmallFleetsAgainstEveryPlacement(t *testing.T) {
	const tolerance = 0.002
	var found, best float64
	for seed := range uint64(10) {
		nodes := randomFleet(seed, 2+int(seed%2), 3-int(seed%2), machine(1, 8, 6, 2))
		byMoves, r := optima(t, nodes), mustPlan(t, nodes, defaults())
		if r.Predicted.Plan > byMoves[len(r.Moves)]+tolerance || slices.Max(byMoves) > r.Predicted.UpperBound {
			t.Errorf("seed %d: %d moves are to give %+v, and the optima are %v", seed, len(r.Moves), r.Predicted, byMoves)
		}
		f, b := net(r, byMoves)
		found, best = found+f, best+b

		one, want := defaults(), byMoves[0]
		if one.MaxMoves = 1; byMoves[1] >= want+one.MinGain {
			want = byMoves[1]
		}
		if got := mustPlan(t, nodes, one).Predicted.Plan; math.Abs(got-want) > tolerance {
			t.Errorf("seed %d: the one move gives %v, and the best gives %v", seed, got, want)
		}
	}
	if best < 1 || found < 0.95*best {
		t.Errorf("the plans win %v, and the best placements %v", found, best)
	}
}

// BenchmarkAgainstEveryPlacement says how near the search comes to the optimum.
func BenchmarkAgainstEveryPlacement(b *testing.B) {
	for _, size := range [][2]int{{2, 4}, {3, 3}} {
		b.Run(fmt.Sprintf("%d-nodes-of-%d", size[0], size[1]), func(b *testing.B) {
			var found, best, optimal, worst float64
			for seed := uint64(100); b.Loop(); seed++ {
				nodes := randomFleet(seed, size[0], size[1], machine(1, 8, 8, 2))
				f, o := net(mustPlan(b, nodes, defaults()), optima(b, nodes))
				if found, best, worst = found+f, best+o, max(worst, o-f); o-f < 0.002 {
					optimal++
				}
			}
			b.ReportMetric(100*found/best, "%-of-best")
			b.ReportMetric(100*optimal/float64(b.N), "%-optimal")
			b.ReportMetric(worst, "worst-miss")
		})
	}
}

// gainWith plans the nodes with the breadth of search that a fleet of another size gets.
func gainWith(t testing.TB, nodes []Node, asIfNodes int) float64 {
	f, err := newFleet(nodes, defaults().Planner)
	if err != nil {
		t.Fatal(err)
	}
	s := newSearch(f, defaults())
	s.breadth = breadthFor(&fleet{nodes: make([]*node, asIfNodes), threads: 25 * asIfNodes})
	s.run()
	predicted := s.report().Predicted
	return predicted.Plan - predicted.Today
}

func unequalFleet(seed uint64, nodes, pods int) []Node {
	return randomFleet(seed, nodes, pods, machine(2, 1.5*float64(pods), 8, 2), machine(1, 3*float64(pods), 11, 3))
}

func TestTheEstimateLosesLittleAgainstTryingEveryStep(t *testing.T) {
	var ranked, all float64
	for seed := range uint64(3) {
		nodes := unequalFleet(seed, 6, 4)
		ranked, all = ranked+gainWith(t, nodes, 40), all+gainWith(t, nodes, 1)
	}
	if all == 0 || ranked < 0.9*all {
		t.Errorf("the gains add up to %v by the estimate, and to %v without", ranked, all)
	}
}

// BenchmarkAgainstEveryStep says what the narrower search of a large fleet costs a small one.
func BenchmarkAgainstEveryStep(b *testing.B) {
	var medium, large, all float64
	for seed := uint64(100); b.Loop(); seed++ {
		nodes := unequalFleet(seed, 6, 5)
		medium, large, all = medium+gainWith(b, nodes, 40), large+gainWith(b, nodes, 200), all+gainWith(b, nodes, 1)
	}
	b.ReportMetric(100*medium/all, "%-as-40-nodes")
	b.ReportMetric(100*large/all, "%-as-200-nodes")
}
