package sim

import (
	"cmp"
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
	besideSibling    = 0.6   // of its IPC, that a thread keeps beside a busy SMT sibling
	corePeak         = 6.4e9 // bytes per second that a percentage throttle is a share of
)

// data is one working set. Each domain where it is used holds a copy.
type data struct {
	held    [][]float64 // its share of each way, by domain
	seen    []float64   // by domain, the occupancy that its speed follows; damped, since one step's misses can fill a cache
	class   int
	monitor host.MonitorID
	used    time.Time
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
		h.makePlannedChanges()
		runnable = runnable[:0]
		for _, p := range h.Running {
			runnable = h.runnable(runnable, p)
			h.changePhase(p)
		}
		for domain, threads := range h.schedule(runnable) {
			h.run(threads, min(step, duration))
			if !h.OneCache {
				h.fill(domain, threads, min(step, duration))
			}
		}
		if h.OneCache {
			h.fill(0, runnable, min(step, duration))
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

// changePhase imitates the traces of SPEC programs: phases last from tens of milliseconds to seconds, and
// CPI follows the cache traffic only in part.
func (h *Host) changePhase(p *Process) {
	const meanLength, coupling, ownShare = 60 * time.Millisecond, 0.4, 0.25
	for p.Restless > 0 && !h.now.Before(p.phase.end) {
		traffic := p.Restless * p.phases.NormFloat64()
		length := p.phases.ExpFloat64() * float64(cmp.Or(p.Phase, meanLength))
		p.phase = phase{
			cpi: math.Exp(coupling*traffic + ownShare*p.Restless*p.phases.NormFloat64()), traffic: math.Exp(traffic),
			end: cmp.Or(p.phase.end, h.now).Add(time.Duration(length)),
		}
	}
}

// schedule leaves a thread where it is, unless its affinity forbids that, or it must queue there and another domain
// has less load. As in Linux, the load is the sum of the priorities.
func (h *Host) schedule(runnable []*Thread) [][]*Thread {
	domains, load := make([][]*Thread, h.Domains), make([]float64, h.Domains)
	enqueue := func(t *Thread, domain int) {
		t.Domain, domains[domain] = domain, append(domains[domain], t)
		load[domain] += t.job().Priority
	}
	emptiest := func(t *Thread) int {
		best, cpus := -1, h.affinity(t).List()
		for _, cpu := range cpus {
			if d := cpu / h.Cores; best < 0 || load[d] < load[best] {
				best = d
			}
		}
		return best
	}
	var displaced []*Thread
	for _, t := range runnable {
		if cpus := h.affinity(t); cpus == t.job().Allowed && cpus.Has(t.Domain*h.Cores) || !cpus.And(h.cpus(t.Domain)).Empty() {
			enqueue(t, t.Domain)
		} else {
			displaced = append(displaced, t)
		}
	}
	for _, t := range displaced {
		enqueue(t, emptiest(t))
	}
	for from := range domains {
		for i := len(domains[from]) - 1; i >= 0 && len(domains[from]) > h.Cores; i-- {
			t := domains[from][i]
			if to := emptiest(t); load[to]+t.job().Priority < load[from] {
				domains[from] = slices.Delete(domains[from], i, i+1)
				load[from] -= t.job().Priority
				enqueue(t, to)
			}
		}
	}
	return domains
}

// Share is what the thread has of the domain where it is.
func (h *Host) Share(t *Thread) host.Share {
	if class := h.placement(t).Class; class != host.NoClass {
		if share, ok := h.Layout.Classes[class][host.DomainID(t.Domain)]; ok {
			return share
		}
	}
	if mask, ok := h.Layout.Default[host.DomainID(t.Domain)]; ok {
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

// cacheOf is the cache that the threads of a domain really fill.
func (h *Host) cacheOf(domain int) int {
	if h.OneCache {
		return 0
	}
	return domain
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
	crowding := h.crowding(threads)
	for i, t := range threads {
		ran := length
		if len(threads) > h.Cores {
			ran = time.Duration(float64(length) * min(float64(h.Cores)*t.job().Priority/priorities, 1))
		}
		p, job, extra := t.Program, t.job(), loadedMissCycles*load*load
		if t.process.Memory != h.node(t.Domain) {
			extra += remoteMissCycles
		}
		ways := min(t.data.smoothed(h.cacheOf(t.Domain))*float64(h.wayBytes(t.Domain))/float64(h.wayBytes(0)), float64(h.Ways))
		apki, mpki := p.APKI*job.phase.traffic, interpolate(p.MPKI, ways)*job.phase.traffic
		ipc := 1 / (job.phase.cpi/interpolate(p.IPC, ways) + extra*mpki/1000) / (1 + crowding[i])
		ipc = min(ipc, h.ceiling(h.Share(t).Throttle)/(hertz*mpki/1000*host.LineBytes))
		t.pace.unshared = ipc * job.phase.cpi / p.IPC[h.Ways]
		if h.takeCPU(t, i, len(threads)) {
			ipc *= besideSibling
		}
		t.pace.speed = ipc * job.phase.cpi / p.IPC[h.Ways]
		t.hitRatio = 1 - mpki/max(apki, mpki, 1e-9)
		t.waited, t.lastDomain = t.waited+length-ran, t.Domain

		working, done := h.work(t)
		progress := time.Duration(float64(ran) * done.speed)
		job.Ran += ran
		job.Unshared += time.Duration(float64(ran) * done.unshared)
		job.Progress, h.progress = job.Progress+progress, h.progress+progress

		fetched := working * hertz * ran.Seconds() * ipc * mpki / 1000 * host.LineBytes
		if t.fetched = (t.fetched + fetched/length.Seconds()) / 2; h.Bandwidth == 0 { // a loaded domain would oscillate undamped
			t.fetched = fetched / length.Seconds()
		}
		h.traffic[[2]int{h.placement(t).Class, t.Domain}] += fetched
		h.monitored[[2]int{int(h.placement(t).Monitor), t.Domain}] += fetched
		h.count(t, ran, working, host.Rates{IPC: ipc, APKI: apki, MPKI: mpki})
	}
}

// count adds what the PMU shows of a thread that has worked at those rates for that share of its time.
func (h *Host) count(t *Thread, length time.Duration, working float64, r host.Rates) {
	prefetched := h.Prefetching * min(r.MPKI, t.Program.MPKI[h.Ways]*t.job().phase.traffic)
	apki, mpki := r.APKI-prefetched, r.MPKI-prefetched
	switch h.Events {
	case L2Events:
		apki, mpki = 4*apki, apki
	case NoEvents:
		apki, mpki = 0, 0
	}
	cycles, spinIPC := hertz*length.Seconds(), t.job().SpinIPC
	useful := working * cycles * r.IPC * max(1+h.Noise*h.random.NormFloat64(), 0.1)
	spun := (1 - working) * cycles * spinIPC
	if spinIPC == 0 {
		length, cycles = time.Duration(working*float64(length)), working*cycles
	}
	t.ran += length
	t.counts[t.Domain].Add(host.Counts{
		Time: length, CoreTime: length, CacheTime: length, Cycles: uint64(cycles), Instructions: uint64(useful + spun),
		References: uint64(useful * apki / 1000), Misses: uint64(useful * mpki / 1000),
	})
}

// takeCPU puts the domain's thread with that index on a core of its own while there is one, and reports whether
// it has a busy sibling.
func (h *Host) takeCPU(t *Thread, index, threads int) bool {
	if !h.SMT {
		return false
	}
	cores := h.Cores / 2
	t.slot = 2*(index%cores) + index/cores%2
	return index%cores+cores < threads
}

// crowding is the share of CPI that each of a domain's threads loses to the others that fill its ways.
func (h *Host) crowding(threads []*Thread) []float64 {
	lost := make([]float64, len(threads))
	for i := 0; h.Crowding > 0 && i < len(threads); i++ {
		own := h.Share(threads[i]).Mask
		for _, other := range threads {
			if theirs := h.Share(other).Mask; other != threads[i] {
				lost[i] += h.Crowding * other.fetched / 1e9 * float64((own & theirs).Count()) / float64(own.Count()*theirs.Count())
			}
		}
	}
	return lost
}

// fill lets each miss replace a random line in one of the ways of its thread's mask. So sharers split
// a way by their miss rates, and a narrowed mask loses nothing until others fill the lost ways.
func (h *Host) fill(domain int, threads []*Thread, length time.Duration) {
	masks, fills := make([]cbm.Mask, len(threads)), make([]float64, len(threads))
	for i, t := range threads {
		masks[i] = h.Share(t).Mask
		fills[i] = t.fetched * length.Seconds() / float64(h.wayBytes(domain)) / float64(masks[i].Count())
		fills[i] *= 1 + h.Reuse*t.hitRatio
		at := h.placement(t)
		t.data.class, t.data.monitor, t.data.used = at.Class, at.Monitor, h.now
		if t.data.held == nil {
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
