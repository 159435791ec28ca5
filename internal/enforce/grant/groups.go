package grant

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// What speaks against a group for a workload. Only their order matters: a share that differs where the
// workload runs outweighs everything, and one that differs where it might come to run outweighs the rest.
const (
	conflictCost = 100
	defaultCost  = 2    // the default group has no monitors of its own
	claimCost    = 0.3  // when groups are short, for each domain where the group's share is still free
	visitorCost  = 0.2  // for a share that does not suit a visit
	companyCost  = 0.05 // a large workload is better alone: its monitors are its own, and no probe has to move it
	moveCost     = 0.02
	newGroupCost = 0.01 // other tools may need a class
	evictionCost = 0.005
)

// Groups says which resctrl group each workload is in, and what that group gets.
type Groups struct {
	Classes []host.Class
	Of      map[*observe.Workload]int // an index into Classes, or host.NoClass
}

// group is one in the making.
type group struct {
	shares   []host.Share
	claimed  []bool // by domain: a member runs there
	members  int
	large    bool
	previous bool // some workload was in it before
}

// large is a workload whose threads take a while to move, or that fills much of a cache.
func large(w *observe.Workload) bool {
	const threads, cpus = 4, 1.5
	return w.ThreadCount() >= threads || w.Demand >= cpus
}

// mismatch is 0 for equal shares, and 1 for those with nothing in common.
func mismatch(a, b host.Share) float64 {
	if a.Throttle != b.Throttle {
		return 1
	}
	return 1 - float64((a.Mask&b.Mask).Count())/float64(max((a.Mask|b.Mask).Count(), 1))
}

// Assign finds groups for the grants, as close to the earlier ones as it can. Where groups are too few,
// a workload gets the one that differs least. A temporary assignment keeps idle groups, since a removed
// group's monitoring id is not free again until its cache lines have drained.
func (s *Set) Assign(m host.Machine, earlier Groups, temporary bool) Groups {
	if s == nil {
		return Groups{}
	}
	a := assignment{set: s, machine: m, earlier: earlier}
	best, least := generous, math.Inf(1)
	for _, mode := range []thrift{generous, fitting, frugal} {
		if flaws := a.run(mode); flaws < least {
			if best, least = mode, flaws; flaws == 0 {
				break
			}
		}
	}
	if least > 0 {
		a.run(best)
	}
	count := 0
	for i, g := range a.groups {
		if g.members > 0 || temporary && i < len(earlier.Classes) {
			count = i + 1
		}
	}
	for gap := 0; !temporary && gap < count; gap++ {
		if a.groups[gap].members == 0 {
			a.renumber(count-1, gap)
			for count > 0 && a.groups[count-1].members == 0 {
				count--
			}
		}
	}
	result := Groups{Of: a.of, Classes: make([]host.Class, count)}
	for i := range result.Classes {
		result.Classes[i] = host.Class{}
		for domain, share := range a.groups[i].shares {
			result.Classes[i][m.Domains[domain].ID] = share
		}
	}
	return result
}

// thrift is how readily a further group is opened.
type thrift int

const (
	generous thrift = iota // whenever that has any advantage
	fitting                // only if every group in use would deny a share, or be unfit for a visit
	frugal                 // only if every group in use would deny a share
)

// unfit is the mismatch between a streaming workload's mask and a hungry one's.
const unfit = 0.75

type assignment struct {
	set     *Set
	machine host.Machine
	earlier Groups
	groups  []group
	of      map[*observe.Workload]int
}

// run returns 0 if every workload got its shares where it runs, and fit ones elsewhere.
func (a *assignment) run(mode thrift) (flaws float64) {
	unmanaged := group{claimed: slices.Repeat([]bool{true}, len(a.machine.Domains))}
	for _, d := range a.machine.Domains {
		unmanaged.shares = append(unmanaged.shares, host.Share{Mask: cmp.Or(a.set.Default[d.ID], d.Ways)})
	}
	a.groups, a.of = make([]group, a.machine.Classes), map[*observe.Workload]int{}
	for _, index := range a.earlier.Of {
		if index >= 0 && index < len(a.groups) {
			a.groups[index].previous = true
		}
	}
	for _, w := range a.order(mode != generous, unmanaged) {
		g := a.set.Of[w]
		best, least := host.NoClass, unmanaged.conflict(g)+defaultCost
		for index := range a.groups {
			if cost := a.cost(w, index, mode); cost < least {
				best, least = index, cost
			}
		}
		if a.of[w] = best; best == host.NoClass {
			flaws += unmanaged.conflict(g)
			continue
		}
		if flaws += a.groups[best].conflict(g); a.groups[best].misfit(g) >= unfit {
			flaws++
		}
		a.groups[best].admit(g, large(w))
	}
	return flaws
}

// order puts first the workloads that are dearest to move, or where groups are short those that the default group suits least.
func (a *assignment) order(short bool, unmanaged group) []*observe.Workload {
	urgency := map[*observe.Workload]float64{}
	for w, g := range a.set.Of {
		if !w.Managed() {
			continue
		}
		if urgency[w] = float64(w.ThreadCount()); short {
			urgency[w] = unmanaged.conflict(g)
		}
	}
	return slices.SortedStableFunc(slices.Values(observe.Sorted(urgency)), func(x, y *observe.Workload) int {
		return cmp.Or(a.set.Of[y].Rank-a.set.Of[x].Rank, cmp.Compare(urgency[y], urgency[x]))
	})
}

func (a *assignment) cost(w *observe.Workload, index int, mode thrift) float64 {
	target, g := &a.groups[index], a.set.Of[w]
	cost := target.conflict(g)
	was, placed := a.earlier.Of[w]
	stays := placed && was == index
	if !stays {
		cost += moveCost
	}
	switch {
	case target.members == 0 && mode != generous:
		return cost + 1
	case target.members == 0 && stays:
		return cost
	case target.members == 0 && target.previous:
		return cost + newGroupCost + evictionCost
	case target.members == 0:
		return cost + newGroupCost
	case target.large || large(w):
		cost += companyCost
	}
	for domain, cpus := range g.Spread {
		if mode != generous && cpus > 0 && !target.claimed[domain] {
			cost += claimCost
			break
		}
	}
	misfit := target.misfit(g)
	if mode == fitting && misfit >= unfit {
		cost++
	}
	return cost + visitorCost*misfit
}

// misfit is the worst mismatch that joining would cause in a domain where the workload, or all of the members, only visit.
func (target *group) misfit(g Grant) (worst float64) {
	for domain, claimed := range target.claimed {
		if !claimed || g.Spread[domain] == 0 {
			worst = max(worst, mismatch(g.Shares[domain], target.shares[domain]))
		}
	}
	return worst
}

// conflict weighs the shares that the group denies a workload by how much it runs there.
func (target *group) conflict(g Grant) (cost float64) {
	total := math.Max(observe.Sum(g.Spread), math.SmallestNonzeroFloat64)
	for domain, claimed := range target.claimed {
		if differs := mismatch(g.Shares[domain], target.shares[domain]); claimed && g.Spread[domain] > 0 && differs > 0 {
			cost += conflictCost * differs * max(g.Spread[domain]/total, 0.25)
		}
	}
	return cost
}

func (target *group) admit(g Grant, large bool) {
	if target.members == 0 {
		target.shares, target.claimed = slices.Clone(g.Shares), make([]bool, len(g.Shares))
	}
	for domain, share := range g.Shares {
		if g.Spread[domain] > 0 && !target.claimed[domain] {
			target.shares[domain], target.claimed[domain] = share, true
		}
	}
	target.members, target.large = target.members+1, target.large || large
}

func (a *assignment) renumber(from, to int) {
	a.groups[to], a.groups[from] = a.groups[from], group{}
	for w, index := range a.of {
		if index == from {
			a.of[w] = to
		}
	}
}

// Layout places the present members of the workloads.
func (g Groups) Layout(s *Set) host.Layout {
	if len(g.Of) == 0 {
		return host.Layout{}
	}
	layout := host.Layout{Classes: g.Classes, Default: maps.Clone(s.Default), Processes: map[host.ThreadID]host.Process{}}
	outside := host.Placement{Class: host.NoClass}
	place := func(t *observe.Thread, at host.Placement) {
		p, known := layout.Processes[t.Process.Leader]
		if !known {
			p.Placement = outside
		}
		if p.Of(t.TID) == at {
			return
		}
		if p.Threads == nil {
			p.Threads = map[int]host.Placement{}
		}
		p.Threads[t.TID], layout.Processes[t.Process.Leader] = at, p
	}
	managed := maps.Clone(g.Of)
	maps.DeleteFunc(managed, func(w *observe.Workload, _ int) bool { return !w.Managed() })
	for w, class := range managed {
		for _, p := range w.Processes() {
			layout.Processes[p.Leader] = host.Process{Placement: host.Placement{Class: class, CPUs: s.Of[w].Pin.CPUs}}
			for _, t := range p.Split() {
				place(t, outside)
			}
		}
	}
	for w, class := range managed {
		pin := s.Of[w].Pin
		for _, t := range slices.AppendSeq(w.Split(), maps.Keys(pin.Threads)) {
			if t.Workload() == w {
				place(t, host.Placement{Class: class, CPUs: pin.Of(t)})
			}
		}
	}
	return layout
}
