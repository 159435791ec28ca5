package planner

import (
	"math"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func constant(ways int, mpki float64) Thread {
	return program("constant", ways, 1, 0, func(float64) float64 { return mpki })
}

func TestSharersSplitWaysByMissRateAndDemand(t *testing.T) {
	p := Problem{machine(1, 4, 8, 4), []Thread{constant(8, 30), constant(8, 10)}}
	near(t, "the share of three times the misses", Predict(p, make([]Assignment, 2)).Ways[0], 6, 1e-3)
	p.Threads[0].Demand = 1.0 / 3
	got := Predict(p, make([]Assignment, 2))
	near(t, "the same at a third of the demand", got.Ways[0], 4, 1e-3)
	near(t, "throughput", got.Throughput, 4.0/3, 1e-9)
	near(t, "worst slowdown", got.Worst, 1, 1e-9)
}

func TestAThreadAloneRunsAtItsCurve(t *testing.T) {
	p := Problem{machine(1, 4, 11, 4), []Thread{hungry(11), light(11)}}
	p.Threads[0].Weight = 3
	got := Predict(p, []Assignment{{0, 0x7}, {NoDomain, 0}})
	speed := p.Threads[0].IPC[2] / p.Threads[0].IPC[10]
	near(t, "speed", got.Speeds[0], speed, 1e-6)
	near(t, "throughput", got.Throughput, 3*speed, 1e-6)
	near(t, "worst slowdown", got.Worst, 1/speed, 1e-6)
}

func TestBelowOneWayCPIIsExtrapolated(t *testing.T) {
	thread := Thread{IPC: []float64{0.5, 1}, MPKI: []float64{10, 5}} // CPI 3 at no ways
	got := Predict(Problem{machine(1, 2, 2, 1), []Thread{thread, thread}}, []Assignment{{0, 1}, {0, 1}})
	near(t, "speed on half a way", got.Speeds[0], (1.0/3+0.5)/2, 1e-6)
}

func TestTooFewCoresSlowAllThreads(t *testing.T) {
	p := Problem{machine(1, 1.5, 4, 1), []Thread{light(4), light(4), light(4)}}
	near(t, "speed", Predict(p, make([]Assignment, 3)).Speeds[1], 0.5, 1e-9)
}

// simulate fills the ways step by step: a miss takes a random line in a random way of its mask.
func simulate(p Problem, masks []cbm.Mask) []float64 {
	const steps, rate = 20000, 0.01
	held, ways := make([][cbm.MaxWays]float64, len(masks)), make([]float64, len(masks))
	fills := make([]float64, len(masks))
	for range steps {
		for i, mask := range masks {
			r := newResponse(p.Threads[i])
			low := min(int(ways[i]), r.ways()-1)
			at := func(curve []float64) float64 { return lerp(curve[low], curve[low+1], ways[i]-float64(low)) }
			fills[i], ways[i] = rate*(at(r.ipc)*at(r.mpki)+idlePressure)/float64(mask.Count()), 0
		}
		for way := range p.Machine.Ways {
			all := 0.0
			for i, mask := range masks {
				all += fills[i] * float64(mask>>way&1)
			}
			for i, mask := range masks {
				held[i][way] = (held[i][way] + fills[i]*float64(mask>>way&1)) / (1 + all)
				ways[i] += held[i][way]
			}
		}
	}
	return ways
}

func TestPredictAgreesWithFillingWaysStepByStep(t *testing.T) {
	for seed, masks := range [][]cbm.Mask{
		{0x7ff, 0x7ff, 0x7ff, 0x7ff}, {0x1, 0x1, 0x7fe, 0x7fe}, {0x7ff, 0x3, 0x7fc, 0x7ff}, {0x3f, 0x1f8, 0x7c0, 0x7ff},
	} {
		p, assignments := randomMix(uint64(seed), machine(1, 4, 11, 4)), make([]Assignment, len(masks))
		for i, mask := range masks {
			assignments[i].Mask = mask
		}
		got := Predict(p, assignments).Ways
		for i, want := range simulate(p, masks) {
			near(t, "ways in "+masks[i].String(), got[i], want, 0.01)
		}
	}
}
