package planner

import (
	"cmp"
	"math"
)

const (
	// idlePressure, in misses per kilocycle, lets a thread that never misses fill an empty class.
	idlePressure = 1e-3
	// minDemand, in CPUs, keeps the lifetimes of a thread that hardly runs within the model's range.
	minDemand = 0.01
	// shortfallFactor makes a point of speed below a thread's least one outweigh that many points of the
	// busiest thread's. No measured curve gains that much from what costs another thread one point.
	shortfallFactor = 50
)

// response is how one thread answers to the cache it holds.
//
// Every miss evicts a random line of its class, so all lines of a class live equally long on
// average. A thread therefore holds lifetime x its miss rate, and the lifetime of a class is the
// one at which its members hold all of its ways.
type response struct {
	ipc, mpki         []float64 // at 0 ways and up, linear in between
	weight, demand    float64
	minSpeed          float64
	shortfallCost     float64 // what each unit of speed below minSpeed costs a plan
	shortfallSlowdown float64 // what each such unit adds to the thread's slowdown
}

// newResponse adds the point at no ways. It is extrapolated linearly in CPI and MPKI from the first
// two points, and is never better than the first.
func newResponse(t Thread) response {
	r := response{
		ipc: []float64{1, 1}, mpki: []float64{0, 0},
		weight: cmp.Or(t.Weight, 1),
		demand: max(cmp.Or(t.Demand, 1), minDemand), minSpeed: t.MinSpeed,
	}
	if ways := min(len(t.IPC), len(t.MPKI)); ways > 0 {
		second := min(1, ways-1)
		cpi := max(1/t.IPC[0], 2/t.IPC[0]-1/t.IPC[second])
		r.ipc = append([]float64{1 / cpi}, t.IPC[:ways]...)
		r.mpki = append([]float64{max(t.MPKI[0], 2*t.MPKI[0]-t.MPKI[second])}, t.MPKI[:ways]...)
	}
	return r
}

func (r *response) ways() int { return len(r.ipc) - 1 }

// speed is the IPC with that many ways over the IPC with all.
func (r *response) speed(held float64) float64 {
	if held >= float64(r.ways()) {
		return 1
	}
	low := int(held)
	return lerp(r.ipc[low], r.ipc[low+1], held-float64(low)) / r.ipc[r.ways()]
}

// work is what the thread adds to the throughput at that speed.
func (r *response) work(speed float64) float64 { return r.weight * r.demand * speed }

// worth is the work, less the price of running below the least speed. The speed is that which the
// cache allows, without any wait for a core.
func (r *response) worth(speed float64) float64 {
	return r.work(speed) - r.shortfallCost*max(r.minSpeed-speed, 0)
}

// WeightedSlowdown is what Fairness sees of a thread at that speed. Only the loss is weighted:
// otherwise a heavy thread would be the worst even at full speed, and the rest would not count.
func WeightedSlowdown(weight, speed float64) float64 { return 1 + weight*(1/speed-1) }

// slowdown counts a speed below the least one as far worse than it is.
func (r *response) slowdown(speed float64) float64 {
	return WeightedSlowdown(r.weight, speed) + r.shortfallSlowdown*max(r.minSpeed-speed, 0)
}

// pressure is the miss rate per kilocycle of wall time with that many ways.
func (r *response) pressure(ways int) float64 {
	return r.demand * (r.ipc[ways]*r.mpki[ways] + idlePressure)
}

// lifetimeFor is the shortest lifetime at which the thread grows to that many ways.
func (r *response) lifetimeFor(ways float64) float64 {
	if ways < 1 {
		return ways / (r.demand * (lerp(r.ipc[0], r.ipc[1], ways)*lerp(r.mpki[0], r.mpki[1], ways) + idlePressure))
	}
	lifetime := 0.0
	for w := 1; w <= int(ways); w++ {
		lifetime = max(lifetime, float64(w)/r.pressure(w))
	}
	return lifetime
}

// held is the number of ways that the thread grows to, from none, where lines live that long.
func (r *response) held(lifetime float64) float64 {
	for low := range r.ways() {
		if lifetime*r.pressure(low+1) >= float64(low+1) {
			continue
		}
		// IPC and MPKI are linear here, so held = lifetime x pressure is a quadratic.
		ipcSlope, mpkiSlope := r.ipc[low+1]-r.ipc[low], r.mpki[low+1]-r.mpki[low]
		a := lifetime * r.demand * ipcSlope * mpkiSlope
		b := lifetime*r.demand*(ipcSlope*r.mpki[low]+mpkiSlope*r.ipc[low]) - 1
		c := lifetime*r.pressure(low) - float64(low)
		if c <= 0 {
			return float64(low)
		}
		root := 2 * c / (math.Sqrt(max(b*b-4*a*c, 0)) - b) // This form also holds where a is 0.
		return float64(low) + min(max(root, 0), 1)
	}
	return lifetime * r.pressure(r.ways())
}

func lerp(from, to, part float64) float64 { return from + (to-from)*part }
