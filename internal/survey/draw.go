package survey

import (
	"math"
	"math/rand/v2"

	"github.com/cachepartd/cachepartd/internal/model"
)

// Counters that only watch show one point of a curve. A workload that misses much there may stream, or may be short of
// cache, and a plan wins only where there are both. So each sample draws a whole curve through that point, from those
// that programs are known to have, and the spread of the plans' gains is the range. The figures are SPEC CPU's.

// shape is one such curve.
type shape struct {
	missCycles float64 // that a miss costs
	floor      float64 // the share of its present misses that no cache would avoid
	delay      float64 // the share of a cache that it must gain before its misses begin to fall, as before a cliff
	reach      float64 // the share over which the avoidable ones then fall to a third
	starved    float64 // the share of its present hits that it would lose without any cache
	bend       float64 // the higher, the later it loses those as its cache shrinks
}

type dice struct{ *rand.Rand }

func (d dice) chance(share float64) bool { return d.Float64() < share }

func (d dice) between(low, high float64) float64 { return low + (high-low)*d.Float64() }

// scaleBetween is as likely to be in each doubling.
func (d dice) scaleBetween(low, high float64) float64 { return low * math.Pow(high/low, d.Float64()) }

// shape is that of a stream the more often, the more of its references miss.
func (d dice) shape(missRatio float64) shape {
	s := shape{reach: d.scaleBetween(0.1, 0.5), starved: d.between(0.5, 1), bend: d.scaleBetween(1, 4)}
	if d.chance(0.15 + 0.65*missRatio*missRatio) {
		s.missCycles, s.floor = d.scaleBetween(1, 8), d.between(0.4, 1)
		return s
	}
	s.missCycles, s.floor = d.scaleBetween(8, 45), d.between(0, 0.3)
	if d.chance(0.15) {
		s.delay, s.reach = d.between(0, 0.5), s.reach/4
	}
	return s
}

// fittingShape keeps a shape as often as the CPI is usual that it leaves for all but the misses. So a workload that
// runs fast for all its misses is found to stream.
func (d dice) fittingShape(now model.Point) shape {
	const usualCPI, spread, tries = 0.5, 0.4, 100
	for range tries {
		s := d.shape(model.MissRatio(now.MPKI, now.APKI))
		base := 1/now.IPC - s.missCycles*now.MPKI/1000
		// A slow workload may be slow for any reason, so a CPI above the usual speaks less against a shape.
		surprise := math.Log(base/usualCPI) / spread
		if base > usualCPI {
			surprise /= 2
		}
		if base > 0 && d.chance(math.Exp(-surprise*surprise/2)) {
			return s
		}
	}
	return shape{floor: 1, reach: 1, bend: 1}
}

// drawCurve keeps the misses between the estimate's own points, which have been seen, and draws the rest.
func (d dice) drawCurve(estimate model.Curve) model.Curve {
	first, last := estimate.Points[0], estimate.Points[len(estimate.Points)-1]
	s, ways := d.fittingShape(last), float64(len(estimate.IPC))
	c := estimate
	c.IPC, c.MPKI = nil, nil
	for way := 1.0; way <= ways; way++ {
		_, mpki := estimate.At(way)
		switch {
		case way < first.Ways:
			mpki = first.MPKI + s.starved*(first.APKI-first.MPKI)*math.Pow(1-way/first.Ways, s.bend)
		case way > last.Ways:
			gained := max((way-last.Ways)/ways-s.delay, 0)
			mpki = last.MPKI * (s.floor + (1-s.floor)*math.Exp(-gained/s.reach))
		}
		c.IPC, c.MPKI = append(c.IPC, 1/(1/last.IPC+s.missCycles*(mpki-last.MPKI)/1000)), append(c.MPKI, mpki)
	}
	return c
}

// drawSharing mostly keeps to what is supposed.
func (d dice) drawSharing(c model.Curve) float64 {
	const doubt = 0.2
	if !c.SharingMeasured && d.chance(doubt) {
		return 1 - c.Sharing
	}
	return c.Sharing
}

// drawCurves stands in for the probes that have not run. The planner takes the result for measured.
func drawCurves(r model.Report, seed uint64) model.Curves {
	d, curves := dice{rand.New(rand.NewPCG(seed, 0))}, model.Curves{}
	for _, id := range model.IDs(r.Curves) {
		c := r.Curves[id]
		w, _ := r.Snapshot.Workload(id)
		if c.Origin == model.FromMissRates && !model.Light(w.Rates) {
			c = d.drawCurve(c)
			c.Sharing = d.drawSharing(c)
		}
		c.Measured, c.SharingMeasured = true, true
		curves[id] = c
	}
	return curves
}
