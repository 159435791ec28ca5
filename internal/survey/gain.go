package survey

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// realised is the part of a plan's gain that the daemon wins, at the least and usually. It spends time on probes and
// comparisons, a new job runs for a moment without its place, and a plan that hurts a workload is withdrawn.
const leastRealised, usuallyRealised = 0.5, 0.85

// overhead is what the probes may cost a host on which they find nothing. No smaller gain is told from none.
const overhead = verify.Negligible

// gainOf prefers what was measured.
func gainOf(samples []status.Sample, length time.Duration) (gain status.Share, basis string) {
	if measured, known := measuredGain(samples, length); known {
		return widened(measured, samples), status.Measured
	}
	drawn := figuresOf(samples, func(s status.Sample) *float64 { return s.Drawn })
	if 2*len(drawn) < len(samples) {
		return status.Share{}, status.NoBasis
	}
	return estimatedGain(drawn), status.Estimated
}

// estimatedGain reaches from the worst draw to the best.
func estimatedGain(drawn figures) status.Share {
	return status.Share{Gain: usuallyRealised * orZero(drawn.mean()), Low: leastRealised*slices.Min(drawn) - overhead, High: max(slices.Max(drawn), overhead)}
}

// measuredGain covers both what the plans have measured and what the daemon has won across all of them. The second is
// all that is known of a host whose load never holds still.
func measuredGain(samples []status.Sample, length time.Duration) (status.Share, bool) {
	plans := slices.DeleteFunc(slices.Clone(samples), func(s status.Sample) bool { return s.Measured == nil })
	recent, hasRecent := recentGain(samples, length)
	if len(plans) == 0 {
		return recent, hasRecent
	}
	ofPlans := status.Share{
		Gain: *figuresOf(plans, func(s status.Sample) *float64 { return &s.Measured.Gain }).mean(),
		Low:  *figuresOf(plans, func(s status.Sample) *float64 { return &s.Measured.Low }).mean(),
		High: *figuresOf(plans, func(s status.Sample) *float64 { return &s.Measured.High }).mean(),
	}
	if !hasRecent {
		return ofPlans, true
	}
	both := status.Share{Gain: recent.Gain, Low: min(recent.Low, ofPlans.Low), High: max(recent.High, ofPlans.High)}
	if heldStill := 2*len(plans) >= len(samples); heldStill {
		both.Gain = ofPlans.Gain
	}
	return both, true
}

// recentGain leaves out the time before a loop's first plan, which a daemon that runs on has only once.
func recentGain(samples []status.Sample, length time.Duration) (status.Share, bool) {
	recent := samples[len(samples)-1].Recent
	first := slices.IndexFunc(samples, func(s status.Sample) bool { return s.Predicted != nil })
	if recent == nil || first < 0 {
		return status.Share{}, false
	}
	factor := 1.0
	if first > 0 {
		factor = recent.Seconds / max(recent.Seconds-timeOf(first-1, length).Seconds(), recent.Seconds/2)
	}
	return status.Share{Gain: factor * recent.Gain, Low: recent.Low, High: factor * recent.High}, true
}

// widened allows for a daemon that finds a somewhat better plan, and for a load that goes on changing. Over minutes its
// gain varies about half as much as from moment to moment. Neither makes a loss, since a plan that loses is withdrawn.
func widened(gain status.Share, samples []status.Sample) status.Share {
	const betterPlan = 0.1
	predicted := figuresOf(samples, func(s status.Sample) *float64 { return s.Predicted })
	change := (orZero(predicted.quantile(0.9)) - orZero(predicted.quantile(0.1))) / 4
	gain.Low = max(gain.Low-change, min(gain.Low, -overhead))
	gain.High += change + betterPlan*max(gain.Gain, 0)
	return gain
}
