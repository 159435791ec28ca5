package controller

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/planner"
)

const (
	// candidateShare of a CPU makes a thread worth a look. It is below any busy_share, because on a
	// crowded host a busy thread gets far less than it wants.
	candidateShare = 0.04
	quietTicks     = 3 // without any CPU time to speak of, after which a thread is forgotten
	demandShift    = 0.25
)

// thread is one that has used some CPU time lately.
type thread struct {
	host.Thread
	rule   config.Rule
	domain int // index of the domain that it runs on, or planner.NoDomain
	home   int // where it runs when we leave it alone

	busy      bool
	vetted    bool    // its demand has been measured
	demand    float64 // share of a CPU that it wants
	planned   float64 // its demand when the plan was last marked stale
	share     float64 // share of a CPU that it got in the last tick
	ran       time.Duration
	inspected time.Time
	quiet     int
	crossed   time.Time // when we last moved it to another node
	rates     host.Rates
	hasRates  bool
	fetchRate float64 // bytes per second
	knowledge
}

// managed reports whether the thread may be given a class.
func (t *thread) managed() bool {
	return t.busy && t.Excluded == "" && !t.rule.Ignore && t.domain != planner.NoDomain
}

// sorted lists threads in one order, so that runs repeat.
func (c *Controller) sorted(keep func(*thread) bool) []*thread {
	threads := slices.DeleteFunc(slices.Collect(maps.Values(c.threads)), func(t *thread) bool { return !keep(t) })
	slices.SortFunc(threads, func(a, b *thread) int { return cmp.Compare(a.TID, b.TID) })
	return threads
}

// count reads the counters, and returns how long a window they cover.
func (c *Controller) count() (map[int]host.Counts, time.Duration, error) {
	counts, err := c.Host.Count()
	now := c.Host.Now()
	length := now.Sub(c.counted)
	c.counted = now
	for tid, t := range c.threads {
		t.ran += counts[tid].Time
	}
	return counts, length, err
}

// window waits, and then counts.
func (c *Controller) window(ctx context.Context, length time.Duration) (map[int]host.Counts, time.Duration, error) {
	if err := c.Host.Sleep(ctx, length); err != nil {
		return nil, 0, err
	}
	return c.count()
}

// watch is one tick of normal running. It notices arrivals, exits and changes of phase.
func (c *Controller) watch(ctx context.Context) error {
	counts, length, err := c.window(ctx, c.Config.Interval)
	if err != nil {
		return err
	}
	for tid, t := range c.threads {
		t.share, t.fetchRate = min(counts[tid].Time.Seconds()/length.Seconds(), 1), counts[tid].Fetched()/length.Seconds()
		t.rates, t.hasRates = counts[tid].Rates()
		if t.quiet++; t.share >= candidateShare {
			t.quiet = 0
		}
		switch {
		case t.quiet >= quietTicks:
			c.forget(t)
		case t.quiet > 0 || !t.vetted:
			c.inspect(t)
		}
	}
	for tid, did := range counts {
		if c.threads[tid] != nil || did.Time.Seconds() < candidateShare*length.Seconds() {
			continue
		}
		if found, ok := c.Host.Inspect(did.PID, tid); ok {
			t := &thread{Thread: found, inspected: c.Host.Now(), domain: c.domainOf(found.CPU)}
			t.home, t.rule, c.threads[tid] = t.domain, c.Config.RuleFor(found), t
		}
	}
	c.reviewProfiles()
	return nil
}

func (c *Controller) forget(t *thread) {
	delete(c.threads, t.TID)
	delete(c.plan.seats, t)
	c.stale = c.stale || t.busy
}

// inspect reads the thread again, and is false if it has gone.
func (c *Controller) inspect(t *thread) bool {
	found, ok := c.Host.Inspect(t.PID, t.TID)
	if !ok || found.ThreadID != t.ThreadID {
		c.forget(t)
		return false
	}
	was, now := *t, c.Host.Now()
	if elapsed := now.Sub(t.inspected); elapsed >= c.Config.Interval/2 {
		t.demand = min((t.ran+max(found.Waited-t.Waited, 0)).Seconds()/elapsed.Seconds(), 1)
		t.busy = t.demand >= c.Config.BusyShare*0.98 || t.busy && t.demand >= c.Config.BusyShare/2
		t.ran, t.inspected, t.vetted = 0, now, true
	} else {
		found.Waited = t.Waited // too soon to say: the next look covers this stretch too
	}
	t.Thread, t.domain, t.rule = found, c.domainOf(found.CPU), c.Config.RuleFor(found)
	if _, ours := c.applied.Threads[t.ThreadID]; !ours || !c.movable(t) {
		t.home = t.domain
	}
	if t.Program != was.Program {
		t.knowledge = knowledge{}
	}
	seat, seated := c.plan.seats[t]
	strayed := seated && seat.Domain != t.domain && !c.movable(t)
	if t.busy != was.busy || t.busy && (strayed || math.Abs(t.demand-t.planned) > demandShift || t.rule != was.rule ||
		t.Pinned != was.Pinned || t.Allowed != was.Allowed || t.managed() != was.managed()) {
		t.planned, c.stale = t.demand, true
	}
	if !t.managed() {
		delete(c.plan.seats, t)
	}
	return true
}

func (c *Controller) domainOf(cpu int) int {
	return slices.IndexFunc(c.machine.Domains, func(d host.Domain) bool { return d.CPUs.Has(cpu) })
}

// movable reports whether we choose the thread's CPUs.
func (c *Controller) movable(t *thread) bool { return t.managed() && c.whyFixed(t) == "" }

// whyFixed says why a managed thread gets no pin, or is "".
func (c *Controller) whyFixed(t *thread) string {
	switch {
	case t.Pinned:
		return "someone else chose its CPUs"
	case cmp.Or(t.rule.Pin, c.Config.Pin) == config.PinNone:
		return "its rule says pin: none"
	case c.machine.Classes <= 1:
		return "moves need at least two free classes"
	case !t.Allowed.Covers(c.machine.Domains[t.domain].CPUs):
		// A pin could stack threads on that part while the cpuset's other CPUs idle.
		return "its cpuset holds only a part of the domain"
	}
	return ""
}
