package curve

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func sample(random *rand.Rand, truth func(float64) float64, noise float64) []Point {
	var points []Point
	for _, x := range []float64{1, 2, 3, 5, 6, 8, 10} {
		points = append(points, Point{x, truth(x) + noise*random.NormFloat64(), noise})
	}
	return points
}

func TestNoiseSeldomBecomesACliff(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for name, truth := range map[string]func(float64) float64{
		"flat":    func(float64) float64 { return 1 },
		"linear":  func(x float64) float64 { return 1 + x/20 },
		"concave": func(x float64) float64 { return 2 - 1/x },
	} {
		const fits = 500
		cliffs := 0
		for range fits {
			c := Fit(sample(random, truth, 0.03))
			cliffs += c.Cliffs
			if !slices.IsSorted(c.Y) {
				t.Fatalf("%s: %v decreases", name, c.Y)
			}
			for i := 2; c.Cliffs == 0 && i < len(c.X); i++ {
				if slope := func(i int) float64 { return (c.Y[i] - c.Y[i-1]) / (c.X[i] - c.X[i-1]) }; slope(i) > slope(i-1)+1e-9 {
					t.Fatalf("%s: %v is not concave", name, c.Y)
				}
			}
		}
		if cliffs > 1 {
			t.Errorf("%s: %d cliffs in %d fits", name, cliffs, fits)
		}
	}
}

func TestACliffSurvives(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 200 {
		c := Fit(sample(random, func(x float64) float64 { return 1 + 0.4*min(max(x-5, 0), 1) }, 0.02))
		if rise := c.At(6) - c.At(5); c.Cliffs == 0 || rise < 0.3 {
			t.Fatalf("%+v rises %.2f at the cliff of 0.4", c, rise)
		}
	}
}

func TestExactPointsAreKept(t *testing.T) {
	stairs := func(x float64) float64 { return math.Floor(x / 3) }
	points := sample(rand.New(rand.NewPCG(3, 3)), stairs, 1e-3)
	c := Fit(points)
	for _, p := range points {
		if math.Abs(c.At(p.X)-stairs(p.X)) > 0.01 {
			t.Errorf("at %v: %v, want %v", p.X, c.At(p.X), stairs(p.X))
		}
	}
}

func TestRepeatedPointsCountByTheirErrors(t *testing.T) {
	c := Fit([]Point{{3, 1, 1}, {3, 6, 0.5}})
	if c.At(0) != 5 || c.At(9) != 5 {
		t.Errorf("got %+v", c)
	}
}
