package profiler

import (
	"math"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// A workload that slows while its own misses stay the same has not lost cache. If that follows the memory traffic of
// its neighbours, it waits longer for each miss. Nothing is throttled to find that out: the traffic changes by
// itself, and under every probe and comparison.

// exposure is how a workload ran beside some traffic, in one window.
type exposure struct {
	host.Rates
	traffic  float64 // GB/s of the others in its domains
	siblings float64 // the share of its time beside an SMT sibling
	ways     float64 // of its own masks
	at       time.Time
}

// bandwidth is what the windows have shown of one workload.
type bandwidth struct {
	last     exposure
	slowdown trend // of the logarithm of its CPI, on the traffic
}

// after compares the window with the last one that was like it. A neighbour that arrives takes cache until it has been
// given its place, so the windows in between are passed over for a while.
func (b bandwidth) after(now exposure, length time.Duration) bandwidth {
	const patience = 10 * time.Second
	slowdown, known := now.slowdownSince(b.last)
	switch recent := now.at.Sub(b.last.at) <= patience; {
	case recent && known:
		b.slowdown = b.slowdown.faded(model.Remains(length, liveMemory)).with(now.trafficSince(b.last), slowdown)
	case recent:
		return b
	}
	b.last = now
	return b
}

// trafficSince is the change in the neighbours' traffic. A small one cannot change what a miss costs, so it counts as
// none, and what the speed did meanwhile shows the workload's noise.
func (e exposure) trafficSince(was exposure) float64 {
	const small = 0.25
	change := e.traffic - was.traffic
	if math.Abs(change) < small*max(e.traffic, was.traffic) {
		return 0
	}
	return change
}

// slowdownSince is the part of the change in CPI that the workload's own misses cannot account for, even if each were
// as dear as a miss can be. It is false where those, its phase, its sibling or its own mask have
// changed much, and where it has too few misses to be slowed so by memory.
func (e exposure) slowdownSince(was exposure) (float64, bool) {
	const dearestMissCycles, little = 200, 0.05
	ratios := model.MissRatio(e.MPKI, e.APKI) - model.MissRatio(was.MPKI, was.APKI)
	byMisses := dearestMissCycles * ratios * e.APKI * e.IPC / 1000
	phase := math.Log((e.APKI + 1) / (was.APKI + 1))
	if max(math.Abs(byMisses), math.Abs(phase), math.Abs(e.siblings-was.siblings), math.Abs(math.Log(e.ways/was.ways))) > little {
		return 0, false
	}
	slowdown := math.Log(was.IPC / e.IPC)
	explained := min(max(slowdown, min(byMisses, 0)), max(byMisses, 0))
	inMisses := dearestMissCycles * e.MPKI * e.IPC / 1000 // Bandwidth can take or give no more time than that.
	return slowdown - explained, math.Abs(slowdown-explained) <= inMisses
}

// moved is the bytes per second of one workload in one domain, with those that no event counts.
func (p Profiler) moved(window model.Window, id model.WorkloadID, domain int) float64 {
	counts := window.Of[id].On(domain)
	return (counts.Fetched() + p.records[id].base.UncountedBytes(counts.Retired())) / window.Length.Seconds()
}

// domainTraffic is that of all workloads, by domain.
func (p Profiler) domainTraffic(m host.Machine, window model.Window) []float64 {
	all := make([]float64, len(m.Domains))
	for _, id := range model.IDs(window.Of) {
		for domain, counts := range window.Of[id].ByDomain {
			if counts.Time > 0 {
				all[domain] += p.moved(window, id, domain)
			}
		}
	}
	return all
}

func (p Profiler) exposureOf(m host.Machine, window model.Window, id model.WorkloadID, rates host.Rates, all []float64) exposure {
	a := window.Of[id]
	e := exposure{Rates: rates, siblings: siblingShare(a), at: window.End}
	for domain, counts := range a.ByDomain {
		if counts.Time > 0 {
			share := counts.Time.Seconds() / a.Time.Seconds()
			e.traffic += share * (all[domain] - p.moved(window, id, domain)) / 1e9
			e.ways += share * float64(window.Under.Mask(m, id, domain).Count())
		}
	}
	return e
}

// Slowdowns is the share of its speed that a managed workload loses for each further GB/s of its neighbours. It lists
// only those whom that limits.
func (p Profiler) Slowdowns(s model.Snapshot) map[model.WorkloadID]float64 {
	slowdowns := map[model.WorkloadID]float64{}
	for id, r := range p.records {
		if r.bandwidth.limits() && s.Manages(id) {
			slowdowns[id] = r.bandwidth.slowdown.slope()
		}
	}
	return slowdowns
}

// limits reports whether the workload surely loses a noticeable share to the traffic that it has now. A phase may
// fall together with a change of traffic, so enough windows must have shown how much its speed varies by itself.
func (b bandwidth) limits() bool {
	const noticeable, enough = 0.05, 10
	return b.slowdown.count >= enough && b.slowdown.leastSlope()*b.last.traffic >= noticeable
}
