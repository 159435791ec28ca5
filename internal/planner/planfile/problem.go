package planfile

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// Problem checks the file and turns it into the planner's terms.
func (f *File) Problem() (planner.Problem, error) {
	machine, err := f.Machine.convert()
	if err != nil {
		return planner.Problem{}, err
	}
	if len(f.Threads) == 0 {
		return planner.Problem{}, errors.New(`there are no threads; list at least one under "threads"`)
	}
	return f.problemOn(machine)
}

func (f *File) problemOn(machine planner.Machine) (planner.Problem, error) {
	problem, families := planner.Problem{Machine: machine}, map[string]int{"": 0}
	for i, t := range f.Threads {
		if t.Name == "" {
			return planner.Problem{}, fmt.Errorf(`thread %d of %d has no name; give it a "name"`, i+1, len(f.Threads))
		}
		thread, err := t.convert(machine)
		if err != nil {
			return planner.Problem{}, fmt.Errorf("thread %q: %w", t.Name, err)
		}
		if _, known := families[t.Family]; !known {
			families[t.Family] = len(families)
		}
		thread.Family = families[t.Family]
		problem.Threads = append(problem.Threads, thread)
	}
	return problem, problem.Check()
}

// Over returns the options that the file sets, and the given ones for the rest.
func (o Options) Over(rest planner.Options) planner.Options {
	objective := strings.ToLower(strings.TrimSpace(string(valueOr(o.Objective, rest.Objective))))
	return planner.Options{
		Objective: planner.Objective(objective), Refine: valueOr(o.Refine, rest.Refine),
		CrossNode: valueOr(o.CrossNode, rest.CrossNode), MoveCost: valueOr(o.MoveCost, rest.MoveCost),
		CrossNodeCost: valueOr(o.CrossNodeCost, rest.CrossNodeCost), MinGain: valueOr(o.MinGain, rest.MinGain),
	}
}

func (m Machine) convert() (planner.Machine, error) {
	machine := planner.Machine{Ways: m.Ways, Classes: m.Classes, MinBits: m.MinBits}
	count := cmp.Or(m.Domains, len(m.PerDomain))
	switch {
	case count < 1 || count > planner.MaxDomains:
		return machine, fmt.Errorf(`the machine has %d domains; set "domains" to 1 to %d`, count, planner.MaxDomains)
	case m.PerDomain != nil && len(m.PerDomain) != count:
		return machine, fmt.Errorf(`"per_domain" has %d entries for %d domains; give one for each`, len(m.PerDomain), count)
	case m.Ways < 1 || m.Ways > cbm.MaxWays:
		return machine, fmt.Errorf(`the machine has %d ways; set "ways" to 1 to %d`, m.Ways, cbm.MaxWays)
	case m.Shareable.End() > m.Ways:
		return machine, fmt.Errorf("the shareable ways %v %s", m.Shareable, outside(m.Ways))
	}
	for i := range count {
		var own Domain
		if m.PerDomain != nil {
			own = m.PerDomain[i]
		}
		d := planner.Domain{
			Node: own.Node, Cores: valueOr(own.Cores, m.CoresPerDomain),
			Ways: valueOr(own.Mask, cbm.Run(0, m.Ways)), Shareable: m.Shareable,
		}
		if d.Cores < 0 || d.Cores == 0 && own.Cores == nil {
			return machine, fmt.Errorf(`domain %d has %v cores; set "cores_per_domain" above 0`, i, d.Cores)
		}
		if d.Ways.End() > m.Ways {
			return machine, fmt.Errorf("domain %d: its ways %v %s", i, d.Ways, outside(m.Ways))
		}
		machine.Domains = append(machine.Domains, d)
	}
	return machine, nil
}

func (t Thread) convert(m planner.Machine) (planner.Thread, error) {
	thread := planner.Thread{
		Name: t.Name, IPC: t.IPC, MPKI: t.MPKI,
		Weight: valueOr(t.Weight, 1), Demand: valueOr(t.Demand, 1), MinWays: t.MinWays,
		Headroom: t.Headroom, MinSpeed: t.MinSpeed, Light: t.Light,
		Now:   planner.Assignment{Domain: valueOr(t.Domain, planner.NoDomain), Mask: t.Mask},
		Fixed: t.Fixed, Allowed: t.AllowedDomains,
	}
	switch {
	case thread.Weight <= 0:
		return thread, fmt.Errorf("its weight is %v; give a number above 0", thread.Weight)
	case thread.Demand <= 0:
		return thread, fmt.Errorf("its demand is %v; give a number of CPUs above 0", thread.Demand)
	case t.Domain != nil && *t.Domain < 0:
		return thread, fmt.Errorf("it is in domain %d; the domains are 0 to %d", *t.Domain, len(m.Domains)-1)
	case t.Domain == nil && (t.Mask != 0 || t.Fixed):
		return thread, errors.New(`it has a mask or is fixed, but is in no domain; give its "domain"`)
	case t.Mask.End() > m.Ways:
		return thread, fmt.Errorf("its ways %v %s", t.Mask, outside(m.Ways))
	}
	return thread, nil
}

func outside(ways int) string {
	return fmt.Sprintf("reach beyond a cache of %d ways; give a mask within %v", ways, cbm.Run(0, ways))
}

func valueOr[T any](given *T, otherwise T) T {
	if given == nil {
		return otherwise
	}
	return *given
}
