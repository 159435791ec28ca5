// Package grant is the fourth stage of the loop: it turns grants into groups and pins, and puts those in force.
package grant

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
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

// group is one in the making.
type group struct {
	shares   []host.Share
	claimed  []bool // by domain: a member runs there
	members  int
	large    bool
	previous bool // some workload was in it before
}

// large reports whether a workload's threads take a while to move, or it fills much of a cache. A new one may be
// gone before a group of its own has paid.
func (a *assignment) large(w *model.Workload) bool {
	const threads, cpus = 4, 1.5
	return (w.Threads >= threads || w.Demand >= cpus) && !w.IsNew(a.snapshot.At)
}

// mismatch is 0 for equal shares, and 1 for those with nothing in common.
func mismatch(a, b host.Share) float64 {
	if a.Throttle != b.Throttle {
		return 1
	}
	return 1 - float64((a.Mask&b.Mask).Count())/float64(max((a.Mask|b.Mask).Count(), 1))
}

// Assign finds groups for the grants, as close to the earlier ones as it can. It passes over the members of fixed
// classes. Where groups are too few, a workload gets the one that differs least. A temporary assignment keeps idle groups,
// since a removed group's monitoring id is not free again until its cache lines have drained.
func Assign(s model.Snapshot, grants model.Grants, earlier model.Groups, temporary bool) model.Groups {
	if grants.Empty() {
		return model.Groups{}
	}
	m := s.Machine
	a := assignment{snapshot: s, grants: grants, machine: m, earlier: earlier}
	best, least := generous, math.Inf(1)
	for _, mode := range []thrift{generous, fitting, frugal} {
		if flaws := a.run(mode); flaws < least {
			best, least = mode, flaws
		}
		if least == 0 {
			break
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
	result := model.Groups{Of: a.of, Classes: make([]host.Class, count)}
	for i := range result.Classes {
		result.Classes[i] = classOf(m, a.groups[i].shares)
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
	snapshot model.Snapshot
	grants   model.Grants
	machine  host.Machine
	earlier  model.Groups
	groups   []group
	of       map[model.WorkloadID]int
}

// run returns 0 if every workload got its shares where it runs, and fit ones elsewhere.
func (a *assignment) run(mode thrift) (flaws float64) {
	unmanaged := group{claimed: slices.Repeat([]bool{true}, len(a.machine.Domains))}
	for _, d := range a.machine.Domains {
		unmanaged.shares = append(unmanaged.shares, host.Share{Mask: cmp.Or(a.grants.Default[d.ID], d.Ways)})
	}
	a.groups, a.of = make([]group, a.machine.Classes), map[model.WorkloadID]int{}
	for _, index := range a.earlier.Of {
		if index >= 0 && index < len(a.groups) {
			a.groups[index].previous = true
		}
	}
	for _, w := range a.order(mode != generous, unmanaged) {
		g := a.grants.Of[w.ID]
		best, least := host.NoClass, unmanaged.conflict(g)+defaultCost
		for index := range a.groups {
			if cost := a.cost(w, index, mode); cost < least {
				best, least = index, cost
			}
		}
		a.of[w.ID] = best
		if best == host.NoClass {
			flaws += unmanaged.conflict(g)
			continue
		}
		flaws += a.groups[best].conflict(g)
		if a.groups[best].misfit(g) >= unfit {
			flaws++
		}
		a.groups[best].admit(g, a.large(w))
	}
	return flaws
}

// order puts first the workloads that are dearest to move, or where groups are short those that the default group suits least.
func (a *assignment) order(short bool, unmanaged group) []*model.Workload {
	var workloads []*model.Workload
	urgency := map[model.WorkloadID]float64{}
	for i := range a.snapshot.Workloads {
		w := &a.snapshot.Workloads[i]
		g, granted := a.grants.Of[w.ID]
		_, fixed := a.snapshot.FixedClassOf(w.Owner)
		if !granted || fixed || !w.Managed() {
			continue
		}
		workloads = append(workloads, w)
		switch {
		case short:
			urgency[w.ID] = unmanaged.conflict(g)
		case !w.IsNew(a.snapshot.At): // A new one comes last, so that it finds the group of its class.
			urgency[w.ID] = float64(w.Threads)
		}
	}
	slices.SortStableFunc(workloads, func(x, y *model.Workload) int {
		return cmp.Or(a.grants.Of[y.ID].Rank-a.grants.Of[x.ID].Rank, cmp.Compare(urgency[y.ID], urgency[x.ID]))
	})
	return workloads
}

func (a *assignment) cost(w *model.Workload, index int, mode thrift) float64 {
	target, g := &a.groups[index], a.grants.Of[w.ID]
	cost := target.conflict(g)
	was, placed := a.earlier.Of[w.ID]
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
	case target.large || a.large(w):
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
func (target *group) misfit(g model.Grant) (worst float64) {
	for domain, claimed := range target.claimed {
		if !claimed || g.Spread[domain] == 0 {
			worst = max(worst, mismatch(g.Shares[domain], target.shares[domain]))
		}
	}
	return worst
}

// conflict weighs the shares that the group denies a workload by how much it runs there.
func (target *group) conflict(g model.Grant) (cost float64) {
	total := math.Max(model.Sum(g.Spread), math.SmallestNonzeroFloat64)
	for domain, claimed := range target.claimed {
		if differs := mismatch(g.Shares[domain], target.shares[domain]); claimed && g.Spread[domain] > 0 && differs > 0 {
			cost += conflictCost * differs * max(g.Spread[domain]/total, 0.25)
		}
	}
	return cost
}

func (target *group) admit(g model.Grant, large bool) {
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
	for id, index := range a.of {
		if index == from {
			a.of[id] = to
		}
	}
}
