package planner

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func wanting(t Thread, demand, headroom float64) Thread {
	t.Demand, t.Headroom = demand, headroom
	return t
}

func TestAWorkloadCountsAsItsCPUs(t *testing.T) {
	m := machine(1, 8, 11, 7)
	whole := Problem{m, []Thread{wanting(constant(11, 5), 3, 0), constant(11, 5)}}
	near(t, "ways of three CPUs beside one", Predict(whole, Unmanaged(whole)).Ways[0], 11*3.0/4, 1e-3)
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{m, []Thread{hungry(11), wanting(hungry(11), 6, 0)}}
		if assignments := plan(p, refined()); Predict(p, assignments).Ways[1] < 8 {
			t.Errorf("six CPUs won little from one: %v", assignments)
		}
	})
}

func TestWorkloadsArePackedByDemand(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{Machine: machine(2, 8, 11, 7)}
		for _, demand := range []float64{3, 3, 2, 4, 4} {
			p.Threads = append(p.Threads, in(0, wanting(hungry(11), demand, 0))...)
		}
		for _, o := range []Options{refined(), fairly(), {}} {
			if assignments := plan(p, o); Overfull(p, assignments) != nil {
				t.Errorf("%+v: %v", o, assignments)
			}
		}
	})
}

func TestAWorkloadLargerThanADomainHasOneToItself(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(2, 4, 11, 7), in(0, wanting(hungry(11), 8, 0), streaming(11), light(11))}
		assignments := plan(p, refined())
		near(t, "speed of eight CPUs on four", Predict(p, assignments).Speeds[0], 0.5, 1e-3)
	})
}

func TestHeadroomIsKeptFreeButIsNoWork(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(2, 4, 11, 7), in(0, wanting(light(11), 2, 0), light(11), light(11))}
		if assignments := plan(p, refined()); headcount(2, assignments)[0] != 3 {
			t.Errorf("without headroom all may stay: %v", assignments)
		}
		p.Threads[0].Headroom = 2
		assignments := plan(p, refined())
		if headcount(2, assignments)[assignments[0].Domain] != 1 {
			t.Errorf("the headroom is taken: %v", assignments)
		}
		near(t, "throughput", Predict(p, assignments).Throughput, 4, 1e-3)
	})
}

func TestMinSpeedOutweighsAHeavierThread(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		for _, o := range []Options{refined(), fairly()} {
			p := Problem{machine(1, 8, 11, 7), []Thread{hungry(11), wanting(hungry(11), 4, 0)}}
			p.Threads[1].Weight = 1000
			free := Predict(p, plan(p, o)).Speeds[0]
			p.Threads[0].MinSpeed = 0.75
			assignments := plan(p, o)
			if kept := Predict(p, assignments).Speeds[0]; free >= 0.75 || kept < 0.75 {
				t.Errorf("%s: speed %v without a least one, and %v with it: %v", o.Objective, free, kept, assignments)
			}
		}
	})
}

func TestAPresentPlanBelowMinSpeedIsReplaced(t *testing.T) {
	for _, o := range []Options{refined(), fairly()} {
		p := Problem{machine(1, 8, 11, 7), []Thread{hungry(11), wanting(hungry(11), 4, 0)}}
		p.Threads[1].Weight = 10
		p = assigned(p, must(t, Plan, p, o))
		p.Threads[0].MinSpeed = 0.8
		if assignments := must(t, Replan, p, o); Predict(p, assignments).Speeds[0] < 0.8 {
			t.Errorf("%s: %v", o.Objective, assignments)
		}
	}
}

// randomWorkloads takes about three quarters of the CPUs of m.
func randomWorkloads(seed uint64, m Machine) Problem {
	random, p := rand.New(rand.NewPCG(seed, 2)), Problem{Machine: m}
	for free := 0.75 * float64(len(m.Domains)) * m.Domains[0].Cores; free > 0; {
		t := wanting(randomThread(random, fmt.Sprint("w", len(p.Threads)), m.Ways), 0.3+3*random.Float64(), float64(random.IntN(2)))
		t.Now.Domain = random.IntN(len(m.Domains))
		p.Threads, free = append(p.Threads, t), free-t.Demand-t.Headroom
	}
	return p
}

func TestRandomWorkloadsFitAndKeepTheirSpeed(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		for seed := range uint64(30) {
			p := randomWorkloads(seed, machine(2, 12, 11, 4))
			none := Predict(p, Unmanaged(p))
			for i, speed := range none.Speeds {
				p.Threads[i].MinSpeed = 0.97 * speed
			}
			o := []Options{refined(), fairly()}[seed%2]
			assignments := plan(p, o)
			if Overfull(p, assignments) != nil {
				t.Errorf("seed %d: overfull: %v", seed, assignments)
			}
			// A least speed has a price and is no rule, so a plan may just miss it.
			const miss = 0.005
			for i, speed := range Predict(p, assignments).Speeds {
				if speed < p.Threads[i].MinSpeed-miss {
					t.Errorf("seed %d, %s: thread %d runs at %.4f, below %.4f", seed, o.Objective, i, speed, p.Threads[i].MinSpeed)
				}
			}
		}
	})
}
