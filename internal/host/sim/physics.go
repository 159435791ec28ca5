package sim

import (
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

const (
	step             = 10 * time.Millisecond
	remoteMissCycles = 60
	loadedMissCycles = 100   // added to a miss when a domain's memory is at its bandwidth
	corePeak         = 6.4e9 // bytes per second that a percentage throttle is a share of
)

// Advance lets time pass.
func (h *Host) Advance(duration time.Duration) {
	for ; duration > 0; duration -= step {
		domains := make([][]*Thread, h.Domains)
		for _, t := range h.Threads {
			domains[t.Domain] = append(domains[t.Domain], t)
		}
		for _, threads := range domains {
			h.run(threads, min(step, duration))
			h.fill(threads, min(step, duration))
		}
		h.balance(domains)
		h.now = h.now.Add(min(step, duration))
		if h.OnStep != nil {
			h.OnStep()
		}
	}
}

func (t *Thread) occupancy() (ways float64) {
	for _, share := range t.held {
		ways += share
	}
	return ways
}

// moveTo leaves the thread's cache lines behind.
func (t *Thread) moveTo(domain int) {
	if t.Domain != domain {
		t.Domain = domain
		clear(t.held)
	}
}

// balance is the scheduler: it moves one unpinned thread from an overfull domain to an emptier one.
func (h *Host) balance(domains [][]*Thread) {
	byLoad := func(a, b []*Thread) int { return len(a) - len(b) }
	fullest, fewest := slices.MaxFunc(domains, byLoad), len(slices.MinFunc(domains, byLoad))
	if len(fullest) <= max(h.Cores, fewest+1) {
		return
	}
	for _, t := range fullest {
		if !t.Pinned && h.Layout.Threads[t.ThreadID].CPUs.Empty() {
			t.moveTo(slices.IndexFunc(domains, func(threads []*Thread) bool { return len(threads) == fewest }))
			return
		}
	}
}

func (h *Host) share(t *Thread) host.Share {
	if place, ok := h.Layout.Threads[t.ThreadID]; ok {
		if share, ok := h.Layout.Classes[place.Class][t.Domain]; ok {
			return share
		}
	} else if mask, ok := h.Layout.Default[t.Domain]; ok {
		return host.Share{Mask: mask}
	}
	return host.Share{Mask: cbm.Run(0, h.Ways)}
}

// ceiling is the bytes per second that a throttle lets one core fetch.
func (h *Host) ceiling(throttle int) float64 {
	if throttle == 0 {
		return math.Inf(1)
	}
	if h.Unit == host.Percent {
		return corePeak * float64(throttle) / 100
	}
	return h.Unit.BytesPerSecond() * float64(throttle)
}

// run executes one domain's threads at the IPC of their present occupancy.
func (h *Host) run(threads []*Thread, length time.Duration) {
	load := 0.0
	if h.Bandwidth > 0 {
		for _, t := range threads {
			load += t.fetched / h.Bandwidth
		}
	}
	ran := time.Duration(float64(length) * min(float64(h.Cores)/float64(len(threads)), 1))
	for _, t := range threads {
		p, extra := t.Program, loadedMissCycles*load*load
		if t.Memory != h.node(t.Domain) {
			extra += remoteMissCycles
		}
		mpki := interpolate(p.MPKI, t.occupancy())
		ipc := 1 / (1/interpolate(p.IPC, t.occupancy()) + extra*mpki/1000)
		ipc = min(ipc, h.ceiling(h.share(t).Throttle)/(hertz*mpki/1000*host.LineBytes))
		t.Progress += time.Duration(float64(ran) * ipc / p.IPC[h.Ways])
		t.Waited += length - ran

		cycles := hertz * ran.Seconds()
		fetched := cycles * ipc * mpki / 1000 * host.LineBytes
		t.fetched = (t.fetched + fetched/length.Seconds()) / 2 // damped, or a loaded domain would oscillate
		if place, ok := h.Layout.Threads[t.ThreadID]; ok {
			h.traffic[[2]int{place.Class, t.Domain}] += fetched
		}
		instructions := cycles * ipc * max(1+h.Noise*h.random.NormFloat64(), 0.1)
		t.counts.Add(host.Counts{
			PID: t.PID, Time: ran, CoreTime: ran, CacheTime: ran, Cycles: uint64(cycles), Instructions: uint64(instructions),
			References: uint64(instructions * p.APKI / 1000), Misses: uint64(instructions * mpki / 1000),
		})
	}
}

// fill lets each miss replace a random line in one of the ways of its thread's mask. So sharers split
// a way by their miss rates, and a narrowed mask loses nothing until others fill the lost ways.
func (h *Host) fill(threads []*Thread, length time.Duration) {
	masks, fills := make([]cbm.Mask, len(threads)), make([]float64, len(threads))
	for i, t := range threads {
		masks[i] = h.share(t).Mask
		fills[i] = t.fetched * length.Seconds() / wayBytes / float64(masks[i].Count())
	}
	for way := range h.Ways {
		all := 0.0
		for i := range threads {
			if masks[i].Has(way) {
				all += fills[i]
			}
		}
		kept := math.Exp(-all)
		for i, t := range threads {
			if t.held[way] *= kept; masks[i].Has(way) && all > 0 {
				t.held[way] += (1 - kept) * fills[i] / all
			}
		}
	}
}
