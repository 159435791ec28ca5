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

// data is one working set. Each domain where it is used holds a copy.
type data struct {
	held  [][]float64 // its share of each way, by domain
	seen  []float64   // by domain, the occupancy that its speed follows; damped, since one step's misses can fill a cache
	class int
	used  time.Time
}

func (d *data) occupancy(domain int) (ways float64) {
	if d.held != nil {
		for _, share := range d.held[domain] {
			ways += share
		}
	}
	return ways
}

func (d *data) smoothed(domain int) float64 {
	if d.held == nil {
		return 0
	}
	return d.seen[domain]
}

// phase scales a program's cycles per instruction and its cache traffic.
type phase struct {
	cpi, traffic float64
	end          time.Time
}

// Advance lets time pass.
func (h *Host) Advance(duration time.Duration) {
	var runnable []*Thread
	for ; duration > 0; duration -= step {
		runnable = runnable[:0]
		for _, p := range h.Running {
			runnable = h.runnable(runnable, p)
			h.changePhase(p)
		}
		for domain, threads := range h.schedule(runnable) {
			h.run(threads, min(step, duration))
			h.fill(domain, threads, min(step, duration))
		}
		h.cached = slices.DeleteFunc(h.cached, func(d *data) bool {
			if h.now.Sub(d.used) > time.Second {
				d.held = nil
			}
			return d.held == nil
		})
		h.now = h.now.Add(min(step, duration))
		if h.OnStep != nil {
			h.OnStep()
		}
	}
}

// changePhase imitates the traces of SPEC programs: phases last tens of milliseconds, and CPI follows
// the cache traffic only in part.
func (h *Host) changePhase(p *Process) {
	const meanLength, coupling, ownShare = 60 * time.Millisecond, 0.4, 0.25
	if p.Restless > 0 && !h.now.Before(p.phase.end) {
		traffic := p.Restless * h.random.NormFloat64()
		p.phase = phase{
			cpi: math.Exp(coupling*traffic + ownShare*p.Restless*h.random.NormFloat64()), traffic: math.Exp(traffic),
			end: h.now.Add(time.Duration(h.random.ExpFloat64() * float64(meanLength))),
		}
	}
}

// schedule leaves a thread where it is, unless its affinity forbids that or another domain has a CPU for it.
func (h *Host) schedule(runnable []*Thread) [][]*Thread {
	domains := make([][]*Thread, h.Domains)
	emptiest := func(t *Thread) int {
		best, cpus := -1, h.affinity(t).List()
		for _, cpu := range cpus {
			if d := cpu / h.Cores; best < 0 || len(domains[d]) < len(domains[best]) {
				best = d
			}
		}
		return best
	}
	var displaced []*Thread
	for _, t := range runnable {
		if cpus := h.affinity(t); cpus == t.job().Allowed && cpus.Has(t.Domain*h.Cores) || !cpus.And(h.cpus(t.Domain)).Empty() {
			domains[t.Domain] = append(domains[t.Domain], t)
		} else {
			displaced = append(displaced, t)
		}
	}
	for _, t := range displaced {
		t.Domain = emptiest(t)
		domains[t.Domain] = append(domains[t.Domain], t)
	}
	for from := range domains {
		for i := len(domains[from]) - 1; i >= 0 && len(domains[from]) > h.Cores; i-- {
			t := domains[from][i]
			if to := emptiest(t); len(domains[to])+1 < len(domains[from]) {
				t.Domain, domains[from], domains[to] = to, slices.Delete(domains[from], i, i+1), append(domains[to], t)
			}
		}
	}
	return domains
}

func (h *Host) share(t *Thread) host.Share {
	if class := h.placement(t).Class; class != host.NoClass {
		if share, ok := h.Layout.Classes[class][t.Domain]; ok {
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
	priorities := 0.0
	for _, t := range threads {
		priorities += t.job().Priority
	}
	for _, t := range threads {
		ran := length
		if len(threads) > h.Cores {
			ran = time.Duration(float64(length) * min(float64(h.Cores)*t.job().Priority/priorities, 1))
		}
		p, job, extra := t.Program, t.job(), loadedMissCycles*load*load
		if t.process.Memory != h.node(t.Domain) {
			extra += remoteMissCycles
		}
		ways := min(t.data.smoothed(t.Domain)*float64(h.wayBytes(t.Domain))/float64(h.wayBytes(0)), float64(h.Ways))
		apki, mpki := p.APKI*job.phase.traffic, interpolate(p.MPKI, ways)*job.phase.traffic
		ipc := 1 / (job.phase.cpi/interpolate(p.IPC, ways) + extra*mpki/1000)
		ipc = min(ipc, h.ceiling(h.share(t).Throttle)/(hertz*mpki/1000*host.LineBytes))
		progress := time.Duration(float64(ran) * ipc * job.phase.cpi / p.IPC[h.Ways])
		job.Progress, h.progress = job.Progress+progress, h.progress+progress
		t.ran, t.waited, t.lastDomain = t.ran+ran, t.waited+length-ran, t.Domain

		cycles := hertz * ran.Seconds()
		fetched := cycles * ipc * mpki / 1000 * host.LineBytes
		if t.fetched = (t.fetched + fetched/length.Seconds()) / 2; h.Bandwidth == 0 { // a loaded domain would oscillate undamped
			t.fetched = fetched / length.Seconds()
		}
		h.traffic[[2]int{h.placement(t).Class, t.Domain}] += fetched
		switch h.Events {
		case L2Events:
			apki, mpki = 4*apki, apki
		case NoEvents:
			apki, mpki = 0, 0
		}
		instructions := cycles * ipc * max(1+h.Noise*h.random.NormFloat64(), 0.1)
		t.counts[t.Domain].Add(host.Counts{
			Time: ran, CoreTime: ran, CacheTime: ran, Cycles: uint64(cycles), Instructions: uint64(instructions),
			References: uint64(instructions * apki / 1000), Misses: uint64(instructions * mpki / 1000),
		})
	}
}

// fill lets each miss replace a random line in one of the ways of its thread's mask. So sharers split
// a way by their miss rates, and a narrowed mask loses nothing until others fill the lost ways.
func (h *Host) fill(domain int, threads []*Thread, length time.Duration) {
	masks, fills := make([]cbm.Mask, len(threads)), make([]float64, len(threads))
	for i, t := range threads {
		masks[i] = h.share(t).Mask
		fills[i] = t.fetched * length.Seconds() / float64(h.wayBytes(domain)) / float64(masks[i].Count())
		if t.data.class, t.data.used = h.placement(t).Class, h.now; t.data.held == nil {
			for range h.Domains {
				t.data.held = append(t.data.held, make([]float64, h.Ways))
			}
			h.cached, t.data.seen = append(h.cached, t.data), make([]float64, h.Domains)
		}
	}
	for way := range h.Ways {
		all := 0.0
		for i := range threads {
			if masks[i].Has(way) {
				all += fills[i]
			}
		}
		kept := math.Exp(-all)
		for _, d := range h.cached {
			d.held[domain][way] *= kept
		}
		for i, t := range threads {
			if masks[i].Has(way) && all > 0 {
				t.data.held[domain][way] += (1 - kept) * fills[i] / all
			}
		}
	}
	for _, d := range h.cached {
		d.seen[domain] = (d.seen[domain] + d.occupancy(domain)) / 2
	}
}
