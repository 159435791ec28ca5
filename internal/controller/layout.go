package controller

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// class is the threads that have one seat.
type class struct {
	seat
	members []*thread
}

// byDomain groups the seats into classes, each domain's lowest ways first.
func (s seats) byDomain() map[int][]class {
	members := map[seat][]*thread{}
	for t, at := range s {
		members[at] = append(members[at], t)
	}
	domains := map[int][]class{}
	for _, at := range slices.SortedFunc(maps.Keys(members), func(a, b seat) int { return cmp.Compare(a.Mask, b.Mask) }) {
		slices.SortFunc(members[at], func(a, b *thread) int { return cmp.Compare(a.TID, b.TID) })
		domains[at.Domain] = append(domains[at.Domain], class{at, members[at]})
	}
	return domains
}

// keepThrottles takes over the throttles of each domain whose seats are all as they were.
func (s seats) keepThrottles(was seats) {
	changed := map[int]bool{}
	for _, pair := range [][2]seats{{s, was}, {was, s}} {
		for t, at := range pair[0] {
			changed[at.Domain] = changed[at.Domain] || pair[1][t].Seat != at.Seat
		}
	}
	for t, at := range s {
		if !changed[at.Domain] {
			s[t] = was[t]
		}
	}
}

// applyPlan puts the plan in force, or lets go of the host, and gives up the groups that it does not need.
func (c *Controller) applyPlan() error {
	layout := c.layout(c.seatsInForce(), c.applied)
	if c.Config.ConfineDefault {
		layout.Default = c.fullestClasses()
	}
	return c.send(layout)
}

// apply puts temporary seats in force. It keeps idle groups, since a removed group's monitoring id
// is not free again until its cache lines have drained.
func (c *Controller) apply(temporary seats) error {
	layout := c.layout(temporary, c.applied)
	for len(layout.Classes) < len(c.applied.Classes) {
		layout.Classes = append(layout.Classes, c.applied.Classes[len(layout.Classes)])
	}
	return c.send(layout)
}

func (c *Controller) send(layout host.Layout) error {
	if c.Config.DryRun {
		return nil
	}
	if err := c.Host.Apply(layout); err != nil {
		return err
	}
	c.applied = layout
	return nil
}

func (c *Controller) fullestClasses() map[int]cbm.Mask {
	masks := map[int]cbm.Mask{}
	for domain, classes := range c.seatsInForce().byDomain() {
		if c.machine.Classes > 1 { // otherwise the default group is a class already
			fullest := slices.MaxFunc(classes, func(a, b class) int { return cmp.Compare(len(a.members), len(b.members)) })
			masks[c.machine.Domains[domain].ID] = fullest.Mask
		}
	}
	return masks
}

// layout turns seats into groups and pins, as close to an earlier layout as it can.
func (c *Controller) layout(s seats, earlier host.Layout) host.Layout {
	domains := s.byDomain()
	layout := host.Layout{Threads: map[host.ThreadID]host.Placement{}}
	for domain, classes := range domains {
		if c.machine.Classes == 1 { // the narrowest class is confined, and the others keep every way
			classes = []class{slices.MinFunc(classes, func(a, b class) int { return cmp.Compare(a.Mask.Count(), b.Mask.Count()) })}
			domains[domain] = classes
		}
		for len(layout.Classes) < len(classes) {
			layout.Classes = append(layout.Classes, host.Class{})
		}
	}
	for domain, classes := range domains {
		pins := c.pins(domain, classes, earlier)
		for i, group := range groupsFor(classes, len(layout.Classes), earlier) {
			layout.Classes[group][c.machine.Domains[domain].ID] = host.Share{Mask: classes[i].Mask, Throttle: classes[i].throttle}
			for _, t := range classes[i].members {
				layout.Threads[t.ThreadID] = host.Placement{Class: group, CPUs: pins[t]}
			}
		}
	}
	return layout
}

// groupsFor gives each class a group, if possible the one that most of its members are in.
func groupsFor(classes []class, groups int, earlier host.Layout) []int {
	type claim struct{ class, group int }
	votes := map[claim]int{}
	var claims []claim
	for i, class := range classes {
		for group := range groups {
			claims = append(claims, claim{i, group})
		}
		for _, t := range class.members {
			if place, ok := earlier.Threads[t.ThreadID]; ok {
				votes[claim{i, place.Class}]++
			}
		}
	}
	slices.SortStableFunc(claims, func(a, b claim) int { return cmp.Compare(votes[b], votes[a]) })
	chosen := slices.Repeat([]int{-1}, len(classes))
	for _, next := range claims {
		if chosen[next.class] < 0 && !slices.Contains(chosen, next.group) {
			chosen[next.class] = next.group
		}
	}
	return chosen
}

// pins gives the CPUs of one domain's movable threads. A thread that could run nowhere else needs no pin.
func (c *Controller) pins(domain int, classes []class, earlier host.Layout) map[*thread]cpuset.Set {
	d := c.machine.Domains[domain]
	pins := map[*thread]cpuset.Set{}
	var threads []*thread
	for _, class := range classes {
		for _, t := range class.members {
			if c.movable(t) {
				pins[t] = d.CPUs
				if cmp.Or(t.rule.Pin, c.Config.Pin) == config.PinCore {
					threads = append(threads, t)
				}
			}
		}
	}
	if len(threads) > 0 {
		slices.SortFunc(threads, func(a, b *thread) int { return cmp.Compare(a.TID, b.TID) })
		var taken cpuset.Set
		for _, t := range c.threads {
			if t.busy && pins[t].Empty() && !c.movable(t) {
				taken = taken.Or(cpuset.Of(t.CPU))
			}
		}
		maps.Copy(pins, corePins(d.Cores, taken, threads, earlier))
	}
	maps.DeleteFunc(pins, func(t *thread, cpus cpuset.Set) bool { return cpus == t.Allowed })
	return pins
}

// corePins gives each thread one CPU, on the emptiest core, and where it is already if that is as good.
// It gives none if the CPUs are too few: then only the scheduler can share them evenly.
func corePins(cores []cpuset.Set, taken cpuset.Set, threads []*thread, earlier host.Layout) map[*thread]cpuset.Set {
	pins := map[*thread]cpuset.Set{}
	for len(pins) < len(threads) {
		var free cpuset.Set // on the emptiest cores
		least := cpuset.Limit
		for _, core := range cores {
			if busy := len(core.And(taken).List()); !taken.Covers(core) && busy <= least {
				if busy < least {
					free, least = cpuset.Set{}, busy
				}
				free = free.Or(core.Minus(taken))
			}
		}
		if free.Empty() {
			return nil
		}
		var next *thread
		var cpu cpuset.Set
		for _, t := range threads {
			now := earlier.Threads[t.ThreadID].CPUs
			if len(now.List()) != 1 {
				now = cpuset.Of(t.CPU)
			}
			if pins[t].Empty() && free.Covers(now) {
				next, cpu = t, now
				break
			} else if pins[t].Empty() && next == nil {
				next, cpu = t, cpuset.Of(free.List()[0])
			}
		}
		pins[next], taken = cpu, taken.Or(cpu)
	}
	return pins
}
