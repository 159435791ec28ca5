package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

const mebibyte = 1 << 20

func defaults() Options {
	return Options{Planner: planner.Options{Objective: planner.Throughput, Refine: true}, MinGain: 0.05, MaxMoves: math.MaxInt}
}

func machine(domains int, cores float64, ways int, wayMiB float64) planfile.Machine {
	return planfile.Machine{Domains: domains, CoresPerDomain: cores, Ways: ways, WayBytes: int64(wayMiB * mebibyte), Classes: 7}
}

// program is a miss rate by the MiB of cache held, with a fixed cost for each miss.
type program struct {
	baseCPI, missCycles float64
	mpki                func(mib float64) float64
}

// hungry runs at half speed without cache, and gains until it holds that much.
func hungry(needs float64) program {
	return program{1, 100, func(mib float64) float64 { return 10*max(1-mib/needs, 0) + 0.1 }}
}

func light() program { return program{0.5, 0, func(float64) float64 { return 0.01 }} }

// randomProgram is hungry, has a cliff, streams or is light. Its needs are up to about size MiB.
func randomProgram(random *rand.Rand, size float64) program {
	size *= 0.1 + 0.6*random.Float64()
	scale := 0.3 + random.Float64()
	return program{0.4 + random.Float64(), 15 + 50*random.Float64(), []func(float64) float64{
		func(mib float64) float64 { return 0.2 + 20*scale*math.Exp(-2*mib/size) },
		func(mib float64) float64 { return 0.3 + 12*scale/(1+math.Exp(10*(mib/size-1))) },
		func(float64) float64 { return 25 * scale },
		func(mib float64) float64 { return 0.02 + 0.6*scale*math.Exp(-4*mib/size) },
		func(mib float64) float64 { return 0.1 + 4*scale*math.Exp(-2*mib/size) },
	}[random.IntN(5)]}
}

// run adds a container to the node, fixed in a domain as the daemon exports it.
func (n *Node) run(pod string, p program, demand float64, domain int) *planfile.Thread {
	t := planfile.Thread{Name: fmt.Sprint(pod, "/c", len(n.File.Threads)), Pod: pod, Demand: &demand, Domain: &domain, Fixed: true}
	for way := 1; way <= n.File.Machine.Ways; way++ {
		misses := p.mpki(float64(way) * float64(n.File.Machine.WayBytes) / mebibyte)
		t.IPC, t.MPKI = append(t.IPC, 1/(p.baseCPI+misses*p.missCycles/1000)), append(t.MPKI, misses)
	}
	n.File.Threads = append(n.File.Threads, t)
	return &n.File.Threads[len(n.File.Threads)-1]
}

func nodeOf(name string, m planfile.Machine) Node {
	return Node{Name: name, File: planfile.File{Machine: m}}
}

// randomFleet has that many pods on each node, whatever their needs, as a scheduler that knows nothing
// of caches leaves them. A pod in four has a second container, and each node has a pod that stays.
func randomFleet(seed uint64, nodes, pods int, machines ...planfile.Machine) []Node {
	random := rand.New(rand.NewPCG(seed, 0))
	var all []Node
	for i := range nodes {
		m := machines[i%len(machines)]
		n, load := nodeOf(fmt.Sprintf("node-%03d", i), m), make([]float64, m.Domains)
		mean := (0.5 + 0.3*random.Float64()) * m.CoresPerDomain * float64(m.Domains) / float64(pods+1)
		run := func(pod string, size, demand float64) *planfile.Thread {
			domain := slices.Index(load, slices.Min(load))
			load[domain] += demand
			return n.run(pod, randomProgram(random, size), demand, domain)
		}
		for j := range pods {
			pod := fmt.Sprintf("default/pod-%d-%d", i, j)
			if run(pod, 24, mean*(0.25+1.5*random.Float64())); random.IntN(4) == 0 {
				run(pod, 4, mean/4)
			}
		}
		run(fmt.Sprint("kube-system/agent-", i), 4, mean/4).Stays = true
		if most := slices.Max(load) / (0.98 * m.CoresPerDomain); most > 1 {
			for _, t := range n.File.Threads {
				*t.Demand /= most
			}
		}
		all = append(all, n)
	}
	return all
}

func mustPlan(t testing.TB, nodes []Node, o Options) Report {
	t.Helper()
	report, err := Plan(nodes, o)
	if err != nil {
		t.Fatal(err)
	}
	return report
}
