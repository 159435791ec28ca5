package verify

import (
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// RecentLength is how far back Recent looks.
	RecentLength = 5 * time.Minute
	// spanLength is how finely that time is kept.
	spanLength = 2 * time.Second
)

// Stint is what a window was used for, as shares of the host.
type Stint struct {
	Length  time.Duration
	Demand  float64 // weighted CPUs
	Planned float64 // where the plan was in force
	Probed  float64 // where a probe was
	Gain    float64 // that the plan predicts

	// These are the same for throughput, if every weight were 1. They matter only where Weighted is set.
	Weighted                         bool
	UnweightedDemand, UnweightedGain float64
}

// span adds up the stints of a few seconds.
type span struct {
	epoch                 int
	end                   time.Time
	length                time.Duration
	objective, unweighted sums
	weighted              bool // the two differ
}

// sums are in CPU seconds, which for the objective count by their weights.
type sums struct {
	work, planned, probed float64
	predicted             float64 // to be won
	unverified            float64 // the part of that for which there was no evidence at the time
}

func sumsOf(s Stint, verified bool) sums {
	work := s.Demand * s.Length.Seconds()
	own := sums{work: work, planned: work * s.Planned, probed: work * s.Probed, predicted: work * s.Planned * s.Gain}
	if !verified {
		own.unverified = work * s.Planned * math.Abs(s.Gain)
	}
	return own
}

func (s sums) plus(other sums) sums {
	return sums{s.work + other.work, s.planned + other.planned, s.probed + other.probed, s.predicted + other.predicted, s.unverified + other.unverified}
}

type timeline struct {
	closed []span // oldest first
	open   span
}

// Spent takes note of a window that ends now.
func (l Ledger) Spent(s Stint, now time.Time) Ledger {
	open, verified := l.time.open, l.Evidence().Pairs > 0
	open.epoch, open.end = l.epoch, now
	open.length += s.Length
	open.objective = open.objective.plus(sumsOf(s, verified))
	if s.Weighted {
		open.weighted, s.Demand, s.Gain = true, s.UnweightedDemand, s.UnweightedGain
	}
	open.unweighted = open.unweighted.plus(sumsOf(s, verified))
	l.time.open = open
	if open.length >= spanLength {
		l.time = l.time.cut(now)
	}
	return l
}

// cut closes the open span, and forgets those that are too old.
func (t timeline) cut(now time.Time) timeline {
	if t.open.length == 0 {
		return t
	}
	kept := slices.DeleteFunc(slices.Clone(t.closed), func(old span) bool { return now.Sub(old.end)+old.length > RecentLength })
	return timeline{closed: append(kept, t.open)}
}

// Recent is what managing has won lately, over the host left alone and with the time for experiments counted.
func (l Ledger) Recent() model.Recent {
	spans := append(slices.Clip(l.time.closed), l.time.open)
	gain, known := l.meanGain(spans, func(s span) sums { return s.objective }, func(g gains) float64 { return g.objective })
	if !known {
		return model.Recent{}
	}
	recent := model.Recent{Interval: gain, Unweighted: gain}
	for _, s := range spans {
		recent.Length = min(recent.Length+s.length, RecentLength)
		recent.Weighted = recent.Weighted || s.weighted
	}
	if recent.Weighted {
		recent.Unweighted, _ = l.meanGain(spans, func(s span) sums { return s.unweighted }, func(g gains) float64 { return g.unweighted })
	}
	return recent
}

// meanGain is that of the spans, by one of the two measures.
//
// Pairs are too few to follow every change of load, so the model follows it, and the pairs correct the model:
// the result is the mean of the predicted gain over the time, plus the mean by which the pairs differed from their
// predictions. Each pair counts for the time that it stands for. The bounds are wider by what was not measured.
func (l Ledger) meanGain(spans []span, sumsIn func(span) sums, gainIn func(gains) float64) (_ model.Interval, known bool) {
	const (
		modelError = 0.25 // of a gain that was predicted for a load without evidence
		probeError = 0.1  // What a probe does to its domain is not measured, and seldom more than this.
	)
	var all sums
	witnessed := 0.0 // of the planned time
	weights := make([]float64, len(l.entries))
	for _, s := range spans {
		own := sumsIn(s)
		all = all.plus(own)
		first, end := l.witnesses(s)
		for i := first; i < end; i++ {
			weights[i] += own.planned / float64(end-first)
			witnessed += own.planned / float64(end-first)
		}
	}
	if all.work == 0 {
		return model.Interval{}, false
	}
	gain := all.predicted / all.work
	radius := (modelError*all.unverified + probeError*all.probed) / all.work
	estimated := 0.0
	if all.planned > 0 {
		surprises := make([]float64, len(l.entries))
		for i, e := range l.entries {
			surprises[i] = gainIn(e.surprise)
			estimated += weights[i] * e.estimated
		}
		surprise, doubt := weightedMean(surprises, weights)
		if math.IsInf(doubt, 0) {
			return model.Interval{}, false
		}
		gain += surprise * witnessed / all.work
		radius += doubt * witnessed / all.work
	}
	bounds := model.Interval{Gain: gain, Low: gain - radius, High: gain + radius}
	return allowingForMissCost(bounds, estimated/all.work), true
}

// KnownToGain reports whether managing has surely won of late, and has been compared since the ledger was last voided.
func (l Ledger) KnownToGain() bool {
	last := len(l.entries) - MinPairs
	return last >= 0 && l.entries[last].epoch == l.epoch && l.Recent().Low > 0
}

// witnesses is the range of entries that stand for a span. A plan is compared right after it has changed, so
// those are the last run of pairs that had begun by the span's end or soon after, and at least MinPairs. Pairs
// that led to a remedy stand for no time after it, and later ones for none before it. Where that leaves too few,
// the span has no witness, and its gain is unverified.
func (l Ledger) witnesses(s span) (first, end int) {
	const gap = 3 * time.Second // between two runs of pairs
	byEpoch := func(e entry, epoch int) int { return e.epoch - epoch }
	oldest, _ := slices.BinarySearchFunc(l.entries, s.epoch, byEpoch)
	limit, _ := slices.BinarySearchFunc(l.entries, s.epoch+1, byEpoch)
	if limit-oldest < MinPairs {
		return 0, 0
	}
	follows := func(i int) bool { return l.entries[i].at.Sub(l.entries[i-1].at) < gap }
	end, _ = slices.BinarySearchFunc(l.entries, s.end.Add(gap), func(e entry, at time.Time) int { return e.at.Compare(at) })
	end = min(max(end, oldest+MinPairs), limit)
	for end < limit && follows(end) {
		end++
	}
	first = max(end-MinPairs, oldest)
	for first > oldest && follows(first) {
		first--
	}
	return first, end
}
