package profiler

import (
	"cmp"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// liveMemory is how fast the windows lose their say in the cost of a miss, and referenceMemory in the references.
	liveMemory, referenceMemory = 5 * time.Minute, 20 * time.Second
	// misfitWindows is how many windows must contradict a curve.
	misfitWindows = 3
	// leastTurnover is how often a window's misses must have replaced the cache, for the law of sharing to say who held it.
	leastTurnover = 2
	// leastHeld keeps an estimate away from no ways at all.
	leastHeld = 0.1
)

// live is what the windows have shown of a workload.
type live struct {
	last      reading
	lastAt    time.Time
	missCost  regression
	work      trend     // on the hit ratio
	apki      float64   // a fading mean
	held      []float64 // by domain, in the last settled window
	seen      sightings
	visits    visits // only without masks
	bandwidth bandwidth

	offShape, offSpeed model.Detector
	unexplained        float64 // of the last misfit
}

// heldIn is half of the cache where no window has told.
func (l live) heldIn(m host.Machine, domain int) float64 {
	if domain < len(l.held) && l.held[domain] > 0 {
		return l.held[domain]
	}
	return float64(m.Domains[domain].Ways.Count()) / 2
}

// Learned takes in a window in which the cache had settled.
func (p Profiler) Learned(in Input, window model.Window) Profiler {
	m := in.Snapshot.Machine
	p = p.compared(in, window, nil)
	if m.Ways == 0 {
		return p
	}
	p = p.screened(in, window)
	held, turnedOver := make([]map[model.WorkloadID]float64, len(m.Domains)), make([]bool, len(m.Domains))
	for domain := range m.Domains {
		fetched := 0.0
		for _, a := range window.Of {
			fetched += a.On(domain).Fetched()
		}
		held[domain] = window.Occupancy(in.Snapshot, domain, p.HasEvents(m))
		turnedOver[domain] = fetched >= leastTurnover*float64(m.Ways)*m.BytesPerWay(domain)
	}
	placesAlone := model.CapabilitiesOf(m).Placement
	if placesAlone && !p.HasEvents(m) {
		p.layouts = p.layouts.with(in.Snapshot, window)
	}
	for _, w := range in.Snapshot.Workloads {
		r, known := p.records[w.ID]
		if !known || window.Of[w.ID].ByDomain == nil {
			continue
		}
		r.held = make([]float64, len(m.Domains))
		var parts []part
		for domain := range m.Domains {
			if ways, ran := held[domain][w.ID]; ran {
				r.held[domain] = max(ways, leastHeld)
				counts := window.Of[w.ID].On(domain)
				demand := counts.Time.Seconds() / window.Length.Seconds() * (1 + w.Contention)
				parts = append(parts, part{counts, domain, demand, turnedOver[domain]})
			}
		}
		if len(parts) == 0 {
			continue
		}
		r = p.checked(in, window, r, parts)
		if placesAlone && p.HasEvents(m) {
			r.visits = r.visits.after(m, window.Of[w.ID], r.held, parts)
		}
		p.records[w.ID] = r
	}
	return p
}

// part is what a workload did in one domain.
type part struct {
	host.Counts
	domain     int
	demand     float64
	turnedOver bool
}

// compared takes the differences between each workload's reading and its last. A difference in the misses counts
// only where the grants have changed, since any other may be the work of a phase. It returns an edited copy.
func (p Profiler) compared(in Input, window model.Window, except []model.WorkloadID) Profiler {
	p = p.edited()
	regranted := !window.Under.Equal(p.lastUnder)
	p.lastUnder = window.Under
	traffic, showsBandwidth := p.domainTraffic(in.Snapshot.Machine, window), p.HasEvents(in.Snapshot.Machine) && !window.Under.Throttled()
	for _, w := range in.Snapshot.Workloads {
		rates, counted := window.Of[w.ID].Rates()
		if !w.Managed() || !counted {
			continue
		}
		r, now := p.records[w.ID], readingOf(rates)
		if slices.Contains(except, w.ID) {
			r.lastAt = time.Time{}
			p.records[w.ID] = r
			continue
		}
		if gap := window.End.Add(-window.Length).Sub(r.lastAt); gap < in.Settings.Interval+in.Plan.Settle {
			difference := now.minus(r.last)
			if !regranted {
				difference.misses = 0
				r.offSpeed = r.offSpeed.Calibrated(difference.cpi)
			}
			r.missCost = r.missCost.faded(model.Remains(window.Length, liveMemory)).with(difference)
			r.work = r.work.faded(model.Remains(window.Length, liveMemory)).with(-difference.misses, difference.work)
		}
		if showsBandwidth && window.Of[w.ID].ByDomain != nil {
			r.bandwidth = r.bandwidth.after(p.exposureOf(in.Snapshot.Machine, window, w.ID, rates, traffic), window.Length)
		}
		r.apki = rates.APKI + model.Remains(window.Length, referenceMemory)*(r.apki-rates.APKI)
		r.last, r.lastAt = now, window.End
		p.records[w.ID] = r
	}
	return p
}

// checked notes a sighting where the workload ran most, and holds its measured curve against each of its large parts.
func (p Profiler) checked(in Input, window model.Window, r record, parts []part) record {
	m := in.Snapshot.Machine
	largest := slices.MaxFunc(parts, func(a, b part) int { return cmp.Compare(a.Time, b.Time) })
	if rates, counted := largest.Rates(); counted && largest.turnedOver && p.HasEvents(m) {
		r.seen = r.seen.with(sighting{r.held[largest.domain] * m.WaySize(largest.domain), model.MissRatio(rates.MPKI, rates.APKI)})
	}
	if !r.base.Known() {
		return r
	}
	var worst misfit
	for _, part := range parts {
		rates, counted := part.Rates()
		if !counted || part.Time < largest.Time/2 {
			continue
		}
		found := p.misfit(m, r, rates, part, window)
		worst = misfit{worst.shape || found.shape, max(worst.ipc, found.ipc), max(worst.references, found.references)}
	}
	factor := ipcFactor(m)
	r.unexplained = worst.unexplained(factor)
	// A short window that agrees says little, while one that contradicts may be the only one at its size.
	weight := min(window.Length.Seconds()/in.Settings.Interval.Seconds(), 1) / misfitWindows
	r.offSpeed = r.offSpeed.Count(r.offSpeed.StandsOut(worst.excess(factor)), weight)
	if worst.shape {
		weight = 1.0 / misfitWindows
	}
	r.offShape = r.offShape.Count(worst.shape, weight)
	return r
}

// misfit compares as much of the rates as can be believed.
func (p Profiler) misfit(m host.Machine, r record, rates host.Rates, part part, window model.Window) misfit {
	// The law of sharing may be off by this factor. Masks give no upper bound, since a narrowed one evicts nothing.
	const doubt = 2
	throttled := window.Under.Throttled()
	switch {
	case !p.HasEvents(m) && throttled:
		return misfit{}
	case !p.HasEvents(m):
		return misfit{ipc: outsideRange(r.base, rates.IPC)}
	case r.base.Origin == model.FromUnchecked:
		return misfit{shape: !sameReferences(r.base, rates, 4*alike)}
	}
	least := 0.0
	if part.turnedOver {
		least = r.held[part.domain] * m.WaySize(part.domain) * min(privateDilution(r.base, part.demand), 1) / doubt
	}
	found := misfitOf(r.base, rates, least, isRoomier(r.base, part.demand))
	if throttled || found.shape {
		found.ipc = 0
	}
	return found
}
