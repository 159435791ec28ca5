package verify

import (
	"math"
	"time"

	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
)

// Trial is an operator's comparison of the daemon's plans with the host left alone. Unlike a Verdict it
// outlasts a plan: each pair is of one plan, and the result is the average over all of them.
type Trial struct {
	Plans int // that have had a pair

	verifier   *Verifier
	length     time.Duration
	comparison *Comparison
	last       *plan.Plan
	speeds     map[*observe.Workload]float64 // as the last plan that had the workload expected
	scores     [][2]float64                  // logarithms, with and without
}

// Trial begins one of that length. It ends any back-off, so that there is a plan to try.
func (v *Verifier) Trial(length time.Duration) *Trial {
	v.resumeAt = time.Time{}
	t := &Trial{verifier: v, length: length, speeds: map[*observe.Workload]float64{}}
	t.comparison = NewComparison(v.Settings, &plan.Plan{}, observe.NoDomain)
	unplanned := t.comparison.Speed
	t.comparison.Speed = func(w *observe.Workload) float64 {
		if speed, ok := t.speeds[w]; ok {
			return speed
		}
		return unplanned(w)
	}
	return t
}

// Alternation is slower than the verifier's. A trial's interval gets so narrow that what one side leaves in the
// cache would show, and a long trial must not have more pairs than a comparison may keep.
func (t *Trial) Alternation(run experiment.Run, s observe.Snapshot, p *plan.Plan) *Alternation {
	const (
		windowsPerPair = 12 // at the least: two measurements of four, and one settling of four
		settleWindows  = 4
		fills          = 3
	)
	a := t.verifier.Alternation(run, s, p)
	a.Window = max(2*a.Window, t.length/(maxPairs*windowsPerPair))
	a.Settle = max(fills*a.Settle, settleWindows*a.Window)
	return a
}

// Add takes in a pair of windows with and without the plan.
func (t *Trial) Add(p *plan.Plan, with, without observe.Window) {
	if p != t.last {
		t.last, t.Plans = p, t.Plans+1
		speed := NewComparison(t.verifier.Settings, p, observe.NoDomain).Speed
		for w := range p.Outlook {
			t.speeds[w] = speed(w)
		}
	}
	t.comparison.Add(with, without)
}

// AddScores takes in the operator's numbers for a pair. They must be above 0.
func (t *Trial) AddScores(with, without float64) {
	t.scores = append(t.scores, [2]float64{math.Log(with), math.Log(without)})
}

// Result is what the counters show.
func (t *Trial) Result() Result { return t.comparison.Result() }

// Scores is what the operator's numbers show. With and Without are their geometric means. Where lower is
// better, the gain is that of the inverse, as a speed is of a time.
func (t *Trial) Scores(lowerIsBetter bool) Result {
	r, gains := Result{Pairs: len(t.scores)}, make([]float64, len(t.scores))
	for i, pair := range t.scores {
		if gains[i] = pair[0] - pair[1]; lowerIsBetter {
			gains[i] = -gains[i]
		}
		r.With, r.Without = r.With+pair[0]/float64(r.Pairs), r.Without+pair[1]/float64(r.Pairs)
	}
	r.Interval, r.With, r.Without = confidenceSequence(gains), math.Exp(r.With), math.Exp(r.Without)
	return r
}

// SureVictims lists the workloads that lose more than their max_loss beyond doubt.
func (r Result) SureVictims() (victims []*observe.Workload) {
	for _, w := range observe.Sorted(r.Of) {
		if r.Of[w].High < -r.allowance(w) {
			victims = append(victims, w)
		}
	}
	return victims
}

// Negligible is a gain or a loss that is not worth telling from none. It is the default min_gain.
const Negligible = 0.005

// PairsNeeded is how many pairs like these would tell the gain from zero, or show it to be Negligible.
func (r Result) PairsNeeded() int {
	if !r.Known() {
		return 2 * minPairs
	}
	// radius is that of n values that deviate by one unit.
	radius := func(n int) float64 {
		const unit = 0.01
		values := make([]float64, n)
		for i := range values {
			values[i] = unit * float64(1-i%2*2)
		}
		bounds := confidenceSequence(values)
		return math.Log1p(bounds.High) - math.Log1p(bounds.Gain)
	}
	gain := math.Abs(math.Log1p(r.Gain))
	wanted := radius(r.Pairs) * max(gain, Negligible-gain) / (math.Log1p(r.High) - math.Log1p(r.Gain))
	n := r.Pairs + 1
	for n < maxPairs && radius(n) > wanted {
		n += n/4 + 1
	}
	return int(float64(n) * max(math.Pow(radius(n)/wanted, 2), 1)) // from there on it narrows as the square root does
}
