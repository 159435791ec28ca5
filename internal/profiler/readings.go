package profiler

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
)

// readings is the windows that a curve is fitted to, whether masks or placements gave them.
type readings struct {
	visits     [][]sample // the settled ones, by visit to one size
	all        []sample   // settled or not
	wholeWays  bool       // a mask gave the workload its ways, so a point near a whole number is at it
	leastError float64
}

// points is by size, without the effect of phases.
func (r readings) points() []model.Point {
	if restless(r.visits) {
		return withoutPhases(r.measured(), r.all)
	}
	return r.measured()
}

// measured is the points by size, as they were counted.
func (r readings) measured() []model.Point {
	noise := ipcNoise(r.visits)
	var points []model.Point
	for _, visit := range r.visits {
		point := model.Point{
			Ways:  mean(visit, func(x sample) float64 { return x.ways }),
			IPC:   mean(visit, func(x sample) float64 { return x.IPC }),
			APKI:  mean(visit, func(x sample) float64 { return x.APKI }),
			MPKI:  mean(visit, func(x sample) float64 { return x.MPKI }),
			Error: max(noise/math.Sqrt(float64(len(visit))), r.leastError),
		}
		const nearlyFull = 0.97
		if size := math.Ceil(point.Ways - 1e-9); r.wholeWays && point.Ways >= nearlyFull*size {
			point.Ways = size
		}
		points = append(points, point)
	}
	slices.SortStableFunc(points, func(a, b model.Point) int { return cmp.Compare(a.Ways, b.Ways) })
	return points
}

// ofProgress finds the measure of the workload's progress, and gives the points by that. It needs cache events.
func (r readings) ofProgress(w model.Workload, uncounted float64) ([]model.Point, model.Traits) {
	points, windows := r.points(), make([]model.Point, len(r.all))
	for i, x := range r.all {
		windows[i] = model.Point{IPC: x.IPC, APKI: x.APKI, MPKI: x.MPKI}
	}
	traits := model.Traits{Uncounted: uncounted, Progress: ProgressOf(points, windows, uncounted)}
	if traits.Progress == model.ByReferences && isMixed(w) {
		traits.Progress = model.ByInstructions
	}
	if traits.Progress == model.ByReferences {
		points = byReferences(r.measured())
	}
	return points, traits
}
