package controller

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// roundWindows is how long a round keeps starting sweeps before the loop looks at the host again.
const roundWindows = 80

// probe is one thread's sweep. Its neighbours share the ways that it does not have.
type probe struct {
	*profiler.Sweep
	target     *thread
	domain     int
	neighbours []*thread
	ways       cbm.Mask // where the target's ways start, and all above

	// A thread whose own neighbours are too quiet visits another domain.
	origin  int
	left    []*thread // its own neighbours
	partner *thread   // who takes its core meanwhile, if the other domain has none to spare
	back    bool      // the sweep is done, and both are returning
}

// probe runs one round of sweeps, on all domains at once. A probe is only a temporary plan.
func (c *Controller) probe(ctx context.Context) error {
	var running []*probe
	changed := true
	for windows := 0; ; windows++ {
		if changed && windows < roundWindows {
			running = append(running, c.nextProbes(running)...)
		}
		if len(running) == 0 {
			return c.applyPlan()
		}
		if changed {
			c.activity = status.Probing
			c.publish()
			if err := c.apply(c.probeSeats(running)); err != nil {
				return err
			}
		}
		counts, length, err := c.window(ctx, c.Config.ProbeWindow)
		if err != nil {
			return err
		}
		changed = false
		running = slices.DeleteFunc(running, func(p *probe) bool {
			before := p.Ways()
			c.probeBudget(p.domain).spend(length)
			if !p.back {
				p.Feed(c.probeWindow(p, counts))
			}
			done := p.Ways() == 0 && (p.back || p.origin == p.domain)
			p.back, changed = p.Ways() == 0, changed || done || p.Ways() != before
			if done {
				c.finish(p)
			}
			return done
		})
	}
}

func (c *Controller) probeSeats(running []*probe) seats {
	all := seats{}
	maps.Copy(all, c.seatsInForce())
	put := func(domain int, mask cbm.Mask, threads ...*thread) {
		for _, t := range threads {
			if t != nil {
				all[t] = seat{Seat: planner.Seat{Domain: domain, Mask: mask}}
			}
		}
	}
	for _, p := range running {
		here, there := c.machine.Domains[p.origin].Ways, c.machine.Domains[p.domain].Ways
		put(p.origin, here, p.left...)
		if p.back {
			put(p.origin, here, p.target)
			put(p.domain, there, p.partner)
			put(p.domain, there, p.neighbours...)
			continue
		}
		own := cbm.Run(p.ways.Low(), p.Ways())
		put(p.origin, here, p.partner)
		put(p.domain, own, p.target)
		put(p.domain, p.ways&^own, p.neighbours...)
	}
	return all
}

func (c *Controller) probeWindow(p *probe, counts map[int]host.Counts) profiler.Window {
	w := profiler.Window{Own: counts[p.target.TID], Occupancy: -1}
	for _, t := range p.neighbours {
		w.Evicted += counts[t.TID].Fetched()
	}
	if place, ok := c.applied.Threads[p.target.ThreadID]; ok && c.machine.Occupancy && c.machine.WayBytes > 0 {
		if read, ok := c.Host.Usage(place.Class)[c.machine.Domains[p.domain].ID]; ok {
			w.Occupancy = float64(read.Occupancy) / float64(c.machine.WayBytes)
		}
	}
	return w
}

// finish keeps the sweep, unless the thread changed phase, domain or owner during it.
func (c *Controller) finish(p *probe) {
	t, now, points := p.target, c.Host.Now(), p.Points()
	if t.pause = min(max(2*t.pause, firstPause), longestPause); now.Sub(t.sweptAt) > 2*t.pause+time.Minute {
		t.pause = firstPause
	}
	t.sweptAt = now
	c.totals.Probes++
	if !c.inspect(t) || !t.managed() || t.domain != p.origin || !profiler.OnePhase(t.rates, points) {
		c.Log.Debug("sweep discarded", "tid", t.TID, "name", t.Name, "points", points)
		return
	}
	profile := profiler.Fit(points, c.machine.Ways)
	c.Log.Debug("swept", "tid", t.TID, "name", t.Name, "points", points)
	c.give(t, profile, status.FromSweep)
	if !profile.Measured {
		return
	}
	c.Curves.Add(t.Program, t.Name, c.machine.WayBytes, profile)
	for _, sibling := range c.threads {
		if sibling.PID == t.PID && sibling.wantsSweep && sibling.hasRates &&
			(profile.Explains(sibling.rates, profiler.Alike) || profiler.Similar(sibling.rates, t.rates, profiler.Alike)) {
			c.give(sibling, profile, status.FromSibling)
		}
	}
}
