package plan

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// divide gives the placed workloads their masks and pins.
func (t *task) divide(placed placement) (*Plan, error) {
	parts := t.parts(placed.spreads)
	problem := t.problem(parts)
	for i, p := range parts {
		thread := &problem.Threads[i]
		thread.MinSpeed = t.leastSpeed(p, !slices.Equal(placed.spreads[p.Workload], p.Home) && placed.pieces[p.Workload] != nil)
		if len(placed.pieces[p.Workload]) == 1 {
			thread.Allowed = t.choices(p.Workload, p.domain) // for those who ask what a move would do
		}
		if t.current.Wanted() {
			if g, ok := t.current.Grants.Of[p.Workload]; ok && g.Spread[p.domain] > 0 {
				thread.Now.Mask = g.Shares[p.domain].Mask
			}
		}
	}
	seats, unkept, err := solveAnyway(problem, t.options())
	if err != nil {
		return nil, fmt.Errorf("divide the ways: %w", err)
	}
	plan := &Plan{Grants: t.grants(parts, seats), Decision: t.decision(problem, parts)}
	if plan.Promised = slices.ContainsFunc(parts, func(p part) bool { return p.Policy.MinWays > 0 }); unkept != nil && plan.Promised {
		plan.Promised, plan.Trouble = false, "min_ways is not kept: "+unkept.Error()
	}
	plan.Binding = plan.Promised && slices.ContainsFunc(parts, func(p part) bool { return p.Policy.MinWays > 0 && p.Policy.AskedWays == 0 })
	t.pin(plan.Grants, placed)
	for w := range plan.Grants.Pinned() {
		// Once its memory has followed, a move no longer shows as a gain. But without the pin it could drift back.
		plan.Crossed = plan.Crossed || t.settings.CrossNode && !t.record(w).crossed.IsZero()
	}
	t.predict(plan, placed.spreads)
	return plan, nil
}

// class is the parts that have one mask in one domain.
type class struct {
	mask    cbm.Mask
	members []part
}

func (t *task) grants(parts []part, seats []planner.Seat) *grant.Set {
	set := grant.Open(t.Machine, t.workloads)
	byDomain := make([]map[cbm.Mask][]part, len(t.Machine.Domains))
	for w, g := range set.Of {
		g.Spread, g.Rank = make([]float64, len(byDomain)), min(w.Policy.MinWays, 1)
		set.Of[w] = g
	}
	for i, p := range parts {
		g := set.Of[p.Workload]
		if g.Shares[p.domain].Mask, g.Spread[p.domain] = seats[i].Mask, p.cpus; byDomain[p.domain] == nil {
			byDomain[p.domain] = map[cbm.Mask][]part{}
		}
		byDomain[p.domain][seats[i].Mask] = append(byDomain[p.domain][seats[i].Mask], p)
	}
	for domain, members := range byDomain {
		var classes []class
		for _, mask := range slices.Sorted(maps.Keys(members)) {
			classes = append(classes, class{mask, members[mask]})
		}
		if len(classes) == 0 {
			continue
		}
		narrow, wide := t.visitorMasks(domain, classes)
		for w, g := range set.Of {
			if g.Spread[domain] == 0 {
				if g.Shares[domain].Mask = narrow; t.curves[w].Sensitive() || w.Policy.MaxLoss == 0 || w.Policy.MinWays > 0 {
					g.Shares[domain].Mask = wide
				}
			}
		}
		if t.settings.ConfineDefault && t.Machine.Classes > 1 { // otherwise the default group is a class already
			if set.Default == nil {
				set.Default = map[int]cbm.Mask{}
			}
			set.Default[t.Machine.Domains[domain].ID] = slices.MaxFunc(classes, func(a, b class) int {
				return cmp.Or(len(a.members)-len(b.members), b.mask.Count()-a.mask.Count())
			}).mask
		}
	}
	return set
}

// visitorMasks is what an unpinned workload gets in a domain where it is not expected. One that needs no
// cache is kept to the fewest ways, of the class that minds least. One that does joins the others that do,
// but stays out of guaranteed ways.
func (t *task) visitorMasks(domain int, classes []class) (narrow, wide cbm.Mask) {
	minds := func(c class) (sum float64) {
		for _, p := range c.members {
			ipc := t.curves[p.Workload].IPC
			sum += p.Policy.Weight*p.cpus*(1-ipc[0]/ipc[len(ipc)-1]) + float64(p.Policy.MinWays*cbm.MaxWays)
		}
		return sum
	}
	var open cbm.Mask
	for _, c := range classes {
		if !slices.ContainsFunc(c.members, func(p part) bool { return p.Policy.MinWays > 0 }) {
			if open |= c.mask; slices.ContainsFunc(c.members, func(p part) bool { return t.curves[p.Workload].Sensitive() }) {
				wide |= c.mask
			}
		}
	}
	d, least := t.Machine.Domains[domain], slices.MinFunc(classes, func(a, b class) int { return cmp.Compare(minds(a), minds(b)) })
	narrow = least.mask
	if fewest := cbm.Run(narrow.Low(), t.Machine.MinBits); !d.Shareable.Straddles(fewest.End()) {
		narrow = fewest
	}
	return narrow, cmp.Or(wide.LongestRun(), open.LongestRun(), d.Ways)
}

// decision describes the problem with the names that an operator knows.
func (t *task) decision(problem planner.Problem, parts []part) *planfile.File {
	file := planfile.Describe(problem, t.options())
	for i, d := range t.Machine.Domains {
		file.Machine.PerDomain[i].ID, file.Machine.PerDomain[i].WayBytes = &d.ID, int64(t.Machine.BytesPerWay(i))
	}
	for _, w := range t.workloads {
		file.Baseline += w.Policy.Weight * w.Demand * t.alone[w].speed
	}
	for i, p := range parts {
		if file.Threads[i].Source = status.SourceOf(t.curves[p.Workload].Measured, t.settings.Simulate); len(p.Busy) == 1 {
			file.Threads[i].TID = p.Busy[0].TID
		}
		if p.Container != nil {
			file.Threads[i].Pod, file.Threads[i].Stays = p.Container.PodName(), p.Container.Bound
		}
	}
	return &file
}
