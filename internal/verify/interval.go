package verify

import "math"

// ErrorRate is the chance that an Interval ever misses the truth, however often it is looked at as pairs
// come in. Half of that lies on each side, so a plan with no effect is called a gain 2.5% of the time at most.
const ErrorRate = 0.05

// Interval is a gain as a share, with the bounds that hold at ErrorRate.
type Interval struct{ Gain, Low, High float64 }

// Known reports whether there were pairs enough for bounds.
func (i Interval) Known() bool { return !math.IsInf(i.High, 0) }

// Within reports whether both bounds are that near to the gain.
func (i Interval) Within(distance float64) bool { return i.High-i.Low <= 2*distance }

// confidenceSequence bounds the mean of logarithmic gains whose variance is unknown. It inverts the t-test's
// mixture martingale (Lai, "On confidence sequences", 1976), with a normal prior on the effect in standard
// deviations. That needs independent values that are about normal, which pairs in random order give.
func confidenceSequence(logGains []float64) Interval {
	const (
		precision = 0.25 // of the prior: effects of two standard deviations are usual
		// Counts come in whole time slices, so nothing is known better than this, even if a few pairs agree.
		leastDeviation = 2e-4
	)
	n, mean, variance := float64(len(logGains)), 0.0, 0.0
	for _, x := range logGains {
		mean += x / n
	}
	for _, x := range logGains {
		variance += (x - mean) * (x - mean) / n
	}
	radius, q := math.Inf(1), math.Pow(ErrorRate*ErrorRate*precision/(n+precision), 1/n)
	if margin := q*(n+precision) - precision; n > 1 && margin > 0 {
		radius = max(math.Sqrt(variance), leastDeviation) * math.Sqrt((n+precision)*(1-q)/margin)
	}
	return Interval{math.Expm1(mean), math.Expm1(mean - radius), math.Expm1(mean + radius)}
}
