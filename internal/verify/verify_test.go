package verify

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
)

const windowLength = 200 * time.Millisecond

// program has noise of the kind that traces of SPEC CPU programs show on silicon. Its IPC differs between
// neighbouring windows by 3% at the median and by 17% one time in ten, it stays in a phase for seconds,
// and its references follow the phases only in part.
type program struct {
	*observe.Workload
	level float64
}

func (p *program) run(random *rand.Rand, speed float64) *observe.Activity {
	if random.IntN(20) == 0 {
		p.level = 0.3 * random.NormFloat64()
	}
	noise := 0.02 * random.NormFloat64()
	if random.IntN(7) == 0 {
		noise = 0.2 * random.NormFloat64()
	}
	instructions := 4e8 * speed * math.Exp(p.level+noise)
	return &observe.Activity{Counts: host.Counts{
		Time: windowLength, CoreTime: windowLength, CacheTime: windowLength, Cycles: 4e8, Instructions: uint64(instructions),
		References: uint64(instructions * 0.02 * math.Exp(-p.level-noise/2+0.05*random.NormFloat64())),
	}}
}

// trial looks at the result after every pair, and reports whether it ever called a gain or missed the truth.
func trial(random *rand.Rand, programs, pairs int, speed float64) (called, missed bool) {
	all := make([]program, programs)
	for i := range all {
		all[i].Workload = &observe.Workload{ID: i, Listed: true}
	}
	window := func(speed float64) observe.Window {
		w := observe.Window{Length: windowLength, All: map[*observe.Workload]*observe.Activity{}}
		for i := range all {
			w.All[all[i].Workload] = all[i].run(random, speed)
		}
		return w
	}
	c := newComparison()
	for range pairs {
		if random.IntN(2) == 0 {
			c.Add(window(speed), window(1))
		} else {
			without := window(1)
			c.Add(window(speed), without)
		}
		if r := c.Result(); r.Pairs >= minPairs {
			called, missed = called || r.Low > 0, missed || r.Low > speed-1 || r.High < speed-1
		}
	}
	return called, missed
}

func newComparison() *Comparison {
	return &Comparison{Objective: planner.Throughput, Domain: observe.NoDomain, Speed: func(*observe.Workload) float64 { return 1 }}
}

func TestAPlanWithNoEffectIsSeldomCalledAGain(t *testing.T) {
	const trials = 500
	random := rand.New(rand.NewPCG(1, 1))
	for _, programs := range []int{1, 4} {
		gains, misses := 0.0, 0.0
		for range trials {
			called, missed := trial(random, programs, 40, 1)
			gains, misses = gains+count(called)/trials, misses+count(missed)/trials
		}
		if t.Logf("%d programs: called a gain %.1f%% of the time", programs, 100*gains); gains > ErrorRate/2 || misses > ErrorRate {
			t.Errorf("and the interval missed %.1f%% of the time", 100*misses)
		}
	}
}

func TestARealGainIsFoundAndCovered(t *testing.T) {
	const trials = 200
	random, gains, misses := rand.New(rand.NewPCG(2, 2)), 0.0, 0.0
	for range trials {
		called, missed := trial(random, 8, 24, 1.05)
		gains, misses = gains+count(called)/trials, misses+count(missed)/trials
	}
	if t.Logf("found %.1f%% of the time", 100*gains); gains < 0.9 || misses > ErrorRate {
		t.Errorf("and the interval missed %.1f%% of the time", 100*misses)
	}
}

func count(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func TestWaitingCountsWhereItCostsCPUTime(t *testing.T) {
	w := &observe.Workload{Listed: true}
	window := func(ipc, cpus, waited float64) observe.Window {
		ran := time.Duration(cpus * float64(windowLength))
		cycles := 2 * float64(ran)
		return observe.Window{Length: windowLength, All: map[*observe.Workload]*observe.Activity{w: {
			Counts: host.Counts{Time: ran, CoreTime: ran, CacheTime: ran, Cycles: uint64(cycles), Instructions: uint64(ipc * cycles)},
			Ran:    ran, Waited: time.Duration(waited * float64(windowLength)),
		}}}
	}
	for name, c := range map[string]struct {
		with observe.Window
		gain float64
	}{
		"faster, but stacked on half the CPUs": {window(1.2, 2, 2), -0.4},
		"a service that finishes sooner":       {window(1.25, 3.2, 0), 0.25},
		"wakers that wait and lose nothing":    {window(1, 4, 1), 0},
	} {
		comparison := newComparison()
		for range minPairs {
			comparison.Add(c.with, window(1, 4, 0))
		}
		if got := comparison.Result().Gain; math.Abs(got-c.gain) > 1e-3 {
			t.Errorf("%s: the gain is %.3f, want %.3f", name, got, c.gain)
		}
	}
}

func TestAChanceSMTSiblingMakesNoVictim(t *testing.T) {
	w := &observe.Workload{Listed: true}
	w.Policy.Weight, w.Policy.MaxLoss = 1, 0.1
	window := func(speed float64, excess time.Duration) observe.Window {
		return observe.Window{Length: windowLength, All: map[*observe.Workload]*observe.Activity{w: {
			Counts:        host.Counts{Time: windowLength, CoreTime: windowLength, CacheTime: windowLength, Cycles: 4e8, Instructions: uint64(4e8 * speed)},
			SiblingExcess: excess,
		}}}
	}
	const shared, alone = windowLength / 2, -windowLength / 2
	for name, c := range map[string]struct {
		with, without observe.Window
		victims       int
	}{
		"it got a sibling":                    {window(0.62, shared), window(1, alone), 0},
		"it lost more than a sibling takes":   {window(0.4, shared), window(1, alone), 1},
		"it had one on both sides":            {window(0.8, shared), window(1, shared), 1},
		"the plan fills every core":           {window(0.62, 0), window(1, 0), 1},
		"it lost a sibling, and nothing else": {window(1, alone), window(1, shared), 0},
	} {
		comparison := newComparison()
		for range minPairs {
			comparison.Add(c.with, c.without)
		}
		var v Verifier
		v.conclude(comparison.Result(), &plan.Plan{}, time.Time{})
		if len(v.verdict.Victims) != c.victims || len(comparison.Result().SureVictims()) != c.victims {
			t.Errorf("%s: got %+v", name, v.verdict)
		}
	}
}
