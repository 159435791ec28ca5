package planner

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestReplanKeepsAGoodPlanDespiteNoise(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for seed := range uint64(10) {
		for _, o := range []Options{refined(), fairly()} {
			p := randomMix(seed, machine(2, 6, 11, 7))
			assignments := must(t, Plan, p, o)
			for i := range p.Threads {
				p.Threads[i].Demand = 0.95 + 0.06*random.Float64()
			}
			if again := must(t, Replan, assigned(p, assignments), o); !slices.Equal(again, assignments) {
				t.Errorf("seed %d, %s: %v became %v", seed, o.Objective, assignments, again)
			}
		}
	}
}

func TestReplanChangesOnlyForMinGain(t *testing.T) {
	now := []Assignment{{0, 0x1ff}, {0, 0x600}}
	p, o := assigned(Problem{machine(1, 2, 11, 4), []Thread{hungry(11), streaming(11)}}, now), refined()
	better := []Assignment{{0, 0x3ff}, {0, 0x400}}
	gain := Predict(p, better).Throughput - Predict(p, now).Throughput
	for minGain, want := range map[float64][]Assignment{1.05 * gain: now, 0.95 * gain: better} {
		if o.MinGain = minGain; !slices.Equal(must(t, Replan, p, o), want) {
			t.Errorf("least gain %v of %v: got %v", minGain, gain, must(t, Replan, p, o))
		}
	}
}

func TestReplanRepairsInPlace(t *testing.T) {
	for name, c := range map[string]struct{ now, want []Assignment }{
		"an arrival joins":    {[]Assignment{{0, 0x7fe}, {0, 0x1}, {0, 0}}, []Assignment{{0, 0x7fe}, {0, 0x1}, {0, 0x1}}},
		"ways are handed on":  {[]Assignment{{0, 0x3f}, {0, 0x400}, {0, 0x400}}, []Assignment{{0, 0x3ff}, {0, 0x400}, {0, 0x400}}},
		"an overlap is ended": {[]Assignment{{0, 0x7fe}, {0, 0x1}, {0, 0x3}}, []Assignment{{0, 0x7fe}, {0, 0x1}, {0, 0x1}}},
	} {
		p := assigned(Problem{machine(1, 4, 11, 4), []Thread{hungry(11), streaming(11), streaming(11)}}, c.now)
		for _, o := range []Options{refined(), fairly(), {}} {
			if got := must(t, Replan, p, o); !slices.Equal(got, c.want) {
				t.Errorf("%s, %+v: got %v", name, o, got)
			}
		}
	}
}

func TestOneArrivalLeavesMostOfALargeHostAlone(t *testing.T) {
	p := randomMix(1, machine(12, 8, 16, 15))
	assignments := must(t, Plan, p, refined())
	for i := range 8 {
		changed := assigned(p, assignments)
		changed.Threads[i] = in(assignments[i].Domain, hungry(16))[0]
		touched := map[int]bool{}
		for j, assignment := range must(t, Replan, changed, refined()) {
			if assignment != assignments[j] {
				touched[assignment.Domain] = true
			}
		}
		if len(touched) > 6 {
			t.Errorf("arrival %d changed the domains %v", i, touched)
		}
	}
}

// Curves arrive in batches, as they do in the daemon, or change while the threads keep their assignments.
func TestReplanningStepByStepEndsAsWellAsPlanning(t *testing.T) {
	for _, m := range []Machine{machine(1, 12, 11, 3), machine(2, 4, 11, 7), machine(4, 8, 16, 7)} {
		for _, batch := range []int{1, 3, 100} {
			for _, objective := range []Objective{Throughput, Fairness} {
				o := Options{Objective: objective, Refine: true, MinGain: 0.005}
				var won, possible float64
				for seed := range uint64(3) {
					p := randomMix(seed, m)
					p = assigned(p, Unmanaged(p))
					none := measure(objective, Predict(p, Unmanaged(p)))
					possible += measure(objective, Predict(p, must(t, Plan, p, o))) - none
					won += measure(objective, Predict(p, stepByStep(t, p, o, batch, seed == 0))) - none
				}
				if won < 0.95*possible {
					t.Errorf("%s on %d domains, batches of %d: won %.3f of %.3f", objective, len(m.Domains), batch, won, possible)
				}
			}
		}
	}
}

func stepByStep(t *testing.T, final Problem, o Options, batch int, keepAssignments bool) (assignments []Assignment) {
	p := assigned(final, nil)
	for i := range p.Threads {
		flat := light(p.Machine.Ways)
		p.Threads[i].IPC, p.Threads[i].MPKI = flat.IPC, flat.MPKI
	}
	p = assigned(p, must(t, Replan, p, o))
	for first := 0; first < len(p.Threads); first += batch {
		for i := first; i < min(first+batch, len(p.Threads)); i++ {
			p.Threads[i].IPC, p.Threads[i].MPKI = final.Threads[i].IPC, final.Threads[i].MPKI
			if !keepAssignments {
				p.Threads[i].Now.Mask = 0
			}
		}
		assignments = must(t, Replan, p, o)
		p = assigned(p, assignments)
	}
	return assignments
}

func TestALightArrivalDisturbsNobody(t *testing.T) {
	for seed := range uint64(20) {
		p := randomMix(seed, machine(2, 6, 11, 7))
		p.Machine.Domains[0].Shareable = 0x600
		assignments := must(t, Plan, assigned(p, Unmanaged(p)), refined())
		p = assigned(p, assignments)
		p.Machine.Domains[0].Cores++
		p.Threads = append(p.Threads, in(0, light(11))...)
		if got := must(t, Replan, p, refined()); !slices.Equal(got[:len(assignments)], assignments) {
			t.Errorf("seed %d: %v became %v", seed, assignments, got)
		}
	}
}
