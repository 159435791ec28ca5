// Package fleet recommends which pods to move between nodes, so that the nodes' caches serve them
// best. It is the paper's problem with the nodes as its servers, and the planner's sharing model as
// the utility. Planning is pure and deterministic.
//
// AANC would place every pod afresh, without regard to cores or to the number of moves. So it only
// divides each cache, and the placement is a local search from today's. A step is a move or a swap.
// Steps are ranked by an estimate (estimate.go), and the best are then planned in full (search.go).
// A step's gain is that of planning the changed domains anew, over today's placement planned in the
// same way. It is a gain in throughput under either objective.
//
// The moves keep to these rules:
//
//   - A pod's containers move together, and at most once. What stays, is no pod, or is listed on two
//     nodes does not move.
//   - A pod goes only where its demand and headroom fit the node's cores, and each of its threads fits
//     one domain.
//   - Every min_ways is kept, in bytes. No move takes a thread below its min_speed, or below what its
//     max_loss allows on today's node.
//   - Curves are carried between nodes by bytes. Speed 1 stays what it is on today's node.
//
// The package knows nothing of memory, CPU requests, affinities, taints, volumes or disruption
// budgets, and takes all CPUs to be equally fast.
package fleet

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// The largest fleet that is read and planned.
const (
	MaxNodes   = 1000
	MaxPods    = 1024      // on one node
	MaxThreads = 100_000   // of all nodes together
	MaxBytes   = 256 << 20 // of all files together
)

// Node is what one file says of one node.
type Node struct {
	Name string
	File planfile.File
	// Saved marks the daemon's saved curves, which tell neither the machine nor what runs now.
	Saved bool
}

// Options steer the search.
type Options struct {
	Planner  planner.Options // for partitioning a node, where its file sets none
	MinGain  float64         // what each move must win, where 1 is a CPU at full speed; a swap must win it twice
	MaxMoves int
}

// Plan recommends moves. After each step no node that has received a pod has more demand than cores,
// and the model predicts more throughput than before it.
func Plan(nodes []Node, o Options) (Report, error) {
	f, err := newFleet(nodes, o.Planner)
	if err != nil {
		return Report{}, err
	}
	s := newSearch(f, o)
	s.run()
	return s.report(), nil
}

// fleet is the nodes, in the order of their names, and the pods that may move.
type fleet struct {
	nodes   []*node
	pods    []*pod
	threads int
	prices  []float64
	effort  effort

	assumptions, warnings []string
}

// node is a machine, and what a search has placed on it.
type node struct {
	index   int
	name    string
	cores   float64
	domains []*domain
	today   placement
	now     placement
}

// placement is what runs on one node, and how well.
type placement struct {
	threads    []*thread // in the order of byLoad
	throughput float64
}

// pod is the threads that move as one.
type pod struct {
	index   int
	name    string
	home    *node
	threads []*thread
	load    float64
	stays   bool
}

// thread is a workload in one domain of its node.
type thread struct {
	planner.Thread
	index   int
	podName string
	pod     *pod // nil if it may not move
	home    *domain
	curves  planner.Curves
	topIPC  float64
	// floor is the speed below which no move may push it: its least speed, or today's if that is lower.
	floor float64

	streaming float64   // misses per kilocycle that a whole cache leaves
	surplus   []float64 // by price
}

func (t *thread) load() float64 { return t.Demand + t.Headroom }

// speed is 1 with a whole cache of the node that it runs on today.
func (t *thread) speed(bytes float64) float64 {
	ipc, _ := t.curves.At(bytes / t.home.wayBytes)
	return ipc / t.topIPC
}

func byLoad(a, b *thread) int { return cmp.Or(cmp.Compare(b.load(), a.load()), a.index-b.index) }

func newFleet(nodes []Node, defaults planner.Options) (*fleet, error) {
	f := &fleet{}
	nodes = slices.SortedFunc(slices.Values(nodes), func(a, b Node) int { return cmp.Compare(a.Name, b.Name) })
	f.assumptions = complete(nodes)
	for _, given := range nodes {
		if err := f.addNode(given, defaults); err != nil {
			return nil, fmt.Errorf("node %q: %w", given.Name, err)
		}
	}
	f.holdDuplicatePods()
	f.pods = slices.DeleteFunc(f.pods, func(p *pod) bool { return p.stays })
	for i, p := range f.pods {
		p.index = i
		for _, t := range p.threads {
			t.pod = p
		}
	}
	if len(f.pods) == 0 {
		f.warnings = append(f.warnings, `nothing may move: that takes a thread with a "pod" and without "stays", which the daemon exports once it has nri_socket`)
	}
	f.tabulate()
	return f, nil
}

func (f *fleet) addNode(given Node, defaults planner.Options) error {
	problem, err := given.File.Placed(defaults)
	if err != nil {
		return err
	}
	n := &node{index: len(f.nodes), name: given.Name}
	for i, spec := range problem.Machine.Domains {
		d := &domain{
			node: n, index: i, machine: problem.Machine, options: given.File.Options.Over(defaults),
			cores: spec.Cores, wayBytes: float64(given.File.Machine.PerDomain[i].WayBytes), planned: map[string]outcome{},
		}
		d.machine.Domains = []planner.Domain{spec}
		if d.wayBytes < 1 || d.wayBytes > maxWayBytes {
			return fmt.Errorf(`domain %d has ways of %.0f bytes; set "way_bytes" to 1 to %d`, i, d.wayBytes, maxWayBytes)
		}
		n.domains = append(n.domains, d)
		n.cores += d.cores
	}
	pods := map[string]*pod{}
	for i, spec := range problem.Threads {
		listed := given.File.Threads[i]
		t := &thread{
			Thread: spec, index: f.threads, podName: listed.Pod, home: n.domains[spec.Now.Domain],
			curves: planner.CurvesOf(spec), topIPC: spec.IPC[len(spec.IPC)-1],
		}
		n.today.threads = append(n.today.threads, t)
		f.threads++
		if listed.Pod == "" {
			continue
		}
		p := pods[listed.Pod]
		if p == nil {
			p = &pod{name: listed.Pod, home: n}
			pods[p.name] = p
			f.pods = append(f.pods, p)
		}
		p.threads = append(p.threads, t)
		p.load += t.load()
		p.stays = p.stays || listed.Stays
	}
	if len(pods) > MaxPods {
		return fmt.Errorf("it has %d pods, and the limit is %d; list only the busiest", len(pods), MaxPods)
	}
	slices.SortFunc(n.today.threads, byLoad)
	f.nodes = append(f.nodes, n)
	return n.rateToday()
}

// holdDuplicatePods makes the pods that several nodes list stay, because at most one of those files is right.
func (f *fleet) holdDuplicatePods() {
	first := map[string]*pod{}
	var names []string
	for _, p := range f.pods {
		switch other := first[p.name]; {
		case other == nil:
			first[p.name] = p
		case !p.stays:
			if !other.stays {
				names = append(names, p.name)
			}
			p.stays, other.stays = true, true
		}
	}
	if names != nil {
		f.warnings = append(f.warnings, "pods that are listed on more than one node are not moved; export the curves again: "+some(names))
	}
}
