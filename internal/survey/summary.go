package survey

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
)

// Sum is the survey that the samples make. It needs at least one. They are of a daemon's loop, or else of the survey's own.
func Sum(samples []status.Sample, length time.Duration, ofDaemon bool) status.Survey {
	last := samples[len(samples)-1]
	s := status.Survey{
		Seconds: length.Seconds(), L3s: last.L3s, Means: last.Means, Notes: append([]string{}, last.Notes...), Workloads: []status.SurveyWorkload{},
		Steal: figuresOf(samples, func(s status.Sample) *float64 { return s.Steal }).mean(),
	}
	if ofDaemon {
		s.Daemon = &last.Mode
	}
	workloads := sumWorkloads(samples)
	for _, w := range workloads {
		s.Workloads, s.Demand = append(s.Workloads, w.SurveyWorkload), s.Demand+w.CPUs
	}
	s.Victims, s.Aggressors = sides(workloads)

	var gain status.Share
	gain, s.Basis = gainOf(samples, length)
	if s.Basis != status.NoBasis {
		s.Gain, s.Low, s.High = &gain.Gain, &gain.Low, &gain.High
		s.CPUs, s.CPUsLow, s.CPUsHigh = new(gain.Gain*s.Demand), new(gain.Low*s.Demand), new(gain.High*s.Demand)
	}
	s.Next = advice(s, last)
	return s
}

// worthwhile is the least gain that is worth running a daemon for.
const worthwhile = 0.01

// advice gives the one next step.
func advice(s status.Survey, last status.Sample) string {
	manages := s.Daemon != nil && last.Reason == nil && last.Mode != status.DryRun
	switch {
	case !last.Counters:
		return "Without counters no gain can be measured, so cachepartd would change nothing here. 'cachepartctl doctor' says how to get them. " +
			"In a virtual machine, survey its hypervisor."
	case s.Means == nil:
		return "Nothing: cachepartd needs masks, or several L3 caches in one NUMA node. 'cachepartctl doctor' says whether masks can be had."
	case len(s.Workloads) == 0:
		return "Survey the host again while it is busy."
	case manages:
		return "Nothing: the daemon manages this host already. 'cachepartctl report' shows what it has won over time."
	case s.High != nil && *s.High < worthwhile, s.Basis == status.Measured && *s.Gain < worthwhile:
		return "Nothing: this load has too little to win."
	case s.Basis == status.Measured:
		return enabling(s, last) + " The daemon keeps measuring, and withdraws a plan that does not gain."
	case s.Daemon != nil:
		return "To have the gain measured, let the daemon manage the host. " + enabling(s, last)
	case s.Basis == status.NoBasis:
		return "Without cache events only a probe can tell. Run 'cachepartctl survey --probe', which moves threads for a moment and undoes that."
	}
	return "To have the gain measured, run 'cachepartctl survey --probe'. It tries plans for as long, and undoes them."
}

// enabling says what would have the host managed.
func enabling(s status.Survey, last status.Sample) string {
	needsKey := *s.Means == status.ByPlacement && last.MasksKey != config.MasksOff
	switch {
	case s.Daemon != nil && last.Reason != nil:
		return "It does not now: " + *last.Reason + "."
	case needsKey:
		return "Run the cachepartd service with 'masks: optional'."
	}
	return "Run the cachepartd service."
}
