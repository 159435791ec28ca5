package profiler

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/profiler/curve"
)

const (
	// typicalMissCycles is what one more miss costs, after overlap, where no sweep has shown it.
	typicalMissCycles = 25
	// fade is how much of its slope a curve keeps with each way beyond the last point.
	fade = 0.75
)

// Fit makes a curve for a cache of that many ways. It needs at least one point.
func Fit(points []model.Point, ways int) model.Curve {
	points = slices.SortedFunc(slices.Values(points), func(a, b model.Point) int { return cmp.Compare(a.Ways, b.Ways) })
	smoothed, missCycles := alongMisses(points)
	var speeds, hits []curve.Point
	for _, p := range smoothed {
		speeds = append(speeds, curve.Point{X: p.Ways, Y: p.IPC, Error: p.Error * p.IPC})
		hits = append(hits, curve.Point{X: p.Ways, Y: -p.MPKI, Error: max(p.Error, 0.01) * (p.MPKI + 0.1)})
	}
	speed, hit := curve.Fit(speeds), curve.Fit(hits)
	slowest := slices.MinFunc(points, func(a, b model.Point) int { return cmp.Compare(a.IPC, b.IPC) }).IPC
	for i := range speed.Y {
		speed.Y[i] = max(speed.Y[i], slowest/2) // wild points could pull a knot below zero
	}
	first, last := points[0], points[len(points)-1]
	first.IPC, first.MPKI = speed.Y[0], max(-hit.Y[0], 0)

	p := model.Curve{Points: points, Cliffs: speed.Cliffs}
	const fewWays = 2.5
	p.Measured = last.Ways-first.Ways >= 0.5 || exhausted(first) && first.Ways <= max(fewWays, float64(ways)/4)
	for way := 1; way <= ways; way++ {
		x := float64(way)
		ipc, mpki := speed.At(x), -hit.At(x)
		switch {
		case len(points) == 1:
			ipc, mpki = project(first, x, missCycles)
		case x < first.Ways:
			// Misses often grow by a steady factor with each way lost. Believe the worse of the two guesses.
			const maxFactor, noMisses = 4, 0.02
			factor := min((first.MPKI+noMisses)/(noMisses+max(-hit.At(first.Ways+1), 0)), maxFactor)
			_, mpki = project(first, x, missCycles)
			mpki = max(mpki, min(first.MPKI*math.Pow(factor, first.Ways-x), first.APKI))
			ipc = ipcAt(first, mpki, missCycles)
		case x > last.Ways:
			reach := fade * (1 - math.Pow(fade, x-last.Ways)) / (1 - fade)
			if speed.Cliffs == 0 || lastSlope(speed) < firstSlope(speed) { // a cliff does not go on
				ipc += reach * lastSlope(speed)
				mpki -= min(reach*lastSlope(hit), mpki*(1-last.Ways/x))
			}
		}
		if way > 1 {
			ipc = max(ipc, p.IPC[way-2]) // against rounding, where the pieces meet
		}
		p.IPC, p.MPKI = append(p.IPC, ipc), append(p.MPKI, max(mpki, 0))
	}
	return p
}

func square(x float64) float64 { return x * x }

func firstSlope(c curve.Curve) float64 { return c.At(c.X[0]+1) - c.Y[0] }

func lastSlope(c curve.Curve) float64 {
	end := len(c.X) - 1
	return c.Y[end] - c.At(c.X[end]-1)
}

// exhausted reports whether so few misses are left that more cache cannot matter.
func exhausted(p model.Point) bool {
	const worstMissCycles, negligible = 200, 0.01
	return p.MPKI*p.IPC/1000*worstMissCycles < negligible
}

// project moves a point to another size, supposing that hits and misses stand in proportion to the size.
func project(p model.Point, ways, missCycles float64) (ipc, mpki float64) {
	const minMissRatio = 0.02
	misses := p.MPKI
	if ways < p.Ways { // no misses at one size say nothing of a smaller one
		misses = max(misses, minMissRatio*p.APKI)
	}
	if misses > 0 {
		mpki = p.APKI / (1 + (p.APKI-misses)/misses*ways/p.Ways)
	}
	return ipcAt(p, mpki, missCycles), mpki
}

func ipcAt(p model.Point, mpki, missCycles float64) float64 {
	const maxSpeedup = 2
	return 1 / max(1/p.IPC+missCycles*(mpki-p.MPKI)/1000, 1/p.IPC/maxSpeedup)
}

// alongMisses fits cycles per instruction as a line in misses per instruction, which are far less
// noisy. Where the points agree with the line within their errors, they are moved onto it.
// The slope is the cost of a miss.
func alongMisses(points []model.Point) (smoothed []model.Point, missCycles float64) {
	const minPoints, maxMisfit = 3, 2.5 // chi-squared for each degree of freedom
	level := levelled(points)
	if level != nil {
		return level, 0
	}
	if len(points) < minPoints {
		return points, typicalMissCycles
	}
	misses, cycles, weights := make([]float64, len(points)), make([]float64, len(points)), make([]float64, len(points))
	for i, p := range points {
		misses[i], cycles[i], weights[i] = p.MPKI/1000, 1/p.IPC, square(p.IPC/p.Error)
	}
	base, slope := fitLine(misses, cycles, weights)
	if !(slope > 0 && base > 0) { // also where the misses are all equal, and the slope is NaN
		return points, 0
	}
	smoothed = slices.Clone(points)
	misfit := 0.0
	for i := range points {
		line := base + slope*misses[i]
		smoothed[i].IPC = 1 / line
		misfit += weights[i] * square(cycles[i]-line)
	}
	if misfit > maxMisfit*float64(len(points)-2) {
		return points, slope
	}
	return smoothed, slope
}

// levelled gives all points their mean IPC, if their misses differ too little to explain any slope. Otherwise it is nil.
func levelled(points []model.Point) []model.Point {
	byMisses := func(a, b model.Point) int { return cmp.Compare(a.MPKI, b.MPKI) }
	spread := model.Point{
		IPC:  mean(points, func(p model.Point) float64 { return p.IPC }),
		MPKI: slices.MaxFunc(points, byMisses).MPKI - slices.MinFunc(points, byMisses).MPKI,
	}
	if len(points) == 1 || !exhausted(spread) {
		return nil
	}
	level := slices.Clone(points)
	for i := range level {
		level[i].IPC = spread.IPC
	}
	return level
}

// fitLine is weighted least squares. The slope is NaN where all x are equal.
func fitLine(x, y, weights []float64) (intercept, slope float64) {
	var total, meanX, meanY, squares, products float64
	for i, w := range weights {
		total, meanX, meanY = total+w, meanX+w*x[i], meanY+w*y[i]
	}
	meanX, meanY = meanX/total, meanY/total
	for i, w := range weights {
		squares, products = squares+w*square(x[i]-meanX), products+w*(x[i]-meanX)*(y[i]-meanY)
	}
	return meanY - products/squares*meanX, products / squares
}
