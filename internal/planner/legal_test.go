package planner

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

func oddMachine(random *rand.Rand) Machine {
	m := Machine{Ways: []int{1, 2, 3, 5, 11, 12, 20}[random.IntN(7)], Classes: 1 + random.IntN(6)}
	m.MinBits = min(random.IntN(3), m.Ways)
	for range 1 + random.IntN(4) {
		d := Domain{Node: 3 * random.IntN(2), Cores: []float64{-1, 0, 0.5, 1, 2, 3.9, 4, 8}[random.IntN(8)], Ways: cbm.Run(0, m.Ways)}
		if random.IntN(3) == 0 {
			width := max(1+random.IntN(m.Ways), m.MinBits)
			d.Ways = cbm.Run(random.IntN(m.Ways-width+1), width)
		}
		d.Shareable = []cbm.Mask{0, 0, 0x600, 0xc0001, cbm.Mask(random.Uint32())}[random.IntN(5)]
		m.Domains = append(m.Domains, d)
	}
	return m
}

func oddProblem(seed uint64) (Problem, Options) {
	random := rand.New(rand.NewPCG(seed, 1))
	sometimes := func(oneIn int) bool { return random.IntN(oneIn) == 0 }
	p := Problem{Machine: oddMachine(random)}
	domains := len(p.Machine.Domains)
	for i := range 1 + random.IntN(10) {
		t := randomThread(random, fmt.Sprint("t", i), p.Machine.Ways)
		if sometimes(8) {
			for w := range t.IPC {
				t.IPC[w], t.MPKI[w] = 0.1+random.Float64(), float64(random.IntN(3))*20*random.Float64()
			}
		}
		t.Weight = []float64{0, 0, 0, 1, 0.01, 3, 100}[random.IntN(7)]
		t.Demand = []float64{0, 0, 0.97, 1.02, 0.5, 0.1}[random.IntN(6)]
		t.Now = Assignment{random.IntN(domains+1) - 1, cbm.Run(random.IntN(p.Machine.Ways), random.IntN(p.Machine.Ways+1))}
		t.Fixed, t.Family = t.Now.Domain != NoDomain && sometimes(5), random.IntN(4)
		if sometimes(5) {
			t.Allowed = random.Perm(domains)[:1+random.IntN(domains)]
		}
		if sometimes(12) {
			t.MinWays = max(float64(random.IntN((p.Machine.Ways+3)/2)), 0.4)
		}
		p.Threads = append(p.Threads, t)
	}
	o := Options{Objective: []Objective{Throughput, Fairness}[random.IntN(2)], Refine: !sometimes(4), CrossNode: sometimes(2), MinGain: 0.03}
	o.MoveCost, o.CrossNodeCost = 0.01*float64(random.IntN(3)), 0.05*float64(random.IntN(2))
	return p, o
}

// unbalanced looks for a thread of an overfull domain that another domain has room for.
func unbalanced(p Problem, o Options, assignments []Assignment) error {
	domains, load := p.Machine.Domains, make([]float64, len(p.Machine.Domains))
	for i, t := range p.Threads {
		load[assignments[i].Domain] += loadOf(cmp.Or(t.Demand, 1))
	}
	for i, t := range p.Threads {
		from := assignments[i].Domain
		for to, d := range domains {
			free := !t.Fixed && t.MinWays == 0 && (t.Allowed == nil || slices.Contains(t.Allowed, to)) &&
				(o.CrossNode || t.Now.Domain == NoDomain || d.Node == domains[t.Now.Domain].Node)
			if free && load[from] > max(domains[from].Cores, 0)+Slack+1e-6 && load[to]+loadOf(cmp.Or(t.Demand, 1)) <= d.Cores {
				return fmt.Errorf("thread %d is in an overfull domain while domain %d has room", i, to)
			}
		}
	}
	return nil
}

func TestEveryPlanOnOddMachinesIsLegal(t *testing.T) {
	const seeds = 500
	refused := 0
	for seed := range uint64(seeds) {
		p, o := oddProblem(seed)
		for name, plan := range map[string]func(Problem, Options) ([]Assignment, error){"Plan": Plan, "Replan": Replan} {
			assignments, err := plan(p, o)
			if err != nil && strings.HasSuffix(err.Error(), "lower the minimum ways") {
				refused++
				continue
			}
			if err == nil {
				err = cmp.Or(illegal(p, o, assignments), unbalanced(p, o, assignments))
			}
			if err != nil {
				t.Fatalf("seed %d: %s: %v; assignments %v", seed, name, err, assignments)
			}
			still := o
			still.MinGain = maxWeight
			if again := must(t, Replan, assigned(p, assignments), still); !slices.Equal(again, assignments) {
				t.Fatalf("seed %d: Replan changed the legal result of %s from %v to %v", seed, name, assignments, again)
			}
		}
	}
	if refused > 2*seeds/5 {
		t.Errorf("%d of %d plans were refused", refused, 2*seeds)
	}
}
