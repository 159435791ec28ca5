package profiler

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	minPatience = 14    // windows at one size before it is given up, on a cache that turns over within one
	maxSamples  = 3     // windows averaged into one point
	goodError   = 0.004 // enough to stop averaging; the gains of a plan are ten times that
	floorError  = 0.002
	maxZooms    = 3    // further points spent on finding where a cliff is
	minCliff    = 0.03 // rise in IPC
	maxRevisits = 6    // further points spent on telling the effect of ways from that of phases
)

// Range is the sizes that a sweep may try, in ways.
type Range struct {
	Low, High int
	Span      int     // all that the workload and its neighbours have between them
	Held      float64 // the most that the workload may hold at the start
	WayBytes  float64 // 0 if unknown
	Private   bool    // the neighbours are kept out of the workload's ways
	Loose     bool    // a point counts at whatever the workload holds, drained or not
	Unaided   bool    // the neighbours are too quiet to take lost ways, so only the monitor can show that they drain
	Patience  int     // windows at one size before it is given up, where that is more than minPatience
}

// Window is what happened in one short stretch of time at the size that the sweep asked for.
type Window struct {
	Own       host.Counts
	CPUs      float64 // that the workload used in the domain
	Evicted   float64 // bytes that the neighbours fetched
	Intruded  float64 // the part of those that came from workloads which no mask keeps out of the workload's ways
	Occupancy float64 // ways that the workload's class holds; negative if unknown
	Regrouped bool    // that class is another than in the last window
}

// Sweep measures one workload in one domain at growing sizes. It goes upward because a narrowed mask
// evicts nothing: a workload keeps hitting in ways that it has lost, until its neighbours have filled them.
// So it reckons from the misses what the workload holds inside its mask and outside.
type Sweep struct {
	Range
	ways            int // being measured; 0 when done
	inside, surplus float64
	windows         int      // at this size
	settled         []sample // at this size
	visits          [][]sample
	all             []sample // settled or not
	zooms, revisits int
	topped          bool
	drain           drain
	keptLostWays    bool // An unaided sweep has ended for that reason.
}

type sample struct {
	host.Rates
	ways, cpus float64
	siblings   float64 // the share of its time beside a busy SMT sibling; a sweep leaves it 0
}

// NewSweep starts at the smallest size. An unaided one first gives the largest, so that the monitor comes to see
// the lines whose loss it is to show.
func NewSweep(r Range) Sweep {
	r.Patience = max(r.Patience, minPatience)
	s := Sweep{Range: r, ways: r.Low}
	if r.Unaided {
		s.ways, s.drain.marking = r.High, true
	}
	s.surplus = r.Held * float64(r.Span-s.ways) / float64(r.Span)
	return s
}

// Ways is the size to give the workload for the next window, or 0 when the sweep is done.
func (s Sweep) Ways() int { return s.ways }

// CPUs is how many the workload used in the domain, on average.
func (s Sweep) CPUs() float64 { return mean(s.all, func(x sample) float64 { return x.cpus }) }

// After is the sweep once it has taken in one more window.
func (s Sweep) After(w Window) Sweep {
	s.windows++
	size, before := float64(s.ways), s.inside
	drained := s.Loose || s.surplus <= s.slack()
	decay, unfilled := 0.0, 0.0
	if s.WayBytes > 0 {
		decay = math.Exp(-w.Evicted / (float64(s.Span-s.ways) * s.WayBytes))
		unfilled = math.Exp(-w.Own.Fetched() / (size * s.WayBytes))
	}
	filled := size - (size-s.inside)*unfilled
	s.drain = s.drain.after(w, size+2*s.slack(), size, s.surplus)
	if left := s.drain.most(w.Occupancy - filled); left < decay*s.surplus {
		decay = left / s.surplus
	}
	s.surplus *= decay
	s.inside = min(max(filled, w.Occupancy-s.surplus), size)

	if rates, counted := w.Own.Rates(); counted {
		now := sample{Rates: rates, ways: s.held(before, w), cpus: w.CPUs}
		s.all = append(slices.Clip(s.all), now)
		monitorAgrees := s.Loose || !s.Private || w.Occupancy <= size+2*s.slack()
		if drained && monitorAgrees && s.hasFilled(before) && s.windows > 1 && now.ways > 0 {
			s.settled = append(slices.Clip(s.settled), now)
		}
	}
	switch {
	case s.drain.marking:
		s.endMarking()
	case s.Unaided && len(s.visits) == 0 && s.cannotDrain(decay):
		s.ways, s.keptLostWays = 0, true
	case s.hasPoint():
		s.visits = append(slices.Clip(s.visits), s.settled)
		s.resize(s.next())
	case s.cannotDrain(decay), s.windows >= s.Patience+maxSamples:
		s.resize(s.next())
	}
	return s
}

// endMarking goes down to the smallest size, once the workload has had time to touch its lines.
func (s *Sweep) endMarking() {
	const windows = 2
	if s.windows >= windows {
		s.drain.marking = false
		s.resize(s.Low)
	}
}

// held is the ways that the workload held during the window, at whose start it held that many inside its mask.
func (s Sweep) held(before float64, w Window) float64 {
	inside := (before + s.inside) / 2
	switch {
	case !s.Private, s.Loose && w.Occupancy >= 0:
		return w.Occupancy
	case s.Loose:
		return inside + s.surplus/2 // The surplus is an upper bound.
	}
	return s.leftByIntruders(inside, w)
}

// hasFilled reports whether the workload held all of its ways that it ever will, at the start of the window.
func (s Sweep) hasFilled(before float64) bool {
	const full, still = 0.9, 0.02
	size := float64(s.ways)
	return before >= full*size || s.inside-before <= still*size || s.windows >= s.Patience/2
}

// hasPoint reports whether the settled windows at this size are enough.
func (s Sweep) hasPoint() bool {
	count := len(s.settled)
	switch {
	case count >= maxSamples:
		return true
	case count < 2 || len(s.visits) == 0:
		return false
	}
	return ipcNoise(append(slices.Clip(s.visits), s.settled))/math.Sqrt(float64(count)) <= goodError
}

// cannotDrain reports whether the lost ways would outlast the sweep's patience, decaying by that factor in each window.
func (s Sweep) cannotDrain(decay float64) bool {
	if s.Loose || s.windows <= 2 || len(s.settled) > 0 {
		return false
	}
	return s.surplus*math.Pow(decay, float64(s.Patience-s.windows)) > s.slack()
}

// leftByIntruders is how much of those ways the workload holds, where others can fill them too.
func (s Sweep) leftByIntruders(ways float64, w Window) float64 {
	const negligible = 0.1
	own := w.Own.Fetched() + 1
	share := own / (own + w.Intruded*float64(s.ways)/float64(s.Span))
	switch {
	case share > 1-negligible:
		return ways
	case w.Occupancy >= 0:
		return min(ways, w.Occupancy)
	}
	return ways * share
}

// slack is how many ways a workload may hold beyond its mask, and still count as settled.
func (s Sweep) slack() float64 { return 0.05 + 0.05*float64(s.ways) }

func (s *Sweep) resize(ways int) {
	if ways < s.ways {
		lost := s.inside * (1 - float64(ways)/float64(s.ways))
		s.inside, s.surplus = s.inside-lost, s.surplus+lost
	} else {
		regained := s.surplus * float64(ways-s.ways) / float64(s.Span-s.ways)
		s.inside, s.surplus = s.inside+regained, s.surplus-regained
	}
	s.ways, s.windows, s.settled = ways, 0, nil
}

// Points is the settled points by size, without the effect of phases.
func (s Sweep) Points() []model.Point { return s.readings().points() }

func (s Sweep) readings() readings {
	return readings{visits: s.visits, all: s.all, wholeWays: s.Private, leastError: floorError}
}

// next is the size to try, or 0. The sweep climbs, then looks into any cliff, and then revisits its two ends.
func (s *Sweep) next() int {
	points := s.Points()
	s.topped = s.topped || s.ways == s.High || len(points) > 0 && exhausted(points[len(points)-1])
	if !s.topped {
		return s.climb(points)
	}
	if ways := s.zoom(points); ways > 0 {
		return ways
	}
	return s.revisit(points)
}

// climb goes up by half each time, but by no more than a fifth of the cache, since a straight line over a longer step
// makes the curve too low below its end and too steep beyond. It leaps to the top where the curve has gone flat.
func (s Sweep) climb(points []model.Point) int {
	const flatIPC, flatMisses = 1.005, 0.9
	step := max(min((s.ways+1)/2, s.Span/5), 1)
	ways, n := s.ways+step, len(points)
	flat := n > 1 && points[n-1].IPC < flatIPC*points[n-2].IPC && points[n-1].MPKI > flatMisses*points[n-2].MPKI
	if flat || ways >= s.High-1 {
		return s.High
	}
	return ways
}

// revisit takes a restless workload between the two ends, until the effect of the ways stands out from its phases.
func (s *Sweep) revisit(points []model.Point) int {
	const goodEffect = 0.02
	if len(points) < 2 || !restless(s.visits) {
		return 0
	}
	s.revisits++
	switch {
	case s.revisits > maxRevisits, s.revisits > 1 && points[0].Error <= goodEffect:
		return 0
	case s.revisits%2 == 1:
		return s.Low
	}
	return min(int(math.Ceil(points[len(points)-1].Ways)), s.High)
}

// zoom halves the gap over which IPC rises most beyond what the slope before it allows.
func (s *Sweep) zoom(points []model.Point) int {
	s.zooms++
	if s.zooms > maxZooms || !s.Private || s.revisits > 0 {
		return 0
	}
	ways, steepest := 0, minCliff
	if !restless(s.visits) { // otherwise the points follow the miss ratio, which has little noise
		steepest += 4 * ipcNoise(s.visits)
	}
	for i := 2; i < len(points); i++ {
		a, b, c := points[i-2], points[i-1], points[i]
		expected := b.IPC + max(b.IPC-a.IPC, 0)/max(b.Ways-a.Ways, 0.5)*(c.Ways-b.Ways)
		middle := int(math.Round(b.Ways)+math.Round(c.Ways)) / 2
		if excess := c.IPC/expected - 1; c.Ways-b.Ways > 1.5 && excess > steepest && middle != s.ways && middle >= s.Low {
			ways, steepest = middle, excess
		}
	}
	return ways
}
