package verify

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

const windowLength = 200 * time.Millisecond

// program has noise of the kind that traces of SPEC CPU programs show on silicon. Its IPC differs between
// neighbouring windows by 3% at the median and by 17% one time in ten, it stays in a phase for seconds,
// and its references follow the phases only in part.
type program struct{ level float64 }

func (p *program) run(random *rand.Rand, speed float64) model.Activity {
	if random.IntN(20) == 0 {
		p.level = 0.3 * random.NormFloat64()
	}
	noise := 0.02 * random.NormFloat64()
	if random.IntN(7) == 0 {
		noise = 0.2 * random.NormFloat64()
	}
	instructions := 4e8 * speed * math.Exp(p.level+noise)
	return model.Activity{Counts: host.Counts{
		Time: windowLength, CoreTime: windowLength, CacheTime: windowLength, Cycles: 4e8, Instructions: uint64(instructions),
		References: uint64(instructions * 0.02 * math.Exp(-p.level-noise/2+0.05*random.NormFloat64())),
	}}
}

// trial looks at the result after every pair, and reports whether it ever called a gain or missed the truth.
func trial(random *rand.Rand, programs, pairs int, speed float64) (called, missed bool) {
	all, outlook := make([]program, programs), outlooks{}
	window := func(speed float64) model.Window {
		w := model.Window{Length: windowLength, Of: map[model.WorkloadID]model.Activity{}}
		for i := range all {
			w.Of[model.WorkloadID(i+1)], outlook[model.WorkloadID(i+1)] = all[i].run(random, speed), model.Outlook{Weight: 1}
		}
		return w
	}
	var so Trial
	for range pairs {
		var p model.Pair
		if random.IntN(2) == 0 {
			p.With, p.Without = window(speed), window(1)
		} else {
			p.Without, p.With = window(1), window(speed)
		}
		so = so.With(p, model.Plan{Outlook: outlook})
		if r := so.Counters("throughput"); r.Pairs >= MinPairs {
			called, missed = called || r.Low > 0, missed || r.Low > speed-1 || r.High < speed-1
		}
	}
	return called, missed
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

// scoreOne scores MinPairs equal pairs of one workload with a max_loss of 10%.
func scoreOne(with, without model.Activity) model.Evidence {
	window := func(a model.Activity) model.Window {
		return model.Window{Length: windowLength, Of: map[model.WorkloadID]model.Activity{1: a}}
	}
	pairs := slices.Repeat([]model.Pair{{With: window(with), Without: window(without)}}, MinPairs)
	return Score(pairs, outlooks{1: {Weight: 1, MaxLoss: 0.1}}, "throughput", model.NoDomain)
}

// running is a workload that ran at that IPC on that many CPUs.
func running(ipc, cpus float64, length time.Duration) model.Activity {
	ran := time.Duration(cpus * float64(length))
	cycles := 2 * float64(ran)
	counts := host.Counts{Time: ran, CoreTime: ran, CacheTime: ran, Cycles: uint64(cycles), Instructions: uint64(ipc * cycles), References: uint64(ipc * cycles / 50)}
	return model.Activity{Counts: counts, ByDomain: []host.Counts{counts}}
}

func TestWaitingCountsWhereItCostsCPUTime(t *testing.T) {
	waiting := func(ipc, cpus, waited float64) model.Activity {
		a := running(ipc, cpus, windowLength)
		a.Ran, a.Waited = a.Time, time.Duration(waited*float64(windowLength))
		return a
	}
	for name, c := range map[string]struct {
		with model.Activity
		gain float64
	}{
		"faster, but stacked on half the CPUs": {waiting(1.2, 2, 2), -0.4},
		"a service that finishes sooner":       {waiting(1.25, 3.2, 0), 0.25},
		"wakers that wait and lose nothing":    {waiting(1, 4, 1), 0},
	} {
		if got := scoreOne(c.with, waiting(1, 4, 0)).Gain; math.Abs(got-c.gain) > 1e-3 {
			t.Errorf("%s: the gain is %.3f, want %.3f", name, got, c.gain)
		}
	}
}

func TestAChanceSMTSiblingMakesNoVictim(t *testing.T) {
	beside := func(speed float64, excess time.Duration) model.Activity {
		a := running(speed, 1, windowLength)
		a.SiblingExcess = excess
		return a
	}
	const shared, alone = windowLength / 2, -windowLength / 2
	for name, c := range map[string]struct {
		with, without model.Activity
		victims       int
	}{
		"it got a sibling":                    {beside(0.62, shared), beside(1, alone), 0},
		"it lost more than a sibling takes":   {beside(0.4, shared), beside(1, alone), 1},
		"it had one on both sides":            {beside(0.8, shared), beside(1, shared), 1},
		"the plan fills every core":           {beside(0.62, 0), beside(1, 0), 1},
		"it lost a sibling, and nothing else": {beside(1, alone), beside(1, shared), 0},
	} {
		if e := scoreOne(c.with, c.without); len(e.Victims()) != c.victims {
			t.Errorf("%s: got %+v", name, e)
		}
	}
}

func TestPairsNeeded(t *testing.T) {
	for name, c := range map[string]struct {
		model.Interval
		least, most int
	}{
		"it can be told":      {model.Interval{Gain: 0.05, Low: 0.01, High: 0.09}, 0, 0},
		"it is negligible":    {model.Interval{Gain: 0, Low: -0.004, High: 0.004}, 0, 0},
		"half as wide needed": {model.Interval{Gain: 0.02, Low: -0.02, High: 0.06}, 60, 120},
	} {
		if got := PairsNeeded(model.Evidence{Interval: c.Interval, Pairs: 20}); got < c.least || got > c.most {
			t.Errorf("%s: %d pairs", name, got)
		}
	}
}
