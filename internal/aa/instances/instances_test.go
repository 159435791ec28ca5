package instances

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cachepartd/cachepartd/internal/aa"
)

func TestDistributionsHaveTheirShareBelowAValue(t *testing.T) {
	const draws = 20_000
	random := rand.New(rand.NewPCG(1, 2))
	for name, c := range map[string]struct {
		h            Distribution
		value, share float64
	}{
		"uniform":   {Uniform, 0.3, 0.3},
		"normal":    {Normal, 10, (0.5 - 0.3085) / (1 - 0.3085)}, // 0.3085 of the normal lies below 0
		"power law": {PowerLaw(3), 2, 0.75},
		"discrete":  {Discrete(0.8, 5), 4.9, 0.8},
	} {
		share := 0.0
		for range draws {
			if c.h(random) < c.value {
				share += 1.0 / draws
			}
		}
		if math.Abs(share-c.share) > 0.01 {
			t.Errorf("%s: %v of the values are below %v, want %v", name, share, c.value, c.share)
		}
	}
}

func TestConcaveFollowsPCHIP(t *testing.T) {
	values := []float64{1, 2, 4, 2} // the first pair has w > v
	next := func(*rand.Rand) float64 {
		value := values[0]
		values = values[1:]
		return value
	}
	// The slopes at the points are 5, 8/3 and 1; a cubic's middle is its chord's plus an eighth of their difference.
	want := []float64{0, 2 + (5-8.0/3)/8, 4, 5 + (8.0/3-1)/8, 6}
	if got := Concave(next)(nil, 4); !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a/scale-b) < 1e-11 }) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAStraightCurveHasEqualGains(t *testing.T) {
	curve := Concave(Discrete(0, 100))(rand.New(rand.NewPCG(1, 2)), 100)
	for x, utility := range curve {
		if want := 2 * scale * float64(x); utility != want {
			t.Errorf("got %v at %d, want %v", utility, x, want)
		}
	}
}

func TestCurvesHaveTheirShape(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, h := range []Distribution{Uniform, Normal, PowerLaw(1.5), Discrete(0.5, 100)} {
		if _, err := aa.Fast(Concave(h).Problem(random, 2, 200, 100)); err != nil {
			t.Error(err)
		}
		p := Nonconcave(h).Problem(random, 2, 200, 100)
		if _, err := aa.AANC(p); err != nil {
			t.Error(err)
		}
		if _, err := aa.Fast(p); err == nil {
			t.Error("200 nonconcave curves passed as concave")
		}
	}
}

func TestMeasuredStartsAtZeroAndNeverDips(t *testing.T) {
	p := Measured(rand.New(rand.NewPCG(1, 2)), [][]float64{{2, 1, 3, 9}, {1, 1, 1, 9}}, 2, 4, 3)
	count := map[[4]float64]int{}
	for _, thread := range p.Threads {
		count[[4]float64(thread.Utility)]++
	}
	if count[[4]float64{0, 2, 2, 3}] != 2 || count[[4]float64{0, 1, 1, 1}] != 2 {
		t.Errorf("got %v", p.Threads)
	}
}
