package planner

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// program builds curves from a miss rate, with a fixed cost for each miss.
func program(name string, ways int, baseCPI, missCycles float64, mpki func(share float64) float64) Thread {
	t := Thread{Name: name, Now: Assignment{Domain: NoDomain}}
	for w := 1; w <= ways; w++ {
		misses := mpki(float64(w) / float64(ways))
		t.IPC, t.MPKI = append(t.IPC, 1/(baseCPI+misses*missCycles/1000)), append(t.MPKI, misses)
	}
	return t
}

func hungry(ways int) Thread {
	return program("hungry", ways, 0.8, 80, func(share float64) float64 { return 12 * math.Exp(-4*share) })
}

func streaming(ways int) Thread {
	return program("streaming", ways, 0.5, 10, func(float64) float64 { return 30 })
}

func light(ways int) Thread {
	return program("light", ways, 0.5, 0, func(float64) float64 { return 0.01 })
}

// randomThread is hungry, has a cliff, streams or is light, and is measured with some noise.
func randomThread(random *rand.Rand, name string, ways int) Thread {
	size, scale := 0.1+0.6*random.Float64(), 0.3+random.Float64()
	mpki := []func(float64) float64{
		func(share float64) float64 { return 0.2 + 10*scale*math.Exp(-2*share/size) },
		func(share float64) float64 { return 0.3 + 6*scale/(1+math.Exp(25*(share-size))) },
		func(share float64) float64 { return 25 * scale * (1 - 0.05*share) },
		func(share float64) float64 { return 0.02 + 0.6*scale*math.Exp(-8*share) },
		func(share float64) float64 { return 0.1 + 2*scale*math.Exp(-5*share) },
	}[random.IntN(5)]
	t := program(name, ways, 0.4+random.Float64(), 15+50*random.Float64(), mpki)
	for w := range t.IPC {
		t.IPC[w] *= 1 + 0.001*random.NormFloat64()
	}
	return t
}

func machine(domains int, cores float64, ways, classes int) Machine {
	return Machine{Domains: slices.Repeat([]Domain{{Cores: cores, Ways: cbm.Run(0, ways)}}, domains), Ways: ways, Classes: classes}
}

// randomMix fills every core of m.
func randomMix(seed uint64, m Machine) Problem {
	random, p := rand.New(rand.NewPCG(seed, 0)), Problem{Machine: m}
	for i := range len(m.Domains) * int(m.Domains[0].Cores) {
		p.Threads = append(p.Threads, randomThread(random, fmt.Sprint("t", i), m.Ways))
	}
	return p
}

func refined() Options {
	return Options{Objective: Throughput, Refine: true, MoveCost: 0.005, CrossNodeCost: 0.02, MinGain: 0.02}
}

func fairly() Options {
	o := refined()
	o.Objective = Fairness
	return o
}

func assigned(p Problem, assignments []Assignment) Problem {
	p.Threads = slices.Clone(p.Threads)
	for i, assignment := range assignments {
		p.Threads[i].Now = assignment
	}
	return p
}

// must runs Plan or Replan and checks that the result is legal.
func must(t testing.TB, plan func(Problem, Options) ([]Assignment, error), p Problem, o Options) []Assignment {
	t.Helper()
	assignments, err := plan(p, o)
	if err == nil {
		err = illegal(p, o, assignments)
	}
	if err != nil {
		t.Fatalf("%v; assignments %v", err, assignments)
	}
	return assignments
}

// illegal checks the contract of Plan, apart from the balance of load.
func illegal(p Problem, o Options, assignments []Assignment) error {
	if len(assignments) != len(p.Threads) {
		return fmt.Errorf("%d assignments for %d threads", len(assignments), len(p.Threads))
	}
	held, masks := Predict(p, assignments).Ways, make([][]cbm.Mask, len(p.Machine.Domains))
	for i, t := range p.Threads {
		assignment := assignments[i]
		switch {
		case t.Fixed && assignment.Domain != t.Now.Domain:
			return fmt.Errorf("fixed thread %d moved", i)
		case !t.Fixed && t.Allowed != nil && !slices.Contains(t.Allowed, assignment.Domain):
			return fmt.Errorf("thread %d is in a domain that it may not use", i)
		case !o.CrossNode && t.Now.Domain != NoDomain && (t.Allowed == nil || slices.Contains(t.Allowed, t.Now.Domain)) &&
			p.Machine.Domains[assignment.Domain].Node != p.Machine.Domains[t.Now.Domain].Node:
			return fmt.Errorf("thread %d left its node", i)
		case !(held[i] >= t.MinWays-1e-3):
			return fmt.Errorf("thread %d holds %v ways of a guaranteed %v", i, held[i], t.MinWays)
		}
		if !slices.Contains(masks[assignment.Domain], assignment.Mask) {
			masks[assignment.Domain] = append(masks[assignment.Domain], assignment.Mask)
		}
	}
	for d, domain := range p.Machine.Domains {
		if err := illegalMasks(p.Machine, domain, masks[d]); err != nil {
			return fmt.Errorf("domain %d: %w", d, err)
		}
	}
	return nil
}

func illegalMasks(m Machine, d Domain, masks []cbm.Mask) error {
	var covered cbm.Mask
	for _, mask := range masks {
		if !mask.Contiguous() || mask.Count() < m.MinBits || mask&covered != 0 {
			return fmt.Errorf("mask %v is broken, narrow or overlaps", mask)
		}
		for _, run := range (d.Shareable & d.Ways).Runs() {
			if mask&run != 0 && mask&run != run {
				return fmt.Errorf("mask %v splits the shareable ways", mask)
			}
		}
		covered |= mask
	}
	if len(masks) > m.Classes || masks != nil && covered != d.Ways {
		return fmt.Errorf("masks %v are too many or do not cover %v", masks, d.Ways)
	}
	return nil
}
