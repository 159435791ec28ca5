package verify

import (
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// Comparison scores pairs of windows, one with something and one without, over all of the host's work.
//
// A workload's speed is its instructions for each unit of CPU time, and counts less by the CPU time that it lost to
// waiting. So a service that is asked for a fixed amount of work gains by finishing it sooner, and a pin that
// makes threads wait loses.
type Comparison struct {
	Objective planner.Objective
	// Speed is about how fast a workload runs in the two, where 1 is alone on a whole cache. It weighs the workloads.
	Speed func(*observe.Workload) float64
	// Domain limits the score to the domain with that index. NoDomain is the whole host.
	Domain int

	pairs []map[*observe.Workload]pair // nil stands for all workloads that are not listed
}

// pair is one workload in two neighbouring windows.
type pair struct {
	cpus          float64
	with, without reading
	siblings      float64 // how much more of its time it had an SMT sibling with the plan, by the scheduler's choice
}

// reading holds logarithms.
type reading struct {
	speed, references float64
	ran               float64 // CPUs
	waited            float64 // the time wanted for each unit run
}

// Pairs is how many have been added.
func (c *Comparison) Pairs() int { return len(c.pairs) }

// Add takes in one pair. A workload counts if it ran in both windows.
func (c *Comparison) Add(with, without observe.Window) {
	pairs := map[*observe.Workload]pair{}
	var rest pair
	for _, w := range observe.Sorted(with.All) {
		a, b := with.Of(w), without.Of(w)
		if a.Ran == 0 || b.Ran == 0 { // waiting counts only where it is known on both sides
			a.Ran, b.Ran = 0, 0
		}
		one, okWith := c.read(a, with.Length)
		other, okWithout := c.read(b, without.Length)
		if !okWith || !okWithout {
			continue
		}
		p := pair{(math.Exp(one.ran) + math.Exp(other.ran)) / 2, one, other, a.SiblingExcess.Seconds()/a.Time.Seconds() - b.SiblingExcess.Seconds()/b.Time.Seconds()}
		if w.Listed {
			pairs[w] = p
		} else {
			rest.cpus, rest.with.speed = rest.cpus+p.cpus, rest.with.speed+p.cpus*limited(one.speed-other.speed)
		}
	}
	if rest.cpus > 0 {
		rest.with.speed /= rest.cpus
		pairs[nil] = rest
	}
	if len(pairs) > 0 {
		c.pairs = append(c.pairs, pairs)
	}
}

func (c *Comparison) counts(a observe.Activity) host.Counts {
	if c.Domain == observe.NoDomain {
		return a.Counts
	}
	return a.On(c.Domain)
}

func (c *Comparison) read(a observe.Activity, length time.Duration) (reading, bool) {
	counts := c.counts(a)
	rates, ok := counts.Rates()
	return reading{
		speed: math.Log(counts.Retired() / counts.Time.Seconds()), references: math.Log1p(rates.APKI),
		ran: math.Log(counts.Time.Seconds() / length.Seconds()), waited: math.Log1p(a.Contention()),
	}, ok
}

// limited keeps one wild window from deciding. No plan changes a speed more than 4.5 times.
func limited(logGain float64) float64 { return min(max(logGain, -1.5), 1.5) }

// effects is the workload's logarithmic gain in each pair, and NaN where it did not run.
//
// A program's phases move its speed and its references together, whereas a mask leaves the references nearly
// alone. So the part of each difference that the references explain is taken out, by a slope that is learned
// between windows of the same side. Where the references do follow the side, nothing is taken out.
func (c *Comparison) effects(w *observe.Workload) []float64 {
	const (
		prior    = 0.01 // squares of changes in the references below this teach little
		standOut = 3    // standard errors
	)
	var products, squares, shift, shiftSquares, n float64
	var last *pair
	for _, pairs := range c.pairs {
		p, ok := pairs[w]
		if !ok {
			continue
		}
		if last != nil {
			for _, side := range [][2]reading{{p.with, last.with}, {p.without, last.without}} {
				change := side[0].references - side[1].references
				products, squares = products+change*(side[0].speed-side[1].speed), squares+change*change
			}
		}
		difference := p.with.references - p.without.references
		last, n, shift, shiftSquares = &p, n+1, shift+difference, shiftSquares+difference*difference
	}
	slope := min(max(products/(squares+prior), -1), 1)
	if n > 1 && shift*shift*(n-1) > standOut*standOut*(n*shiftSquares-shift*shift) {
		slope = 0
	}
	effects, blame := make([]float64, len(c.pairs)), c.blame(w)
	for i, pairs := range c.pairs {
		if effects[i] = math.NaN(); pairs[w].cpus > 0 {
			p := pairs[w]
			effects[i] = limited(p.with.speed - p.without.speed - slope*(p.with.references-p.without.references) + blame*(p.with.ran-p.without.ran))
		}
	}
	return effects
}

// blame is the part of a change in the workload's CPU time that a change in its waiting accounts for. Either alone
// misleads: a service runs less when it runs faster, and threads that wake each other wait without losing anything.
func (c *Comparison) blame(w *observe.Workload) float64 {
	var ran, waited float64
	for _, pairs := range c.pairs {
		p := pairs[w]
		ran, waited = ran+p.with.ran-p.without.ran, waited+p.with.waited-p.without.waited
	}
	if ran == 0 {
		return 0
	}
	return min(max(-waited/ran, 0), 1)
}

// Result is what the pairs so far show.
type Result struct {
	Interval
	With, Without float64  // the objective; 1 is every workload as fast as alone on a whole cache
	Unweighted    *float64 // the gain in throughput if every weight were 1; nil where they all are
	Pairs         int
	Of            map[*observe.Workload]Interval

	siblings map[*observe.Workload]float64 // the mean of the pairs'
}

// allowance is the loss that a workload may be measured at. No measurement tells the last half of a point.
// Any move makes the scheduler deal out the SMT siblings anew, and what a further one takes is not the plan's doing.
func (r Result) allowance(w *observe.Workload) float64 {
	const besideSibling = 0.5 // the least speed, where two threads divide a core without any gain
	return 1 - (1-w.Policy.MaxLoss-0.005)*math.Pow(besideSibling, max(r.siblings[w], 0))
}

// Result scores every pair afresh, with what all of them teach about phases.
func (c *Comparison) Result() Result {
	effects := map[*observe.Workload][]float64{}
	for _, pairs := range c.pairs {
		for w := range pairs {
			if w != nil && effects[w] == nil {
				effects[w] = c.effects(w)
			}
		}
	}
	result, workloads := Result{Pairs: len(c.pairs), Of: map[*observe.Workload]Interval{}, siblings: map[*observe.Workload]float64{}}, observe.Sorted(effects)
	var gains []float64
	var unweighted float64
	own := map[*observe.Workload][]float64{}
	for i, pairs := range c.pairs {
		var threads []planner.Thread
		var with, without []float64
		add := func(weight, cpus, speed, effect float64) {
			threads = append(threads, planner.Thread{Weight: weight, Demand: cpus})
			with, without = append(with, speed*math.Exp(effect/2)), append(without, speed*math.Exp(-effect/2))
		}
		for _, w := range workloads {
			if effect := effects[w][i]; !math.IsNaN(effect) {
				add(w.Policy.Weight, pairs[w].cpus, c.Speed(w), effect)
				own[w], result.siblings[w] = append(own[w], effect), result.siblings[w]+pairs[w].siblings
			}
		}
		// The worst slowdown is that of a workload, and the rest is none.
		if rest, ok := pairs[nil]; ok && (c.Objective != planner.Fairness || len(threads) == 0) {
			add(1, rest.cpus, 1, rest.with.speed)
		}
		a, b := c.Objective.Score(threads, with), c.Objective.Score(threads, without)
		gains = append(gains, math.Log(a/b))
		for i := range threads {
			threads[i].Weight = 1
		}
		unweighted += math.Log(planner.Throughput.Score(threads, with) / planner.Throughput.Score(threads, without))
		result.With, result.Without = result.With+a/float64(len(c.pairs)), result.Without+b/float64(len(c.pairs))
	}
	for w, effects := range own {
		result.Of[w], result.siblings[w] = confidenceSequence(effects), result.siblings[w]/float64(len(effects))
	}
	if c.Objective != planner.Fairness && slices.ContainsFunc(workloads, func(w *observe.Workload) bool { return w.Policy.Weight != 1 }) {
		result.Unweighted = new(math.Expm1(unweighted / float64(len(c.pairs))))
	}
	top := max(result.With, result.Without, 1) // above 1, the curves' tops were set too low
	result.Interval, result.With, result.Without = confidenceSequence(gains), result.With/top, result.Without/top
	return result
}
