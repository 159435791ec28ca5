package controller

import (
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// problem leaves each domain the cores that the threads outside the plan do not use.
func (c *Controller) problem(threads []*thread) planner.Problem {
	m := c.machine
	// With one group, the default group serves as the second class.
	p := planner.Problem{Machine: planner.Machine{Ways: m.Ways, Classes: max(m.Classes, 2), MinBits: m.MinBits}}
	for _, d := range m.Domains {
		p.Machine.Domains = append(p.Machine.Domains,
			planner.Domain{Node: d.Node, Cores: float64(len(d.Cores)), Ways: d.Ways, Shareable: d.Shareable})
	}
	for _, t := range c.sorted(func(t *thread) bool { return t.busy && t.domain != planner.NoDomain }) {
		if !t.managed() || t.profile == nil {
			d := &p.Machine.Domains[t.domain]
			d.Cores = max(d.Cores-t.demand, 0)
		}
	}
	type kin struct {
		pid     int
		profile *profiler.Profile
	}
	families := map[kin]int{}
	for _, t := range threads {
		key := kin{t.PID, t.profile}
		if families[key] == 0 {
			families[key] = len(families) + 1
		}
		p.Threads = append(p.Threads, c.describe(t, families[key]))
	}
	return p
}

func (c *Controller) describe(t *thread, family int) planner.Thread {
	d := planner.Thread{
		Name: t.Name, IPC: t.profile.IPC, MPKI: t.profile.MPKI, Weight: t.rule.Importance(), Demand: t.demand,
		MinWays: t.rule.MinWays, Family: family, Now: planner.Seat{Domain: t.domain},
		// A guess is not worth a move, where a sweep is on its way.
		Fixed: !c.movable(t) || t.wantsSweep && !c.Config.DryRun,
	}
	if s, ok := c.plan.seats[t]; ok && (!d.Fixed || s.Domain == t.domain) {
		d.Now = s.Seat
	}
	if d.Fixed {
		return d
	}
	mayCross := c.Host.Now().Sub(t.crossed) >= crossNodeStay
	for i, domain := range c.machine.Domains {
		if t.Allowed.Covers(domain.CPUs) && (mayCross || domain.Node == c.machine.Domains[d.Now.Domain].Node) {
			d.Allowed = append(d.Allowed, i)
		}
	}
	return d
}

// record keeps what the planner was asked, so that it can be asked again anywhere.
func (c *Controller) record(problem planner.Problem, threads []*thread) {
	file := planfile.Describe(problem, c.plannerOptions())
	for i, d := range c.machine.Domains {
		file.Machine.PerDomain[i].ID = &d.ID
	}
	for i, t := range threads {
		file.Threads[i].TID, file.Threads[i].Source = t.TID, c.sourceOf(t.profile)
	}
	c.decision.Store(&file)
}

// Decision is the problem that the planner last solved, or nil if there is none.
func (c *Controller) Decision() *planfile.File { return c.decision.Load() }
