package verify

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
)

// ErrorRate is the chance that an interval ever misses the truth, however often it is looked at as pairs
// come in. Half of that lies on each side, so a plan with no effect is called a gain 2.5% of the time at most.
const ErrorRate = 0.05

// confidenceSequence bounds the mean of logarithmic gains, and gives it as a share.
func confidenceSequence(logGains []float64) model.Interval {
	mean, radius := weightedMean(logGains, slices.Repeat([]float64{1}, len(logGains)))
	return model.Interval{Gain: math.Expm1(mean), Low: math.Expm1(mean - radius), High: math.Expm1(mean + radius)}
}

// weightedMean returns the mean with its radius. Unequal weights count as fewer values, by Kish's effective size.
func weightedMean(values, weights []float64) (mean, radius float64) {
	total, squares, variance := model.Sum(weights), 0.0, 0.0
	if total == 0 {
		return 0, math.Inf(1)
	}
	for i, x := range values {
		mean += weights[i] * x / total
		squares += weights[i] * weights[i]
	}
	for i, x := range values {
		variance += weights[i] * (x - mean) * (x - mean) / total
	}
	// Counts come in whole time slices, so nothing is known better than this, even if a few pairs agree.
	const leastDeviation = 2e-4
	return mean, max(math.Sqrt(variance), leastDeviation) * radiusOf(total*total/squares)
}

// radiusOf is that of the mean of n values whose variance is unknown, in their standard deviations. It inverts the
// t-test's mixture martingale (Lai, "On confidence sequences", 1976), with a normal prior on the effect.
// That needs independent values that are about normal, which pairs in random order give.
func radiusOf(n float64) float64 {
	const precision = 0.25 // of the prior: effects of two standard deviations are usual
	q := math.Pow(ErrorRate*ErrorRate*precision/(n+precision), 1/n)
	margin := q*(n+precision) - precision
	if n <= 1 || margin <= 0 {
		return math.Inf(1)
	}
	return math.Sqrt((n + precision) * (1 - q) / margin)
}
