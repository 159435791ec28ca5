package fleet

import (
	"math"
	"slices"
	"sort"
)

// Planning a domain takes a millisecond, and a fleet has millions of possible moves. So they are
// ranked by an estimate: the paper's super-optimal utility, that of a cache which is divided freely
// among its threads. By Lagrangian duality that is the least, over all prices of a byte, of the
// cache's price plus each thread's surplus at that price. Surpluses are tabulated once, and add up.

// The prices, as doublings from the fleet's mean work for each byte.
const (
	pricesPerDoubling = 4
	cheapest, dearest = -9, 7
)

func (f *fleet) tabulate() {
	var work, bytes float64
	for _, n := range f.nodes {
		for _, t := range n.today.threads {
			work += t.Weight * t.Demand
		}
		for _, d := range n.domains {
			bytes += d.bytes()
		}
	}
	f.prices = []float64{0}
	for step := cheapest * pricesPerDoubling; step <= dearest*pricesPerDoubling; step++ {
		f.prices = append(f.prices, work/bytes*math.Exp2(float64(step)/pricesPerDoubling))
	}
	for _, n := range f.nodes {
		for _, t := range n.today.threads {
			t.tabulate(f.prices)
		}
	}
}

// tabulate finds the most that t can make of its work less the price of its bytes, at or above its
// floor. Its curve is linear between ways, so that is at a whole way or where the floor is crossed.
func (t *thread) tabulate(prices []float64) {
	t.streaming = t.Demand * t.topIPC * t.MPKI[len(t.MPKI)-1]
	t.surplus = slices.Repeat([]float64{math.Inf(-1)}, len(prices))
	consider := func(bytes, speed float64) {
		for i, price := range prices {
			t.surplus[i] = max(t.surplus[i], t.Weight*t.Demand*speed-price*bytes)
		}
	}
	way := t.home.wayBytes
	for ways := range len(t.IPC) + 1 {
		bytes := way * float64(ways)
		speed, next := t.speed(bytes), t.speed(bytes+way)
		if speed >= t.floor {
			consider(bytes, speed)
		} else if next >= t.floor {
			consider(bytes+way*(t.floor-speed)/(next-speed), t.floor)
		}
	}
}

// superOptimal is the most that the threads can make of that many bytes, and the index of the price
// at which they do.
func (f *fleet) superOptimal(threads []*thread, bytes float64) (utility float64, price int) {
	at := func(price int) float64 {
		sum := f.prices[price] * bytes
		for _, t := range threads {
			sum += t.surplus[price]
		}
		return sum
	}
	price = sort.Search(len(f.prices)-1, func(i int) bool { return at(i+1) >= at(i) }) // it is convex
	return at(price), price
}

// estimate is the throughput of the threads in d, and the index of the price of its bytes.
func (f *fleet) estimate(d *domain, threads []*thread) (throughput float64, price int) {
	throughput, price = f.superOptimal(threads, d.bytes()-d.wasted(streamingOf(threads)))
	return throughput * d.cpuShare(threads), price
}

// wasted is the bytes that go to threads which miss whatever they hold. A mask cannot be empty, so
// however many they are, they cost the narrowest class. A few misses are let into the others' classes.
func (d *domain) wasted(streaming float64) float64 {
	const halfWasted = 3 // misses per kilocycle
	return d.wayBytes * float64(max(d.machine.MinBits, 1)) * streaming / (streaming + halfWasted)
}

func streamingOf(threads []*thread) (streaming float64) {
	for _, t := range threads {
		streaming += t.streaming
	}
	return streaming
}

func (d *domain) cpuShare(threads []*thread) float64 {
	demand := 0.0
	for _, t := range threads {
		demand += t.Demand
	}
	if demand <= d.cores {
		return 1
	}
	return d.cores / demand
}

// upperBound is the super-optimal utility with all caches pooled. No placement does better.
func (f *fleet) upperBound() float64 {
	var threads []*thread
	bytes := 0.0
	for _, n := range f.nodes {
		threads = append(threads, n.today.threads...)
		for _, d := range n.domains {
			bytes += d.bytes()
		}
	}
	utility, _ := f.superOptimal(threads, bytes)
	return utility
}
