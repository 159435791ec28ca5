package profiler

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// roundWindows is how long a round keeps starting probes, before the loop may plan with what is known.
const roundWindows = 300

// probe is one workload's sweep in one domain. Its neighbours share the ways that it does not have.
type probe struct {
	*Sweep
	target    *observe.Workload
	domain    int
	ways      cbm.Mask // those of the target and its neighbours; the target's start at the lowest
	reserved  cbm.Mask // for the neighbours that must not be squeezed
	protected map[*observe.Workload]bool
	pin       grant.Pin // only a probe of sharing has one
	cpus      float64   // that the pin is to leave in the domain

	own, all         uint64  // the monitors' last readings of traffic
	counted, watched float64 // bytes, by the miss event and by the monitor
	excess           int     // windows in which the event counted far more than the monitor
}

// Probe returns a round of probes, side by side in all domains, or nil if none is due.
func (p *Profiler) Probe(s observe.Snapshot, inForce *grant.Set) *experiment.Experiment {
	if len(p.nextSweeps(s, inForce, nil, s.At))+len(p.sharingProbes(s, inForce, s.At)) == 0 {
		return nil
	}
	return experiment.New(status.Probing, func(run experiment.Run) {
		r := round{Profiler: p, snapshot: s, base: inForce, run: run, now: s.At}
		if !r.probe(nil, true) {
			return
		}
		for r.windows < roundWindows {
			batch := p.sharingProbes(s, inForce, r.now)
			if len(batch) == 0 || !r.probe(slices.Clone(batch), false) || !r.sendHome(batch) {
				return
			}
		}
	})
}

type round struct {
	*Profiler
	snapshot observe.Snapshot
	base     *grant.Set
	run      experiment.Run
	now      time.Time
	windows  int
}

// probe runs the probes to their ends. With refill it starts a sweep in each domain that falls free.
func (r *round) probe(running []*probe, refill bool) bool {
	var grants *grant.Set
	for changed := true; ; r.windows++ {
		if changed && refill && r.windows < roundWindows {
			running = append(running, r.nextSweeps(r.snapshot, r.base, running, r.now)...)
		}
		if len(running) == 0 {
			return true
		}
		if changed {
			grants = r.grants(running)
		}
		result, ok := r.run(experiment.Step{Grants: grants, Length: r.Settings.ProbeWindow})
		if !ok {
			return false
		}
		r.now, changed = result.At, r.admit(result)
		events := r.HasEvents(r.snapshot.Machine)
		running = slices.DeleteFunc(running, func(p *probe) bool {
			before := p.Ways()
			r.budget(r.snapshot.Machine, p.domain).Spend(result.Length)
			p.Feed(p.window(r.snapshot.Machine, grants, result, events))
			done := p.Ways() == 0 || !p.target.Managed()
			if changed = changed || done || p.Ways() != before; p.excess >= 3 {
				r.dropEvents(p)
			} else if done && events == r.HasEvents(r.snapshot.Machine) {
				r.finish(p)
			}
			return done
		})
		if events != r.HasEvents(r.snapshot.Machine) {
			running, changed = nil, true
		}
	}
}

// admit makes neighbours of the workloads that have started or split off during the round, and reports whether
// there were any. One that must not be squeezed keeps all ways until the next round reserves some for it.
func (r *round) admit(result experiment.Result) bool {
	before := len(r.snapshot.Managed)
	for w := range result.All {
		if w.Managed() && !protects(w, true) && !slices.Contains(r.snapshot.Managed, w) {
			r.snapshot.Managed = append(slices.Clip(r.snapshot.Managed), w)
		}
	}
	return len(r.snapshot.Managed) > before
}

// grants is the plan in force, but for the probed domains.
func (r *round) grants(running []*probe) *grant.Set {
	m := r.snapshot.Machine
	set := r.base.Over(m, r.snapshot.Managed)
	for w, g := range set.Of {
		g.Spread, g.Rank = slices.Clone(w.Spread), 0
		for domain, cpus := range g.Spread {
			if cpus <= observe.Trace*w.Demand {
				g.Spread[domain] = 0
			}
		}
		for _, p := range running {
			own := cbm.Run(p.ways.Low(), p.Ways())
			switch g.Shares[p.domain] = (host.Share{Mask: p.ways &^ own}); {
			case w == p.target:
				g.Shares[p.domain].Mask, g.Spread[p.domain], g.Rank = own, w.Demand, 2
				if !p.pin.Empty() {
					g.Pin = p.pin
				}
			case p.protected[w]:
				g.Shares[p.domain].Mask = p.reserved
				fallthrough
			case g.Spread[p.domain] > 0:
				g.Rank = max(g.Rank, 1)
			}
			delete(set.Default, m.Domains[p.domain].ID)
		}
		set.Of[w] = g
	}
	return set
}

// sendHome takes back the threads that probes of sharing have moved or displaced.
func (r *round) sendHome(batch []*probe) bool {
	moved := map[*observe.Workload]bool{}
	for _, p := range batch {
		moved[p.target] = true
	}
	if home := r.base.Over(r.snapshot.Machine, r.snapshot.Managed).Homeward(r.snapshot.Machine, moved); home != nil {
		_, ok := r.run.SendHome(home, r.Settings.ProbeWindow)
		return ok
	}
	return true
}

// window reads the monitors too. They check the events, and stand in where there are none.
func (p *probe) window(m host.Machine, grants *grant.Set, result experiment.Result, events bool) Window {
	w := Window{Own: result.Of(p.target).On(p.domain), Occupancy: -1}
	w.CPUs = w.Own.Time.Seconds() / result.Length.Seconds()
	for other, did := range result.All {
		if other != p.target && !p.protected[other] {
			w.Evicted += did.On(p.domain).Fetched()
			if _, confined := grants.Of[other]; !confined {
				w.Intruded += did.On(p.domain).Fetched()
			}
		}
	}
	usage, alone := result.Usage(p.target, p.domain)
	if bytes := m.BytesPerWay(p.domain) * float64(max(m.Domains[p.domain].Slices, 1)); alone && usage.Occupancy >= 0 && bytes > 0 {
		w.Occupancy = float64(usage.Occupancy) / bytes
	}
	// A new size may come with another group, whose monitor has other totals.
	known := alone && p.windows > 0 && p.own > 0 && usage.Traffic >= p.own
	traffic := float64(usage.Traffic - p.own)
	if p.own = usage.Traffic; known && events {
		// Write-backs and prefetches only add to the monitor's figure. Below a few MB its steps are too coarse.
		const margin, coarse = 1.5, 4 << 20
		if p.counted, p.watched = p.counted+w.Own.Fetched(), p.watched+traffic; w.Own.Fetched() > margin*traffic+coarse {
			p.excess++
		}
	}
	if !events {
		all := result.Traffic(p.domain)
		if w.Evicted = max(float64(all-p.all)-traffic, 0); !known || all < p.all {
			w.Own, w.Evicted = host.Counts{}, 0
		} else { // references are unknown, so they are held constant
			w.Own.CacheTime, w.Own.Misses, w.Own.References = w.Own.Time, uint64(traffic/host.LineBytes), uint64(w.Own.Retired())
		}
		p.all = all
	}
	return w
}

// dropEvents forgets every curve, since all rest on events of the wrong cache.
func (r *round) dropEvents(p *probe) {
	r.distrust = fmt.Sprintf("the miss event counted %.1f times the traffic that resctrl's monitor saw, so it is not the L3's; "+
		"curves come from IPC and the monitors alone", p.counted/max(p.watched, 1))
	r.log.Warn("the cache events are not used", "reason", r.distrust)
	for w, st := range r.states {
		*st = state{natural: st.natural, wantsSweep: w.HasRates}
	}
}

// finish keeps what a probe has found.
func (r *round) finish(p *probe) {
	w, m, points := p.target, r.snapshot.Machine, p.Points()
	st := r.states[w]
	if st == nil || !w.Managed() {
		return
	}
	for i := range points {
		if points[i].Ways *= m.WaySize(p.domain); !r.HasEvents(m) {
			points[i].APKI = slices.MaxFunc(points, func(a, b Point) int { return cmp.Compare(a.MPKI, b.MPKI) }).MPKI
		}
	}
	if !p.pin.Empty() {
		r.finishSharing(st, p, points)
		return
	}
	if st.pause = min(max(2*st.pause, firstPause), longestPause); r.now.Sub(st.sweptAt) > 2*st.pause+time.Minute {
		st.pause = firstPause
	}
	st.sweptAt, st.sweptWaySize = r.now, m.WaySize(p.domain)
	r.Sweeps++
	r.log.Debug("swept", "workload", w.Name, "cpus", p.CPUs(), "points", points)
	if len(points) == 0 {
		return
	}
	profile := Fit(points, m.Ways)
	if profile.CPUs = p.CPUs(); !profile.Measured {
		return
	}
	if w.Steady {
		profile.CPUs *= 1 + w.Contention // the data of a waiting thread takes room too
	}
	const mostTraffic = 16
	if p.counted > 0 {
		profile.Traffic = min(max(p.watched/p.counted, 1), mostTraffic)
	}
	if old := st.profile; old != nil && old.SharingMeasured {
		profile.Sharing, profile.SharingMeasured = old.Sharing, true
	}
	st.give(w, profile, status.FromSweep)
	r.store.Add(identify(w), m.WayBytes, profile)
}
