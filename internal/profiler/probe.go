package profiler

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
)

// probe is one workload's sweep in one domain. Its neighbours share the ways that it does not have.
type probe struct {
	Sweep
	target    model.Workload // as it was at the start
	domain    int
	ways      cbm.Mask // those of the target and its neighbours; the target's start at the lowest
	reserved  cbm.Mask // for the neighbours that must not be squeezed
	protected []model.WorkloadID
	squeezed  []model.WorkloadID // the other neighbours, as of the start
	pin       model.Pin          // only a probe of sharing has one
	cpus      float64            // that the pin is to leave in the domain

	monitor model.Monitor // the last reading
	check   crossCheck
}

func (p probe) part() model.Part { return model.Part{Workload: p.target.ID, Domain: p.domain} }

// impose changes a workload's grant in the probed domain. The grant's slices must be the caller's own.
func (p probe) impose(m host.Machine, w model.Workload, g model.Grant) model.Grant {
	const neighbourRank, targetRank = 1, 2
	own := cbm.Run(p.ways.Low(), p.Ways())
	mask := p.ways &^ own
	switch {
	case w.ID == p.target.ID:
		mask, g.Spread[p.domain], g.Rank = own, w.Demand, targetRank
		if !p.pin.Empty() {
			g.Pin = p.pin
		}
	case slices.Contains(p.protected, w.ID):
		mask, g.Rank = p.reserved, max(g.Rank, neighbourRank)
	case w.Protected() && !slices.Contains(p.squeezed, w.ID):
		mask = m.Domains[p.domain].Ways // It has come since the ways were set aside.
	case g.Spread[p.domain] > 0:
		g.Rank = max(g.Rank, neighbourRank)
	}
	g.Shares[p.domain] = host.Share{Mask: mask}
	return g
}

// after takes in one window. The monitors check the events, and stand in where there are none.
func (p probe) after(s model.Snapshot, window model.Window, known Profiler) probe {
	m, events := s.Machine, known.HasEvents(s.Machine)
	w := Window{Own: window.Of[p.target.ID].On(p.domain), Occupancy: -1}
	w.CPUs = w.Own.Time.Seconds() / window.Length.Seconds()
	w.Evicted, w.Intruded = p.othersFetches(s, window, known)
	monitor := window.Monitors.Of[p.part()]
	total, summed := window.Monitors.Totals[p.domain]
	if monitor.Alone && monitor.Occupancy >= 0 && p.WayBytes > 0 {
		w.Occupancy, w.Regrouped = float64(monitor.Occupancy)/p.WayBytes, monitor.Class != p.monitor.Class
	}
	traffic, watched := trafficBetween(p.monitor, monitor, window.Length)
	if watched && model.CapabilitiesOf(m).CacheEvents {
		p.check = p.check.after(w.Own, traffic)
	}
	switch {
	case events:
	case !watched || !summed:
		w.Own, w.Evicted = host.Counts{}, 0
	default: // References are unknown, so they are held constant.
		w.Own.CacheTime, w.Own.Misses, w.Own.References = w.Own.Time, uint64(traffic/host.LineBytes), uint64(w.Own.Retired())
		w.Evicted = max(total*window.Length.Seconds()-traffic, 0)
	}
	p.monitor, p.Sweep = monitor, p.After(w)
	return p
}

// othersFetches is the bytes that took lost ways from the target, and those that no mask kept out of its own.
// A workload in another tool's group may be kept to ways that the target never held, so it takes none for sure.
func (p probe) othersFetches(s model.Snapshot, window model.Window, known Profiler) (evicted, intruded float64) {
	d := s.Machine.Domains[p.domain]
	evicting, intruding := slicesOf(p.target, d), slicesOf(p.target, d)
	for _, id := range model.IDs(window.Of) {
		other, _ := s.Workload(id)
		if id == p.target.ID || slices.Contains(p.protected, id) || other.Reserved {
			continue
		}
		fetched := known.moved(window, id, p.domain) * window.Length.Seconds()
		if _, confined := window.Under.Of[id]; !confined {
			intruding.add(other, fetched)
		}
		if !other.Foreign {
			evicting.add(other, fetched)
		}
	}
	return evicting.draining(), intruding.total()
}

// trafficBetween is the bytes that a workload moved in a window of that length, at the rate between two readings.
// It is false unless both are of one group that the workload had to itself.
func trafficBetween(was, now model.Monitor, length time.Duration) (float64, bool) {
	elapsed := now.At.Sub(was.At)
	if !was.Alone || !now.Alone || was.Class != now.Class || was.Traffic == 0 || now.Traffic < was.Traffic || elapsed <= 0 {
		return 0, false
	}
	return float64(now.Traffic-was.Traffic) * length.Seconds() / elapsed.Seconds(), true
}

// points is what the sweep has found, in the ways that curves are kept in.
func (p probe) points(m host.Machine, events bool) []model.Point {
	points, most := p.Points(), 0.0
	for _, point := range points {
		most = max(most, point.MPKI)
	}
	for i := range points {
		points[i].Ways *= m.WaySize(p.domain)
		if !events {
			points[i].APKI = most
		}
	}
	return points
}

// curve is fitted to those points. It is unknown where there are none. Without events nothing tells work from spinning.
func (p probe) curve(m host.Machine, events bool) model.Curve {
	switch {
	case len(p.visits) == 0:
		return model.Curve{}
	case !events:
		return Fit(p.points(m, events), m.Ways)
	}
	points, traits := p.readings().ofProgress(p.target, p.check.uncounted())
	for i := range points {
		points[i].Ways *= m.WaySize(p.domain)
	}
	c := Fit(points, m.Ways)
	c.Traits = traits
	return c
}
