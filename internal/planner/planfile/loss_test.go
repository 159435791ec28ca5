package planfile

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/cachepartd/cachepartd/internal/planner"
)

// randomFile may have too few cores, and present masks.
func randomFile(seed uint64) File {
	random := rand.New(rand.NewPCG(seed, 0))
	f := File{Machine: Machine{Domains: 1 + random.IntN(3), CoresPerDomain: float64(2 + random.IntN(6)), Ways: 6, Classes: 2 + random.IntN(3)}}
	for range 2 + random.IntN(7) {
		t := Thread{Name: "t", Weight: new(math.Pow(10, float64(random.IntN(3)))), Demand: new(0.5 + 2*random.Float64())}
		misses, decay := 30*random.Float64(), 0.6*random.Float64()
		for way := range f.Machine.Ways {
			mpki := misses * math.Exp(-decay*float64(way))
			t.IPC, t.MPKI = append(t.IPC, 1/(0.6+0.04*mpki)), append(t.MPKI, mpki)
		}
		if seed%3 == 0 {
			t.Domain, t.Mask = new(random.IntN(f.Machine.Domains)), 0x7<<(3*random.IntN(2))
		}
		f.Threads = append(f.Threads, t)
	}
	return f
}

func worstLoss(r Report) (worst float64) {
	for _, assignment := range r.Threads {
		worst = max(worst, 1-assignment.Predicted.Speed/assignment.Predicted.UnpartitionedSpeed)
	}
	return worst
}

func TestNoPlanBreaksMaxLoss(t *testing.T) {
	const seeds, rounding = 120, 1e-3
	binding, gaining := 0, 0
	for seed := range uint64(seeds) {
		f, most := randomFile(seed), []Share{0, 0.01, 0.03, 0.05, 0.1}[seed%5]
		o := planner.Options{Objective: []planner.Objective{planner.Throughput, planner.Fairness}[seed%2], Refine: seed%7 != 0, MinGain: 0.02}
		free, err := f.Plan(o)
		if err != nil {
			t.Fatal(err)
		}
		f.Options.MaxLoss = &most
		limited, err := f.Plan(o)
		if err != nil || worstLoss(limited) > float64(most)+rounding || len(limited.Warnings) > limited.overfull {
			t.Fatalf("seed %d: with a limit of %v got %v:\n%s", seed, most, err, limited.Text())
		}
		if o.Objective == planner.Throughput && limited.Predicted.GainPercent < 0 {
			t.Errorf("seed %d: no partitioning keeps the limit, and is faster:\n%s", seed, limited.Text())
		}
		if most > 0 && worstLoss(free) > float64(most)+rounding {
			binding++
			if limited.Predicted.GainPercent > 0 {
				gaining++
			}
		}
	}
	if binding < seeds/2 || gaining < binding/2 {
		t.Errorf("the limit mattered %d times, and left a gain in %d of them", binding, gaining)
	}
}
