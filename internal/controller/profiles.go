package controller

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

const (
	// surprisesPerPhase is how many ticks in a row must contradict a profile before it is dropped.
	surprisesPerPhase = 2
	firstPause        = 2 * time.Second
	longestPause      = 10 * time.Minute
)

// knowledge is what we know of a thread's curves, and when to find out more.
type knowledge struct {
	profile   *profiler.Profile
	origin    string
	usual     host.Rates // how it ran when it got the profile, which neighbours may have pushed off the curve
	surprises int
	loaded    float64 // the share of its speed that its neighbours' memory traffic takes; 0 unless bandwidth was probed

	wantsSweep bool
	sweptAt    time.Time
	pause      time.Duration // before the next sweep; it grows for a thread that keeps needing one
}

func (c *Controller) give(t *thread, profile *profiler.Profile, origin string) {
	t.profile, t.origin, t.usual, t.surprises = profile, origin, t.rates, 0
	t.wantsSweep = !profile.Measured && t.hasRates && !profiler.Light(t.rates)
	c.stale = true
}

// reviewProfiles finds a profile for each thread that has none, or that has left its own.
func (c *Controller) reviewProfiles() {
	if c.machine.Ways == 0 {
		return
	}
	threads := c.sorted((*thread).managed)
	for _, t := range threads {
		if t.profile != nil && !c.surprising(t) {
			t.surprises = 0
			continue
		}
		if t.surprises++; t.profile == nil || t.surprises >= surprisesPerPhase {
			c.findProfile(t, threads)
		}
	}
	c.takeFreePoints()
}

func (c *Controller) surprising(t *thread) bool {
	switch {
	case !t.hasRates || profiler.Similar(t.rates, t.usual, profiler.Unchanged):
		return false
	case t.origin == status.FromUnchecked || c.plan.throttled(t.domain):
		return !t.profile.SameReferences(t.rates, profiler.Unchanged)
	}
	return !t.profile.Explains(t.rates, profiler.Unchanged)
}

// findProfile takes the cheapest that the live counters bear out. An estimate stands in until a sweep.
func (c *Controller) findProfile(t *thread, threads []*thread) {
	explains := func(p *profiler.Profile) bool {
		return t.hasRates && p.Measured && p.Explains(t.rates, profiler.Alike)
	}
	for _, sibling := range threads {
		if sibling.PID == t.PID && sibling.profile != nil && sibling.origin != status.FromUnchecked && explains(sibling.profile) {
			c.give(t, sibling.profile, status.FromSibling)
			return
		}
	}
	if !t.hasRates && !c.Config.DryRun {
		return
	}
	saved := c.Curves.Find(t.Program, t.Name, c.machine.Ways, c.machine.WayBytes)
	if i := slices.IndexFunc(saved, explains); i >= 0 {
		c.give(t, saved[i], status.FromSaved)
		return
	}
	// Another host's IPC differs, and a VM has none to compare. That is good enough to show, not to enforce.
	plausible := func(p *profiler.Profile) bool { return !t.hasRates || p.SameReferences(t.rates, profiler.Unchanged) }
	if i := slices.IndexFunc(saved, plausible); i >= 0 && c.Config.DryRun {
		c.give(t, saved[i], status.FromUnchecked)
	} else if t.hasRates {
		c.give(t, profiler.Estimate(t.rates, c.heldWays(t, threads), c.machine.Ways), status.FromMissRates)
	}
}

// heldWays guesses a thread's occupancy: those who share ways split them by their miss rates.
func (c *Controller) heldWays(t *thread, threads []*thread) float64 {
	const least = 0.25
	ways, seats := c.machine.Domains[t.domain].Ways, c.seatsInForce()
	if seat, ok := seats[t]; ok {
		ways = seat.Mask
	}
	fetched := 1.0
	for _, other := range threads {
		if other.domain == t.domain && seats[other].Mask == seats[t].Mask {
			fetched += other.fetchRate
		}
	}
	return max(float64(ways.Count())*(t.fetchRate+1)/fetched, least)
}

// takeFreePoints learns from threads that have run for a while in a class of their own.
func (c *Controller) takeFreePoints() {
	const settling, pointError = 3, 0.01 // ticks; share of IPC
	if c.Host.Now().Sub(c.plan.changed) < settling*c.Config.Interval {
		return
	}
	members := map[seat]int{}
	for _, s := range c.seatsInForce() {
		members[s]++
	}
	for t, s := range c.seatsInForce() {
		place, grouped := c.applied.Threads[t.ThreadID]
		read, known := c.usage[classOn{place.Class, c.machine.Domains[s.Domain].ID}]
		if members[s] > 1 || !grouped || !known || read.Occupancy <= 0 || !read.at.After(c.plan.changed.Add(c.Config.Interval)) ||
			t.profile == nil || !t.hasRates || t.surprises > 0 || c.plan.throttled(s.Domain) || c.machine.WayBytes == 0 {
			continue
		}
		ways := max(float64(s.Mask.Count()), float64(read.Occupancy)/float64(c.machine.WayBytes))
		point := profiler.Point{Ways: ways, IPC: t.rates.IPC, APKI: t.rates.APKI, MPKI: t.rates.MPKI, Error: pointError}
		if better := t.profile.With(point); better != t.profile {
			t.profile, c.stale = better, true
		}
	}
}
