package aa

import (
	"math"
	"math/rand/v2"
	"slices"
)

// allocateOne divides the capacity among nondecreasing curves exactly, and gives none more than most.
// It solves the problem on the curves' concave hulls, and repairs what that leaves over.
func allocateOne(curves [][]float64, most, capacity int, work *budget) ([]int, error) {
	builder := newHullBuilder(most + 1)
	hulls := make([]hull, len(curves))
	for i, curve := range curves {
		hulls[i] = builder.hull(curve[:most+1])
	}
	amounts, price, spare := searchPrice(hulls, capacity)
	if price == 0 || spare == 0 { // always so for concave curves
		return amounts, nil
	}
	c := core{curves: curves, most: most, amounts: amounts, price: price, spare: spare}
	return amounts, c.repair(work)
}

// undecided is the segments [low, high) of one hull, which the search has neither taken nor dropped.
type undecided struct {
	thread, low, high int
	cut               int // the first of them that is not worth the price being tried
}

// priceSearch is quickselect over the segments of all hulls, which are sorted within each hull.
// It takes an expected log(nC) rounds of n binary searches.
type priceSearch struct {
	hulls   []hull
	open    []undecided
	amounts []int
	spare   int
}

// searchPrice finds the marginal gain at which the capacity runs out. Each thread gets every segment
// that is steeper, and whole segments of just that slope while they fit. No thread gets a unit
// that gains nothing. The price is 0 if the capacity does not run out.
func searchPrice(hulls []hull, capacity int) (amounts []int, price float64, spare int) {
	s := priceSearch{hulls, make([]undecided, len(hulls)), make([]int, len(hulls)), capacity}
	for i, h := range hulls {
		s.open[i] = undecided{thread: i, high: len(h.corners) - 1}
	}
	// The prices that are tried decide the speed only, never the result.
	guesses := guessPrices(hulls, capacity)
	pivots := rand.New(rand.NewPCG(1, 1))
	for {
		s.open = slices.DeleteFunc(s.open, func(u undecided) bool { return u.low == u.high })
		if len(s.open) == 0 {
			return s.amounts, 0, s.spare
		}
		if len(guesses) > 0 {
			price, guesses = guesses[0], guesses[1:]
		} else {
			price = s.pivot(pivots)
		}
		if s.demand(price) <= s.spare {
			s.take()
			continue
		}
		if s.drop() {
			continue
		}
		// No segment is less steep than the price, so either some steeper ones or the ties must go.
		if s.demand(math.Nextafter(price, math.Inf(1))) > s.spare {
			s.drop()
			continue
		}
		s.take()
		s.takeTies()
		return s.amounts, price, s.spare
	}
}

// guessPrices returns prices likely to lie just above and below the right one, from a sample of
// the threads. They settle most threads in two rounds, which matters once the curves outgrow the cache.
func guessPrices(hulls []hull, capacity int) (guesses []float64) {
	const oneIn, smallestSample = 17, 24
	if len(hulls) < oneIn*smallestSample {
		return nil
	}
	var sample []hull
	for i := 0; i < len(hulls); i += oneIn {
		sample = append(sample, hulls[i])
	}
	part := float64(capacity) / oneIn
	margin := 1 + 2*math.Sqrt(float64(len(hulls[0].curve))/max(part, 1))
	for _, units := range []float64{part / margin, part * margin} {
		if _, price, _ := searchPrice(sample, int(units)); price > 0 {
			guesses = append(guesses, price)
		}
	}
	return guesses
}

// pivot returns the slope of an undecided segment, each as likely as any other.
func (s *priceSearch) pivot(random *rand.Rand) float64 {
	segments := 0
	for _, u := range s.open {
		segments += u.high - u.low
	}
	rank, i := random.IntN(segments), 0
	for ; rank >= s.open[i].high-s.open[i].low; i++ {
		rank -= s.open[i].high - s.open[i].low
	}
	return s.hulls[s.open[i].thread].slope(s.open[i].low + rank)
}

// demand cuts each hull at the price, and returns the units of the undecided segments before the cuts.
func (s *priceSearch) demand(price float64) int {
	units := 0
	for i := range s.open {
		u := &s.open[i]
		h := &s.hulls[u.thread]
		u.cut = h.firstBelow(price, u.low, u.high)
		if u.cut > u.low {
			units += int(h.corners[u.cut] - h.corners[u.low])
		}
	}
	return units
}

// take allocates the segments before the cuts.
func (s *priceSearch) take() {
	for i := range s.open {
		u := &s.open[i]
		if u.cut > u.low {
			u.low = u.cut
			s.raise(u.thread, u.cut)
		}
	}
}

// drop gives up the segments after the cuts, and reports whether there were any.
func (s *priceSearch) drop() (dropped bool) {
	for i := range s.open {
		u := &s.open[i]
		dropped = dropped || u.cut < u.high
		u.high = u.cut
	}
	return dropped
}

func (s *priceSearch) takeTies() {
	for _, u := range s.open {
		corners := s.hulls[u.thread].corners
		for k := u.low; k < u.high && int(corners[k+1]-corners[k]) <= s.spare; k++ {
			s.raise(u.thread, k+1)
		}
	}
}

func (s *priceSearch) raise(thread, corner int) {
	amount := int(s.hulls[thread].corners[corner])
	s.spare -= amount - s.amounts[thread]
	s.amounts[thread] = amount
}
