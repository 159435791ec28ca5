package page

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/model"
)

// figure is a number with its bounds. Sums add up the bounds, since the errors of one host's figures may all lean one way.
type figure status.Share

func (f figure) plus(other figure) figure {
	return figure{f.Gain + other.Gain, f.Low + other.Low, f.High + other.High}
}

func (f figure) times(factor float64) figure {
	return figure{factor * f.Gain, factor * f.Low, factor * f.High}
}

func figureOf(gain, low, high *float64) (_ figure, known bool) {
	if gain == nil || low == nil || high == nil {
		return figure{}, false
	}
	return figure{*gain, *low, *high}, true
}

func measuredOf(o history.Outcome) (_ figure, known bool) { return figureOf(o.Measured, o.Low, o.High) }

// rate is what managing wins, as shares.
type rate struct {
	objective  figure // by the workloads' weights
	unweighted figure // in throughput; zero if the sample does not tell
	weighted   bool   // the two are known to differ
	incomplete bool   // the sample does not tell the unweighted one
}

// rateOf prefers the recent gain, which counts every plan and the time without one. Early releases did not record it.
func rateOf(p history.HostPoint) (r rate, known bool) {
	if recent := p.Recent; recent != nil {
		r.objective = figure{recent.Gain, recent.Low, recent.High}
		r.unweighted, r.weighted = figureOf(recent.UnweightedGain, recent.UnweightedLow, recent.UnweightedHigh)
	} else if r.objective, known = measuredOf(p.Outcome); !known || p.State != status.Applied {
		return rate{}, false
	} else if p.Unweighted != nil {
		shift := *p.Unweighted - r.objective.Gain
		r.unweighted, r.weighted = r.objective.plus(figure{shift, shift, shift}), true
	}
	switch {
	case r.weighted:
	case p.Spent != nil && p.Objective != model.Fairness:
		r.unweighted = r.objective
	default:
		r.incomplete = r.objective.Gain != 0
	}
	return r, true
}

// account is what managing won over the whole timeline. Time that has no measured rate wins nothing.
type account struct {
	rate
	cpus     figure // that the unweighted gain comes to, on average
	demand   float64
	measured bool // some plan was compared with the baseline
}

// window is the time that one sample's recent gain is of.
type window struct {
	span
	rate rate
}

// windowsOf chooses windows that do not overlap, the latest first. It passes over one that reaches back before the
// timeline, since its gain may be of that time.
func windowsOf(a history.Answer, line timeline) (windows []window) {
	const slack = 5 * time.Second // from a daemon's start to its first sample
	free := line.to
	for _, p := range slices.Backward(a.Host) {
		if p.Recent == nil || p.Time.After(free) {
			continue
		}
		from := p.Time.Add(-time.Duration(p.Recent.Seconds * float64(time.Second)))
		if r, _ := rateOf(p); line.from.Sub(from) <= slack {
			windows, free = append(windows, window{span{from, p.Time}, r}), from
		}
	}
	return windows
}

// accountOf takes each moment from the window that covers it, which has counted any pause or withdrawal as no gain.
// Between windows, the last sample stands for the time in which its plan was in force.
func accountOf(a history.Answer, line timeline) account {
	var sum account // Its figures are in CPU seconds.
	windows := windowsOf(a, line)
	for _, s := range line.stretches {
		if s.condition == stopped {
			continue
		}
		cpus, uncovered := busyCPUs(*s.sample, a.Machine), s.length()
		sum.demand += cpus * s.length().Seconds()
		for _, w := range windows {
			sum.add(w.rate, cpus*s.overlap(w.span).Seconds())
			uncovered -= s.overlap(w.span)
		}
		if r, known := rateOf(*s.sample); known && s.condition == inForce {
			sum.add(r, cpus*uncovered.Seconds())
		}
	}
	if sum.demand == 0 {
		return account{}
	}
	running := 1 - line.share(stopped) // A stopped daemon wins nothing, of a load that is taken to be the usual one.
	sum.cpus = sum.unweighted.times(1 / line.length().Seconds())
	sum.objective, sum.unweighted = sum.objective.times(running/sum.demand), sum.unweighted.times(running/sum.demand)
	sum.demand /= running * line.length().Seconds()
	return sum
}

func (a *account) add(r rate, cpuSeconds float64) {
	if cpuSeconds <= 0 {
		return
	}
	a.objective = a.objective.plus(r.objective.times(cpuSeconds))
	a.unweighted = a.unweighted.plus(r.unweighted.times(cpuSeconds))
	a.weighted = a.weighted || r.weighted
	a.incomplete = a.incomplete || r.incomplete
	a.measured = a.measured || r.objective.Gain != 0
}

// busyCPUs leaves out the demand beyond the host's CPUs, which only waits.
func busyCPUs(p history.HostPoint, m *history.Machine) float64 {
	if m == nil || m.CPUs == 0 {
		return p.Demand
	}
	return min(p.Demand, float64(m.CPUs))
}

// meanPrediction is that of the plans that were only proposed, over the time that they were.
func meanPrediction(line timeline) (gain float64) {
	for _, s := range line.stretches {
		if s.condition == proposed && s.sample.Predicted != nil {
			gain += *s.sample.Predicted * s.length().Seconds() / line.in(proposed).Seconds()
		}
	}
	return gain
}
