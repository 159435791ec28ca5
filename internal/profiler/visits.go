package profiler

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Without masks each placement gives a point of a workload's curve: its occupancy by the law of sharing, and its
// measured speed. The planner predicts by the same law, so where that is wrong it still has the tried placements right.

const (
	// A visit keeps its latest windows. It counts once it has leastWindows, since a thread that moves within a window
	// gives a reading of neither place.
	leastWindows, visitWindows = 2, 12
	// sizeStep is the factor between the sizes, and between the numbers of CPUs, that make separate visits.
	sizeStep = 1.5
	// placedError is the least error of a point. Its occupancy is not measured.
	placedError = 0.005
)

// cell names a visit by its steps of sizeStep. So there are only so many visits, and only so many fits.
type cell struct{ ways, cpus int }

func cellOf(x sample) cell { return cell{step(x.ways), step(x.cpus)} }

func step(size float64) int { return int(math.Round(math.Log(size) / math.Log(sizeStep))) }

// visits is the windows of a workload, by the cache and the CPUs that it had in a domain.
type visits struct {
	of    map[cell][]sample
	stale bool // the curve has yet to be fitted to one of them
}

// after takes in the large parts of one window. The ways that the workload held are by domain.
func (v visits) after(m host.Machine, a model.Activity, held []float64, parts []part) visits {
	const leastPart = 0.2 // of its largest
	largest := slices.MaxFunc(parts, func(a, b part) int { return cmp.Compare(a.Time, b.Time) })
	for _, p := range parts {
		rates, counted := p.Rates()
		if counted && p.Time.Seconds() >= leastPart*largest.Time.Seconds() {
			v = v.with(sample{Rates: rates, ways: held[p.domain] * m.WaySize(p.domain), cpus: max(p.demand, 1), siblings: siblingShare(a)})
		}
	}
	return v
}

func siblingShare(a model.Activity) float64 { return a.BesideSibling.Seconds() / a.Time.Seconds() }

// besideSibling is the share of its IPC that a thread keeps, if it runs for that share of its time beside a busy SMT sibling.
func besideSibling(share float64) float64 {
	const typicalLoss = 0.4
	return 1 - typicalLoss*share
}

// with asks for a new fit when a visit begins to count, and again when it has all of its windows.
func (v visits) with(x sample) visits {
	at, of := cellOf(x), map[cell][]sample{}
	maps.Copy(of, v.of)
	was := of[at]
	of[at] = append(slices.Clone(was[max(len(was)+1-visitWindows, 0):]), x)
	return visits{of: of, stale: v.stale || len(was)+1 == leastWindows || len(was)+1 == visitWindows}
}

func (v visits) cells() []cell {
	return slices.SortedFunc(maps.Keys(v.of), func(a, b cell) int { return cmp.Or(a.ways-b.ways, a.cpus-b.cpus) })
}

// samples is those of the visits that count, in a fixed order.
func (v visits) samples() []sample {
	var all []sample
	for _, at := range v.cells() {
		if len(v.of[at]) >= leastWindows {
			all = append(all, v.of[at]...)
		}
	}
	return all
}

func fewestCPUs(all []sample) float64 {
	return slices.MinFunc(all, func(a, b sample) int { return cmp.Compare(a.cpus, b.cpus) }).cpus
}

// onOneScale gives each sample the size that is worth as much to the fewest CPUs, if they share their data so far.
// It gives each the IPC that it would have had at the mean share of SMT siblings.
func onOneScale(all []sample, sharing float64) []sample {
	cpus, usual := fewestCPUs(all), besideSibling(mean(all, func(x sample) float64 { return x.siblings }))
	all = slices.Clone(all)
	for i := range all {
		all[i].ways *= math.Pow(cpus/all[i].cpus, 1-sharing)
		all[i].IPC *= usual / besideSibling(all[i].siblings)
	}
	return all
}

// readingsBy has a visit for each key, the lowest first.
func readingsBy(all []sample, key func(sample) cell) readings {
	v := visits{of: map[cell][]sample{}}
	for _, x := range all {
		v.of[key(x)] = append(v.of[key(x)], x)
	}
	r := readings{all: all, leastError: placedError}
	for _, at := range v.cells() {
		r.visits = append(r.visits, v.of[at])
	}
	return r
}

// disorder is the most by which the miss ratio rises with the size, if the threads share their data so far. On a true
// curve it never does. Between points of about one size, any difference counts.
func disorder(all []sample, sharing float64) float64 {
	const sameSize = 1.1
	points, worst := readingsBy(onOneScale(all, sharing), cellOf).measured(), 0.0
	for i, smaller := range points {
		for _, larger := range points[i+1:] {
			rise := hitRatio(smaller) - hitRatio(larger)
			if larger.Ways <= sameSize*smaller.Ways {
				rise = math.Abs(rise)
			}
			worst = max(worst, rise)
		}
	}
	return worst
}

// sharingBy is the answer under which the samples make a curve. It is false where both do, or neither.
func sharingBy(all []sample) (float64, bool) {
	most := 0.0
	for _, x := range all {
		most = max(most, model.MissRatio(x.MPKI, x.APKI))
	}
	switch difference := (disorder(all, 0) - disorder(all, 1)) / max(most, leastContrast); {
	case difference > leastContrast:
		return 1, true
	case difference < -leastContrast:
		return 0, true
	}
	return 0, false
}

// curve is unknown while the visits are all of about one size.
func (v visits) curve(w model.Workload, ways int) model.Curve {
	all := v.samples()
	if len(all) == 0 {
		return model.Curve{}
	}
	sharing, measured := sharingBy(all)
	if !measured {
		sharing = supposedSharing(w)
	}
	bySize := func(x sample) cell { return cell{ways: step(x.ways)} }
	points, traits := readingsBy(onOneScale(all, sharing), bySize).ofProgress(w, 0)
	if points[len(points)-1].Ways < sizeStep*points[0].Ways {
		return model.Curve{}
	}
	c := Fit(bridged(points), ways)
	c.Points, c.Traits, c.Origin = points, traits, model.FromPlacements
	c.CPUs, c.Sharing, c.SharingMeasured = fewestCPUs(all), sharing, measured
	return c
}

// bridged adds points in the wide gaps, which placements leave between a crowded cache and an empty one. A straight
// line would be too low there.
func bridged(points []model.Point) []model.Point {
	all := points[:1:1]
	for i, high := range points[1:] {
		low := points[i]
		steps := max(step(high.Ways/max(low.Ways, 1)), 1)
		for between := 1; between < steps; between++ {
			all = append(all, pointBetween(low, high, float64(between)/float64(steps)))
		}
		all = append(all, high)
	}
	return all
}

// pointBetween is that part of the way, in the logarithm of the size. Its misses have fallen by as large a part. Where
// few are left at the end, they have fallen further: by a steady factor with each way. Its CPI follows them.
func pointBetween(low, high model.Point, part float64) model.Point {
	const leastLeft = 0.02 // of the misses
	ways := low.Ways * math.Pow(high.Ways/low.Ways, part)
	if low.MPKI > high.MPKI {
		left := max(high.MPKI/low.MPKI, leastLeft)
		bySteadyFactor := (1 - math.Pow(left, (ways-low.Ways)/(high.Ways-low.Ways))) / (1 - left)
		part = max(part, bySteadyFactor)
	}
	along := func(from, to float64) float64 { return from + part*(to-from) }
	return model.Point{
		Ways: ways, IPC: 1 / along(1/low.IPC, 1/high.IPC), APKI: along(low.APKI, high.APKI), MPKI: along(low.MPKI, high.MPKI),
		Error: max(low.Error, high.Error),
	}
}

// areRestless reports whether the workload's phases move its IPC by much between windows.
func (v visits) areRestless() bool { return restless(readingsBy(v.samples(), cellOf).visits) }

// withVisitedCurve fits the curve anew where that is due. Unlike a sweep, that does not settle a doubt of the curve.
func (r record) withVisitedCurve(m host.Machine, w model.Workload) record {
	if !r.visits.stale || w.HasRates && model.Light(w.Rates) && !r.mayStream {
		return r
	}
	r.visits.stale = false
	if c := r.visits.curve(w, m.Ways); c.Known() {
		r.base, r.apki = c, referencesOf(c)
	}
	return r
}
