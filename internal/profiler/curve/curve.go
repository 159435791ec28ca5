// Package curve fits a nondecreasing curve to a few noisy points. It is pure and deterministic.
//
// A curve is a sum of concave hinges and, where the points demand them, of up to three ramps. A ramp
// is a cliff: it adds one convex and one concave segment.
package curve

import (
	"cmp"
	"math"
	"slices"
)

const (
	maxCliffs = 3
	// A cliff must lower the chi-squared by this much. That is four standard errors: the best of
	// several candidate ramps will often reach two or three by chance.
	cliffEvidence = 16
)

// Point is one measurement. Error is its standard error, and must be above zero.
type Point struct{ X, Y, Error float64 }

// Curve is linear between its knots.
type Curve struct {
	X, Y   []float64
	Cliffs int // 0: the curve is concave
}

// At is the value at x; beyond the knots it is that of the nearest one.
func (c Curve) At(x float64) float64 {
	i, _ := slices.BinarySearch(c.X, x)
	switch i {
	case 0:
		return c.Y[0]
	case len(c.X):
		return c.Y[i-1]
	}
	return c.Y[i-1] + (c.Y[i]-c.Y[i-1])*(x-c.X[i-1])/(c.X[i]-c.X[i-1])
}

// Fit needs at least one point.
func Fit(points []Point) Curve {
	points = merged(points)
	var basis [][]float64
	for knot := 1; knot < len(points); knot++ {
		basis = append(basis, ramp(points, 0, knot))
	}
	fitted, misfit := leastSquares(points, basis)
	cliffs := 0
	for ; cliffs < maxCliffs && misfit > cliffEvidence; cliffs++ {
		cliff, withCliff, lowerMisfit := bestCliff(points, basis, misfit-cliffEvidence)
		if cliff == nil {
			break
		}
		basis = append(basis, cliff)
		fitted, misfit = withCliff, lowerMisfit
	}
	c := Curve{Y: fitted, Cliffs: cliffs}
	for _, p := range points {
		c.X = append(c.X, p.X)
	}
	return c
}

// bestCliff is the ramp that fits best beside the basis, with that fit. It is nil if none has a misfit below the limit.
func bestCliff(points []Point, basis [][]float64, limit float64) (cliff, fitted []float64, misfit float64) {
	misfit = limit
	for from := 1; from < len(points); from++ {
		for to := from + 1; to < len(points); to++ {
			trial := ramp(points, from, to)
			trialFit, trialMisfit := leastSquares(points, append(slices.Clip(basis), trial))
			if trialMisfit < misfit {
				cliff, fitted, misfit = trial, trialFit, trialMisfit
			}
		}
	}
	return cliff, fitted, misfit
}

// merged sorts the points and averages those at one X.
func merged(points []Point) []Point {
	var result []Point
	for _, p := range slices.SortedFunc(slices.Values(points), func(a, b Point) int { return cmp.Compare(a.X, b.X) }) {
		if len(result) == 0 || result[len(result)-1].X != p.X {
			result = append(result, p)
			continue
		}
		last := &result[len(result)-1]
		sum := weight(*last) + weight(p)
		last.Y = (last.Y*weight(*last) + p.Y*weight(p)) / sum
		last.Error = 1 / math.Sqrt(sum)
	}
	return result
}

func weight(p Point) float64 { return 1 / (p.Error * p.Error) }

// ramp rises from 0 to 1 between two of the points.
func ramp(points []Point, from, to int) []float64 {
	values := make([]float64, len(points))
	for i, p := range points {
		values[i] = min(max((p.X-points[from].X)/(points[to].X-points[from].X), 0), 1)
	}
	return values
}

// leastSquares fits a constant plus nonnegative multiples of the basis, by coordinate descent, and
// returns the fitted values and their chi-squared.
func leastSquares(points []Point, basis [][]float64) (fitted []float64, misfit float64) {
	const maxRounds, converged = 2000, 1e-5
	weights, residual := make([]float64, len(points)), make([]float64, len(points))
	for i, p := range points {
		weights[i] = weight(p)
		residual[i] = p.Y
	}
	residual = centred(residual, weights)
	columns, norms := make([][]float64, len(basis)), make([]float64, len(basis))
	for j := range basis {
		columns[j] = centred(basis[j], weights)
		norms[j] = dot(columns[j], columns[j], weights)
	}
	amounts := make([]float64, len(basis))
	for range maxRounds {
		progress := 0.0
		for j, column := range columns {
			step := max(dot(column, residual, weights)/norms[j], -amounts[j])
			amounts[j] += step
			for i := range residual {
				residual[i] -= step * column[i]
			}
			progress += step * step * norms[j]
		}
		if progress < converged {
			break
		}
	}
	fitted = make([]float64, len(points))
	for i, p := range points {
		fitted[i] = p.Y - residual[i]
		if i > 0 {
			fitted[i] = max(fitted[i], fitted[i-1]) // against rounding
		}
	}
	return fitted, dot(residual, residual, weights)
}

func centred(values, weights []float64) []float64 {
	var sum, total float64
	for i, w := range weights {
		sum += w * values[i]
		total += w
	}
	result := make([]float64, len(values))
	for i, value := range values {
		result[i] = value - sum/total
	}
	return result
}

func dot(a, b, weights []float64) (sum float64) {
	for i, w := range weights {
		sum += w * a[i] * b[i]
	}
	return sum
}
