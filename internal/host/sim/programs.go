package sim

import (
	"math"
	"time"
)

// Program is how a synthetic thread behaves. Its curves run from 0 ways to the whole cache.
type Program struct {
	Name      string
	APKI      float64
	IPC, MPKI []float64
}

// Shaped builds a program whose cycles per instruction are a base plus a cost for each miss.
// missRatio takes the share of the cache that the program holds.
func Shaped(name string, ways int, baseCPI, missCycles, apki float64, missRatio func(share float64) float64) Program {
	p := Program{Name: name, APKI: apki}
	for way := range ways + 1 {
		mpki := apki * missRatio(float64(way)/float64(ways))
		p.IPC, p.MPKI = append(p.IPC, 1/(baseCPI+missCycles*mpki/1000)), append(p.MPKI, mpki)
	}
	return p
}

// Hungry gains from every way, less with each.
func Hungry(name string, ways int) Program {
	return Shaped(name, ways, 0.7, 25, 36, func(share float64) float64 { return 0.04 + 0.9*math.Exp(-4*share) })
}

// Cliff gains nothing until its working set, a little under half of the cache, fits.
func Cliff(name string, ways int) Program {
	return Shaped(name, ways, 0.6, 25, 20, func(share float64) float64 { return 0.05 + 0.85/(1+math.Exp(40*(share-0.4))) })
}

// Streaming misses all the time, and does not mind.
func Streaming(name string, ways int) Program {
	return Shaped(name, ways, 0.45, 3, 24, func(share float64) float64 { return 0.98 - 0.1*share })
}

// Brittle looks like a stream from one way up, which is all that a sweep can see. Below that it slows down, to that
// share of its speed with no cache at all.
func Brittle(name string, ways int, starved float64) Program {
	p := Streaming(name, ways)
	p.IPC[0] *= starved
	return p
}

// Light hardly uses the cache.
func Light(name string, ways int) Program {
	return Shaped(name, ways, 0.4, 10, 0.2, func(share float64) float64 { return 0.5 * math.Exp(-8*share) })
}

// Hog draws all the memory bandwidth that it can get, whatever its cache.
func Hog(name string, ways int) Program {
	return Shaped(name, ways, 1.2, 0, 90, func(float64) float64 { return 1 })
}

// LatencyBound gains nothing from cache either, but suffers when memory is loaded.
func LatencyBound(name string, ways int) Program {
	return Shaped(name, ways, 0.3, 0, 6, func(float64) float64 { return 1 })
}

func interpolate(curve []float64, ways float64) float64 {
	low := min(int(ways), len(curve)-2)
	return curve[low] + (curve[low+1]-curve[low])*(ways-float64(low))
}

// Demo is the host of --simulate: two sockets with a thread pool, a solver whose threads share their data,
// a build that forks short-lived processes, and a few programs of one thread.
func Demo() *Host {
	const ways = 11
	h := New(Shape{Domains: 2, Cores: 8, Ways: ways, Classes: 7, Noise: 0.01})
	service := func(name string) string { return "system.slice/" + name + ".service" }
	for _, job := range []Job{
		{Program: Hungry("database", ways), Cgroup: service("database"), Threads: 32, Active: 3, Shares: true},
		{Program: Cliff("solver", ways), Cgroup: service("solver"), Threads: 4, Shares: true},
		{Program: Streaming("build", ways), Cgroup: service("build"), Active: 2, Lifetime: 200 * time.Millisecond},
		{Program: Streaming("backup", ways), Cgroup: service("backup"), Domains: []int{1}},
		{Program: Light("encoder", ways), Cgroup: "user.slice/user-1000.slice/session-1.scope", Domains: []int{0}},
	} {
		h.StartJob(job)
	}
	return h
}
