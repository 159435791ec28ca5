// Package instances draws the random problems of the paper's sections VIII and IX.
//
// The paper is silent on some points, and these are the choices made here: the range of Uniform, the
// redrawing in Normal, the start of PowerLaw, the two values of Discrete, the rounding to whole
// numbers, the joint of Nonconcave, and the parameters of TwoResources.
package instances

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/interp"

	"github.com/cachepartd/cachepartd/internal/aa"
)

// Distribution draws a value that is not negative.
type Distribution func(*rand.Rand) float64

// Uniform is even between 0 and 1.
func Uniform(random *rand.Rand) float64 { return random.Float64() }

// Normal has mean 10 and standard deviation 20, and a negative value is drawn again.
func Normal(random *rand.Rand) float64 {
	for {
		if value := 10 + 20*random.NormFloat64(); value >= 0 {
			return value
		}
	}
}

// PowerLaw has a density in proportion to x^-mu from 1 up. Mu must be above 1.
func PowerLaw(mu float64) Distribution {
	return func(random *rand.Rand) float64 { return math.Pow(1-random.Float64(), -1/(mu-1)) }
}

// Discrete is 1 with probability gamma, and otherwise theta.
func Discrete(gamma, theta float64) Distribution {
	return func(random *rand.Rand) float64 {
		if random.Float64() < gamma {
			return 1
		}
		return theta
	}
}

// Curve draws one thread's utility for 0 to capacity units.
type Curve func(random *rand.Rand, capacity int) []float64

// Concave draws v and w until w <= v, and interpolates 0, v and v+w by PCHIP.
func Concave(h Distribution) Curve {
	return func(random *rand.Rand, capacity int) []float64 {
		return appendSegment(make([]float64, 1, capacity+1), capacity, h, random)
	}
}

// Nonconcave joins two concave segments at a uniform point. The capacity must be at least 2.
func Nonconcave(h Distribution) Curve {
	return func(random *rand.Rand, capacity int) []float64 {
		joint := 1 + random.IntN(capacity-1)
		curve := appendSegment(make([]float64, 1, capacity+1), joint, h, random)
		return appendSegment(curve, capacity-joint, h, random)
	}
}

// scale makes utilities whole numbers, as in the paper's model. A straight curve then has exactly
// equal gains; otherwise rounding noise would decide the shares, and scatter them.
// The discrete studies are sensitive to how such ties fall.
const scale = 1e12

func appendSegment(curve []float64, units int, h Distribution, random *rand.Rand) []float64 {
	v, w := h(random), h(random)
	for w > v {
		v, w = h(random), h(random)
	}
	var pchip interp.FritschButland
	_ = pchip.Fit([]float64{0, 0.5, 1}, []float64{0, v, v + w}) // always nil
	base := curve[len(curve)-1]
	for x := 1; x <= units; x++ {
		gain := math.Round(scale * pchip.Predict(float64(x)/float64(units)))
		curve = append(curve, max(curve[len(curve)-1], base+gain))
	}
	return curve
}

// Problem draws that many threads for equal servers.
func (c Curve) Problem(random *rand.Rand, servers, threads, capacity int) aa.Problem {
	p := aa.Problem{Capacities: slices.Repeat([]int{capacity}, servers), Threads: make([]aa.Thread, threads)}
	for i := range p.Threads {
		p.Threads[i].Utility = c(random, capacity)
	}
	return p
}

// TwoResources draws threads with utility g1*x1^a1 + g2*x2^a2, all four parameters uniform up to 1.
func TwoResources(random *rand.Rand, servers, threads, first, second int) aa.MultiProblem {
	term := func(capacity int) []float64 {
		gamma := 1 - random.Float64()
		alpha := 1 - random.Float64()
		values := make([]float64, capacity+1)
		for x := 1; x <= capacity; x++ {
			values[x] = max(values[x-1], gamma*math.Pow(float64(x), alpha))
		}
		return values
	}
	p := aa.MultiProblem{Capacities: slices.Repeat([][]int{{first, second}}, servers)}
	for range threads {
		rows := term(first)
		columns := term(second)
		table := make([]float64, 0, len(rows)*len(columns))
		for _, a := range rows {
			for _, b := range columns {
				table = append(table, a+b)
			}
		}
		p.Threads = append(p.Threads, aa.Thread{Utility: table})
	}
	return p
}

// Measured draws threads from curves of IPC that begin at one way and reach at least the capacity.
// No curve is used twice until all have been. As in the paper, no cache gives no utility;
// where a curve dips, it keeps its best value so far, since a thread need not use all it gets.
func Measured(random *rand.Rand, curves [][]float64, servers, threads, capacity int) aa.Problem {
	order, drawn := random.Perm(len(curves)), 0
	next := Curve(func(*rand.Rand, int) []float64 {
		utility := make([]float64, capacity+1)
		for x, ipc := range curves[order[drawn%len(order)]][:capacity] {
			utility[x+1] = max(utility[x], ipc)
		}
		drawn++
		return utility
	})
	return next.Problem(random, servers, threads, capacity)
}
