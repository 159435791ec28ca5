package controller

import (
	"cmp"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// Only the neighbours' misses take lost ways from a thread. These are the probe windows in which they
// must turn the cache over for every size to settle, and for the larger sizes at least.
const loudWindows, audibleWindows = 3, 10

func (c *Controller) probeDue() bool { return c.mayAct() && len(c.nextProbes(nil)) > 0 }

func (c *Controller) probeBudget(domain int) *budget {
	id := c.machine.Domains[domain].ID
	if c.probing[id] == nil {
		c.probing[id] = &budget{}
	}
	return c.probing[id]
}

// nextProbes chooses a thread for each domain that no probe uses, the one with most references first.
func (c *Controller) nextProbes(running []*probe) []*probe {
	now := c.Host.Now()
	waiting := c.sorted(func(t *thread) bool {
		return t.managed() && t.wantsSweep && t.hasRates && !now.Before(t.sweptAt.Add(t.pause))
	})
	if len(waiting) == 0 {
		return nil
	}
	slices.SortStableFunc(waiting, func(a, b *thread) int { return cmp.Compare(b.rates.APKI*b.rates.IPC, a.rates.APKI*a.rates.IPC) })
	residents := make([][]*thread, len(c.machine.Domains))
	for _, t := range c.sorted((*thread).managed) {
		residents[t.domain] = append(residents[t.domain], t)
	}
	all := slices.Clone(running)
	free := func(domain int) bool {
		return !slices.ContainsFunc(all, func(p *probe) bool { return p.domain == domain || p.origin == domain }) &&
			c.probeBudget(domain).allows(now, c.Config.ProbeBudget)
	}
	for _, t := range waiting {
		alike := func(p *probe) bool {
			return p.target.PID == t.PID && profiler.Similar(p.target.rates, t.rates, profiler.Alike)
		}
		if !free(t.domain) || slices.ContainsFunc(all, alike) {
			continue
		}
		if p := c.place(t, residents, free); p != nil && c.prepare(p) {
			all = append(all, p)
		}
	}
	return all[len(running):]
}

// place finds neighbours loud enough for a sweep: the thread's own, or else those on another domain of its node.
func (c *Controller) place(t *thread, residents [][]*thread, free func(int) bool) *probe {
	others := func(domain int, except *thread) []*thread {
		return slices.DeleteFunc(slices.Clone(residents[domain]), func(other *thread) bool { return other == except })
	}
	atHome := &probe{target: t, domain: t.domain, origin: t.domain, neighbours: others(t.domain, t)}
	if c.turnsOver(atHome, loudWindows) {
		return atHome
	}
	wait := false
	for domain, d := range c.machine.Domains {
		if domain == t.domain || d.Node != c.machine.Domains[t.domain].Node || !c.mayVisit(t, domain) || len(residents[domain]) == 0 {
			continue
		}
		visit := &probe{target: t, domain: domain, origin: t.domain, left: atHome.neighbours}
		if c.load(domain)+t.demand > float64(len(d.Cores)) {
			visit.partner = slices.MinFunc(residents[domain], func(a, b *thread) int { return cmp.Compare(a.fetchRate, b.fetchRate) })
		}
		visit.neighbours = others(domain, visit.partner)
		if !c.turnsOver(visit, loudWindows) || visit.partner != nil && !c.mayVisit(visit.partner, t.domain) {
			continue
		}
		if free(domain) {
			return visit
		}
		wait = true
	}
	if wait || !c.turnsOver(atHome, audibleWindows) {
		return nil
	}
	return atHome
}

func (c *Controller) mayVisit(t *thread, domain int) bool {
	return c.movable(t) && t.Allowed.Covers(c.machine.Domains[domain].CPUs)
}

// load is the CPUs that a domain's busy threads want.
func (c *Controller) load(domain int) (cpus float64) {
	for _, t := range c.threads {
		if t.busy && t.domain == domain {
			cpus += t.demand
		}
	}
	return cpus
}

func (c *Controller) turnsOver(p *probe, windows float64) bool {
	fetchRate := 0.0
	for _, t := range p.neighbours {
		fetchRate += t.fetchRate
	}
	return fetchRate*windows*c.Config.ProbeWindow.Seconds() > float64(int64(c.machine.Domains[p.domain].Ways.Count())*c.machine.WayBytes)
}

// prepare sets the sizes to try. It is false where the hardware leaves too few.
func (c *Controller) prepare(p *probe) bool {
	m, d := c.machine, c.machine.Domains[p.domain]
	private := (d.Ways &^ d.Shareable).LongestRun() // ways that I/O shares are never probed in
	if private == 0 {
		return false
	}
	p.ways = cbm.Run(private.Low(), d.Ways.End()-private.Low())
	span, rivals := p.ways.Count(), 1
	for _, t := range p.neighbours {
		if t.hasRates && !profiler.Light(t.rates) {
			rivals++
		}
	}
	// A large size squeezes all the others, and no plan will give it to one of many.
	const fairShares, leastReach = 4, 4
	reach := max(leastReach, fairShares*span/(rivals+1))
	if m.Classes == 1 {
		reach = (span - 1) / 2
	}
	r := profiler.Range{
		Low: m.MinBits, High: min(reach, private.Count(), span-max(m.MinBits, span/5)),
		Span: span, WayBytes: float64(m.WayBytes), Private: m.Classes > 1,
	}
	p.Sweep = profiler.NewSweep(r)
	return r.High > r.Low && (r.Private || m.Occupancy)
}
