package fleet

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// crowded has two pods that each want all of a's 8 MiB, and an idle node b.
func crowded(b planfile.Machine) []Node {
	a := nodeOf("a", machine(1, 4, 8, 1))
	a.run("ns/one", hungry(8), 1, 0)
	a.run("ns/two", hungry(8), 1, 0)
	return []Node{a, nodeOf("b", b)}
}

func movesOf(r Report) string {
	var moves []string
	for _, m := range r.Moves {
		moves = append(moves, fmt.Sprintf("%d:%s>%s", m.Step, m.Pod, m.To))
	}
	return strings.Join(moves, " ")
}

func TestWhatMovesAndWhatDoesNot(t *testing.T) {
	stay := func(n *Node, i int) { n.File.Threads[i].Stays = true }
	for name, c := range map[string]struct {
		change func(a, b *Node, o *Options)
		want   string
	}{
		"onto an idle node":  {func(*Node, *Node, *Options) {}, "1:ns/one>b"},
		"one stays":          {func(a, _ *Node, _ *Options) { stay(a, 0) }, "1:ns/two>b"},
		"both stay":          {func(a, _ *Node, _ *Options) { stay(a, 0); stay(a, 1) }, ""},
		"a container stays":  {func(a, _ *Node, _ *Options) { a.run("ns/one", light(), 0.1, 0).Stays = true }, "1:ns/two>b"},
		"no pod":             {func(a, _ *Node, _ *Options) { a.File.Threads[0].Pod = "" }, "1:ns/two>b"},
		"one pod":            {func(a, _ *Node, _ *Options) { a.File.Threads[1].Pod = "ns/one" }, ""},
		"listed twice":       {func(_, b *Node, _ *Options) { b.run("ns/one", light(), 0.1, 0) }, "1:ns/two>b"},
		"too few cores":      {func(_, b *Node, _ *Options) { b.File.Machine.CoresPerDomain = 0.99 }, ""},
		"no domain has room": {func(_, b *Node, _ *Options) { b.File.Machine = machine(4, 0.9, 8, 1) }, ""},
		"headroom counts":    {func(a, b *Node, _ *Options) { a.File.Threads[0].Headroom, b.File.Machine.CoresPerDomain = 1, 1.5 }, "1:ns/two>b"},
		"an overfull node with an empty domain": {func(_, b *Node, _ *Options) {
			b.File.Machine = machine(2, 2, 8, 1)
			b.run("", light(), 3.5, 0)
		}, ""},
		"too small a gain": {func(_, _ *Node, o *Options) { o.MinGain = 1 }, ""},
		"no moves allowed": {func(_, _ *Node, o *Options) { o.MaxMoves = 0 }, ""},
		"a full node takes a swap": {func(_, b *Node, _ *Options) {
			b.run("ns/idle", light(), 1, 0)
			b.run("", light(), 3, 0)
		}, "1:ns/one>b 1:ns/idle>a"},
		"a swap is two moves": {func(_, b *Node, o *Options) {
			b.run("ns/idle", light(), 4, 0)
			o.MaxMoves = 1
		}, ""},
		"a guarantee is kept in bytes": {func(a, b *Node, _ *Options) {
			stay(a, 1)
			a.File.Threads[0].MinWays, b.File.Machine = 6, machine(1, 4, 10, 0.5)
		}, ""},
		"a neighbour's least speed is kept": {func(_, b *Node, _ *Options) {
			neighbour := b.run("", hungry(8), 0.01, 0)
			neighbour.MinSpeed = 0.99
		}, ""},
		"a neighbour without one gives way": {func(_, b *Node, _ *Options) { b.run("", hungry(8), 0.01, 0) }, "1:ns/one>b"},
	} {
		nodes, o := crowded(machine(1, 4, 8, 1)), defaults()
		c.change(&nodes[0], &nodes[1], &o)
		if got := movesOf(mustPlan(t, nodes, o)); got != c.want {
			t.Errorf("%s: got the moves %q, want %q", name, got, c.want)
		}
	}
}

func TestCurvesAreCarriedByBytes(t *testing.T) {
	speedWith := func(mib float64) float64 { return 1.01 / (1 + hungry(8).mpki(mib)/10) }
	for _, c := range []struct {
		target planfile.Machine
		want   float64
	}{
		{machine(1, 4, 8, 1), 2}, {machine(1, 4, 16, 0.5), 2}, {machine(2, 4, 4, 2), 2},
		{machine(1, 4, 16, 4), 2}, // more cache than was measured wins nothing more
		{machine(1, 4, 8, 0.5), 1 + speedWith(4)},
	} {
		if got := mustPlan(t, crowded(c.target), defaults()).Predicted.Plan; math.Abs(got-c.want) > 1e-3 {
			t.Errorf("with %d ways of %d bytes the throughput is %v, want %v", c.target.Ways, c.target.WayBytes, got, c.want)
		}
	}
}

// On ways of 8 MiB the pod's curve is level, yet beside a stream it would hold far less than one.
func TestLargeWaysDoNotHideANeedForCache(t *testing.T) {
	nodes := crowded(machine(1, 16, 2, 8))
	nodes[1].File.Machine.Classes = 1
	nodes[1].run("", program{0.5, 0, func(float64) float64 { return 100 }}, 8, 0)
	r := mustPlan(t, nodes, defaults())
	if speed := r.Nodes[1].Plan.Throughput - r.Nodes[1].Today.Throughput; speed < 0.5 || speed > 0.6 {
		t.Errorf("after %q the pod is to run at %v, and not at about half speed", movesOf(r), speed)
	}
}

func TestAWellPlacedFleetGetsNoMoves(t *testing.T) {
	for _, size := range []int{2, 12} { // the search tries every step, or goes by its estimate
		var nodes []Node
		for i := range size {
			n := nodeOf(fmt.Sprint(i), machine(1, 8, 8, 1))
			n.run(fmt.Sprint("ns/big-", i), hungry(8), 1, 0)
			n.run(fmt.Sprint("ns/light-", i), light(), 1, 0)
			n.run(fmt.Sprint("ns/lighter-", i), light(), 0.5, 0)
			nodes = append(nodes, n)
		}
		if r := mustPlan(t, nodes, defaults()); len(r.Moves) > 0 || r.Predicted.GainPercent != 0 || r.Predicted.Plan != r.Predicted.Today {
			t.Errorf("%d nodes: %q, %+v", size, movesOf(r), r.Predicted)
		}
	}
}

func TestTodayIsWhatPlanPredictsForEachNodeAlone(t *testing.T) {
	nodes := randomFleet(3, 4, 6, machine(2, 8, 11, 1), machine(1, 4, 8, 2))
	nodes[1].File.Machine.CoresPerDomain = 1
	for i := range nodes[2].File.Threads {
		nodes[2].File.Threads[i].Domain, nodes[2].File.Threads[i].Fixed = nil, false
	}
	o := defaults()
	o.MaxMoves = 0
	r := mustPlan(t, nodes, o)
	for i, n := range nodes {
		if got, want := r.Nodes[i].Today.Throughput, alone(t, n.File); math.Abs(got-want) > 0.002 {
			t.Errorf("%s has %v in the fleet, and %v alone", n.Name, got, want)
		}
	}
	if len(r.Warnings) != 1 || !strings.HasPrefix(r.Warnings[0], "node-001: more demand than cores") {
		t.Errorf("warnings: %q", r.Warnings)
	}
}

// alone is the throughput that `plan` predicts for one file.
func alone(t testing.TB, file planfile.File) float64 {
	t.Helper()
	if len(file.Threads) == 0 {
		return 0
	}
	report, err := file.Plan(defaults().Planner)
	if err != nil {
		t.Fatal(err)
	}
	return report.Predicted.Plan.Throughput
}

// moved is the nodes after those moves. They must have one domain each, and equal caches.
func moved(nodes []Node, moves []Move) []Node {
	after := slices.Clone(nodes)
	for i := range after {
		after[i].File.Threads = nil
	}
	for _, n := range nodes {
		for _, thread := range n.File.Threads {
			name := n.Name
			if i := slices.IndexFunc(moves, func(m Move) bool { return m.Pod == thread.Pod }); i >= 0 {
				name = moves[i].To
			}
			to := &after[slices.IndexFunc(after, func(n Node) bool { return n.Name == name })].File
			to.Threads = append(to.Threads, thread)
		}
	}
	return after
}

func TestEachStepWinsWhatPlanPredictsForTheNodesAlone(t *testing.T) {
	nodes, o := randomFleet(1, 6, 3, machine(1, 24, 8, 2)), defaults()
	o.MinGain = 0.01
	r := mustPlan(t, nodes, o)
	if len(r.Moves) < 3 {
		t.Fatalf("only the moves %q", movesOf(r))
	}
	for i, m := range r.Moves {
		if i+1 < len(r.Moves) && r.Moves[i+1].Step == m.Step {
			continue
		}
		total := 0.0
		for _, n := range moved(nodes, r.Moves[:i+1]) {
			total += alone(t, n.File)
		}
		if want := 100 * (total/r.Predicted.Today - 1); math.Abs(m.Predicted.TotalGainPercent-want) > 0.01 {
			t.Errorf("step %d is to reach %v%%, and reaches %v%%", m.Step, m.Predicted.TotalGainPercent, want)
		}
	}
}

func TestRandomFleetsKeepTheContract(t *testing.T) {
	machines, moves := []planfile.Machine{machine(2, 8, 8, 1), machine(1, 16, 6, 4), machine(3, 6, 11, 0.5)}, 0
	for seed := range uint64(9) {
		nodes, o := randomFleet(seed, 2+int(seed), 2+int(seed)/4, machines[seed%2:]...), defaults()
		if seed%3 == 0 {
			o.MaxMoves = 1 + int(seed)/3
		}
		before, _ := json.Marshal(nodes)
		r := mustPlan(t, nodes, o)
		moves += len(r.Moves)
		if err := breach(nodes, o, r); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
		if after, _ := json.Marshal(nodes); string(after) != string(before) {
			t.Errorf("seed %d: the input was changed", seed)
		}
		if slices.Reverse(nodes); seed%4 == 0 && !reflect.DeepEqual(r, mustPlan(t, nodes, o)) {
			t.Errorf("seed %d: the order of the files matters", seed)
		}
	}
	if moves < 15 {
		t.Errorf("only %d moves were checked", moves)
	}
}

// breach takes the steps one by one, and checks each against the files.
func breach(nodes []Node, o Options, r Report) error {
	free, demand, movableOn := map[string]float64{}, map[string]float64{}, map[string]string{}
	for _, n := range nodes {
		free[n.Name] = n.File.Machine.CoresPerDomain * float64(n.File.Machine.Domains)
		for _, thread := range n.File.Threads {
			free[n.Name] -= *thread.Demand
			if demand[thread.Pod] += *thread.Demand; !thread.Stays {
				movableOn[thread.Pod] = n.Name
			}
		}
	}
	won := 0.0
	for rest := r.Moves; len(rest) > 0; {
		step := rest[:1]
		if len(rest) > 1 && rest[1].Step == rest[0].Step {
			step = rest[:2]
		}
		for _, m := range step {
			if movableOn[m.Pod] != m.From || m.From == m.To {
				return fmt.Errorf("%+v moves what may not move from there", m)
			}
			delete(movableOn, m.Pod)
			free[m.From], free[m.To] = free[m.From]+demand[m.Pod], free[m.To]-demand[m.Pod]
		}
		if slices.ContainsFunc(step, func(m Move) bool { return free[m.To] < -1e-6 }) || step[0].Predicted.Gain < o.MinGain*float64(len(step)) {
			return fmt.Errorf("%+v does not fit, or wins too little", step)
		}
		won, rest = won+step[0].Predicted.Gain, rest[len(step):]
	}
	total := 0.0
	for _, n := range r.Nodes {
		if total += n.Plan.Throughput; math.Abs(n.Cores-n.Plan.CPUs-free[n.Name]) > 1e-3 {
			return fmt.Errorf("%+v should have %v CPUs free", n, free[n.Name])
		}
	}
	if p := r.Predicted; len(r.Moves) > o.MaxMoves || math.Abs(p.Today+won-total) > 0.002 || math.Abs(p.Plan-total) > 0.002 || p.Plan > p.UpperBound {
		return fmt.Errorf("%d moves win %v, the nodes have %v, and the prediction is %+v", len(r.Moves), won, total, p)
	}
	return nil
}

func TestTheBestMovesComeFirst(t *testing.T) {
	var nodes []Node
	for i, demand := range []float64{1, 3, 2} {
		n := nodeOf(fmt.Sprint("busy-", i), machine(1, 2*demand, 8, 1))
		n.run(fmt.Sprint("ns/", demand), hungry(8), demand, 0)
		n.run("", hungry(8), demand, 0)
		nodes = append(nodes, n, nodeOf(fmt.Sprint("idle-", demand), machine(1, demand, 8, 1)))
	}
	for most, want := range []string{"", "1:ns/3>idle-3", "1:ns/3>idle-3 2:ns/2>idle-2", "1:ns/3>idle-3 2:ns/2>idle-2 3:ns/1>idle-1"} {
		o := defaults()
		o.MaxMoves = most
		if got := movesOf(mustPlan(t, nodes, o)); got != want {
			t.Errorf("at most %d: got %q, want %q", most, got, want)
		}
	}
}

func TestASearchWithoutEffortLeftSaysSo(t *testing.T) {
	f, err := newFleet(crowded(machine(1, 4, 8, 1)), defaults().Planner)
	if err != nil {
		t.Fatal(err)
	}
	f.effort.planned = math.MaxInt32
	s := newSearch(f, defaults())
	if s.run(); len(s.steps) > 0 || !strings.Contains(s.report().Text(), "limit of effort") {
		t.Error(s.report().Text())
	}
}
