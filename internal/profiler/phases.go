package profiler

import (
	"math"
	"slices"
)

// A program's phases move its IPC between windows by as much as ways do, but they move its references
// too, and its miss ratio far less. So for a restless workload the miss ratio gives a curve its shape,
// and a regression over all windows gives its height.

func mean[T any](items []T, value func(T) float64) (sum float64) {
	for _, item := range items {
		sum += value(item) / float64(len(items))
	}
	return sum
}

// ipcNoise is the relative deviation of IPC between windows at one size.
func ipcNoise(visits [][]sample) float64 {
	squares, freedom := 0.0, 0
	for _, visit := range visits {
		centre := mean(visit, func(x sample) float64 { return x.IPC })
		for _, x := range visit {
			squares += square(x.IPC/centre - 1)
		}
		freedom += len(visit) - 1
	}
	return math.Sqrt(squares / float64(max(freedom, 1)))
}

// restless reports whether the points as measured would show phases more than ways. The smallest size is
// excused, since an inclusive cache then takes lines out of the L2, and so causes references.
func restless(visits [][]sample) bool {
	const noise, references = 0.025, 0.08
	low, high := math.Inf(1), 0.0
	for _, x := range slices.Concat(visits[min(1, len(visits)):]...) {
		low, high = min(low, x.APKI+1), max(high, x.APKI+1)
	}
	return ipcNoise(visits) > noise || high > (1+references)*low
}

func missRatio(mpki, apki float64) float64 { return mpki / max(apki, 1e-6) }

// withoutPhases returns the points as they would be in the workload's average phase.
// The first point's Error is that of the whole rise.
func withoutPhases(points []Point, all []sample) []Point {
	top, bottom := 1e-6, math.Inf(1)
	for _, p := range points {
		top, bottom = max(top, missRatio(p.MPKI, p.APKI)), min(bottom, missRatio(p.MPKI, p.APKI))
	}
	misses := func(x sample) float64 { return missRatio(x.MPKI, x.APKI) / top }
	slope, slopeError := missEffect(all, misses)
	centre, logCPI := mean(all, misses), mean(all, func(x sample) float64 { return -math.Log(x.IPC) })
	slowest, fastest := math.Exp(logCPI+slope*(1-centre)), math.Exp(logCPI+slope*(bottom/top-centre))
	apki := mean(all, func(x sample) float64 { return x.APKI })
	result := slices.Clone(points)
	for i, p := range points {
		ratio := missRatio(p.MPKI, p.APKI)
		part := (ratio - bottom) / max(top-bottom, 1e-9) // CPI is linear in misses
		result[i] = Point{
			Ways: p.Ways, IPC: 1 / (fastest + part*(slowest-fastest)), APKI: apki, MPKI: ratio * apki,
			Error: max(slopeError*(1-bottom/top)*max(part, 0.25), floorError),
		}
	}
	return result
}

// missEffect regresses the logarithm of CPI on the misses and on the logarithm of the references, and
// returns the first slope with its standard error. The priors span SPEC CPU: from programs that hide their
// misses to those that spend half of their cycles on them.
func missEffect(all []sample, misses func(sample) float64) (slope, standardError float64) {
	const priorSlope, priorPhase, priorDeviation = 0.35, 0.3, 0.4
	const correlation = 2 // neighbouring windows share a phase, so they count as half as many
	references := func(x sample) float64 { return math.Log(x.APKI + 1) }
	logCPI := func(x sample) float64 { return -math.Log(x.IPC) }
	centres := [3]float64{mean(all, misses), mean(all, references), mean(all, logCPI)}
	var sums [3][3]float64
	for _, x := range all {
		values := [3]float64{misses(x) - centres[0], references(x) - centres[1], logCPI(x) - centres[2]}
		for i := range 3 {
			for j := range 3 {
				sums[i][j] += values[i] * values[j]
			}
		}
	}
	residual := sums[2][2]
	for range 4 { // the noise and the fit depend on each other
		variance := correlation*max(residual, 0)/float64(max(len(all)-3, 1)) + 1e-8
		prior := variance / square(priorDeviation)
		a, b, d := sums[0][0]+prior, sums[0][1], sums[1][1]+prior
		u, v := sums[0][2]+prior*priorSlope, sums[1][2]+prior*priorPhase
		phase := (a*v - b*u) / (a*d - b*b)
		slope, standardError = (d*u-b*v)/(a*d-b*b), math.Sqrt(variance*d/(a*d-b*b))
		residual = sums[2][2] - 2*(slope*sums[0][2]+phase*sums[1][2]) + square(slope)*sums[0][0] + 2*slope*phase*b + square(phase)*sums[1][1]
	}
	return max(slope, 0), standardError
}
