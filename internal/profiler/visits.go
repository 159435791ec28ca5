package profiler

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Without masks each placement gives a point of a workload's curve: its occupancy by the law of sharing, and its
// measured speed. The planner predicts by the same law, so where that is wrong it still has the tried placements right.

const (
	// maxVisits keeps a fit cheap, and visitWindows is how many of the latest windows each one holds.
	maxVisits, visitWindows = 8, 6
	// sameSize is the factor within which two occupancies make one point.
	sameSize = 1.25
	// placedError is the least error of such a point. Its occupancy is not measured.
	placedError = 0.005
)

// visits is the windows of a workload, by the cache and the CPUs that it had in a domain. The latest visit is the last.
type visits struct {
	all   [][]sample
	stale bool // the curve has yet to be fitted to them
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

func within(factor, a, b float64) bool { return max(a, b) <= factor*min(a, b) }

// with asks for a new fit when a visit begins, and again when it has all of its windows.
func (v visits) with(x sample) visits {
	at := slices.IndexFunc(v.all, func(visit []sample) bool {
		return within(sameSize, visit[0].ways, x.ways) && within(model.LeastRegrouping, visit[0].cpus, x.cpus)
	})
	all, visit := slices.Clone(v.all), []sample(nil)
	switch {
	case at >= 0:
		visit, all = all[at], slices.Delete(all, at, at+1)
	case len(all) == maxVisits:
		all = withoutOldestInner(all)
	}
	stale := v.stale || len(visit) == 0 || len(visit) == visitWindows-1
	visit = append(slices.Clone(visit[max(len(visit)+1-visitWindows, 0):]), x)
	return visits{all: append(all, visit), stale: stale}
}

// withoutOldestInner spares the smallest and the largest size, which only a probe may bring back.
func withoutOldestInner(all [][]sample) [][]sample {
	byWays := func(a, b []sample) int { return cmp.Compare(a[0].ways, b[0].ways) }
	least, most := slices.MinFunc(all, byWays)[0].ways, slices.MaxFunc(all, byWays)[0].ways
	oldest := max(slices.IndexFunc(all, func(visit []sample) bool { return visit[0].ways > least && visit[0].ways < most }), 0)
	return slices.Delete(all, oldest, oldest+1)
}

// readings gives each size as the fewest CPUs that were seen would have had it, and each IPC at the mean share of SMT
// siblings. It also returns those CPUs.
func (v visits) readings(sharing float64) (readings, float64) {
	all := slices.Concat(v.all...)
	cpus := slices.MinFunc(all, func(a, b sample) int { return cmp.Compare(a.cpus, b.cpus) }).cpus
	usual := besideSibling(mean(all, func(x sample) float64 { return x.siblings }))
	r := readings{leastError: placedError}
	for _, visit := range v.all {
		visit = slices.Clone(visit)
		for i := range visit {
			visit[i].ways *= math.Pow(cpus/visit[i].cpus, 1-sharing)
			visit[i].IPC *= usual / besideSibling(visit[i].siblings)
		}
		r.visits, r.all = append(r.visits, visit), append(r.all, visit...)
	}
	slices.SortStableFunc(r.visits, func(a, b []sample) int { return cmp.Compare(a[0].ways, b[0].ways) })
	return r, cpus
}

// disorder is the most by which the miss ratio rises with the size, which it never does on a true curve. Between
// points of about one size, any difference counts.
func (r readings) disorder() float64 {
	points, worst := r.measured(), 0.0
	for i, smaller := range points {
		for _, larger := range points[i+1:] {
			rise := hitRatio(smaller) - hitRatio(larger)
			if within(sameSize, smaller.Ways, larger.Ways) {
				rise = math.Abs(rise)
			}
			worst = max(worst, rise)
		}
	}
	return worst
}

// sharing is the answer under which the visits make a curve. It is false where both do, or neither.
func (v visits) sharing() (float64, bool) {
	shared, _ := v.readings(1)
	private, _ := v.readings(0)
	switch difference := private.disorder() - shared.disorder(); {
	case difference > leastContrast:
		return 1, true
	case difference < -leastContrast:
		return 0, true
	}
	return 0, false
}

// curve is unknown while the visits are all of about one size.
func (v visits) curve(w model.Workload, ways int) model.Curve {
	sharing, measured := v.sharing()
	if !measured {
		sharing = supposedSharing(w)
	}
	r, cpus := v.readings(sharing)
	points, traits := r.ofProgress(w, 0)
	if within(sameSize*sameSize, points[0].Ways, points[len(points)-1].Ways) {
		return model.Curve{}
	}
	c := Fit(points, ways)
	c.Traits, c.Origin = traits, model.FromPlacements
	c.CPUs, c.Sharing, c.SharingMeasured = cpus, sharing, measured
	return c
}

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
