package plan

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// divide gives the placed workloads their masks and pins.
func (t *task) divide(placed placement) (Plan, error) {
	pinned := func(id model.WorkloadID) bool { return placed.pieces[id] != nil }
	return t.divideAmong(placed.spreads, pinned, t.options(), t.minGain(), func(grants model.Grants) { t.pin(grants, placed) })
}

// redivide gives the workloads new masks where the current plan has them, and keeps its pins.
func (t *task) redivide() (Plan, error) {
	was, options := t.current.Grants, t.options()
	options.MinGain = t.threshold(maskShare) + t.surplusOf(t.current)
	return t.divideAmong(t.spreadsUnder(was), was.Pins, options, t.minGain()/2, func(grants model.Grants) {
		for id, g := range grants.Of {
			g.Pin = was.Of[id].Pin
			grants.Of[id] = g
		}
	})
}

// divideAmong has pin add the pins to the grants. The plan is worthwhile if it wins at least that much.
func (t *task) divideAmong(all spreads, pinned func(model.WorkloadID) bool, options planner.Options, least float64, pin func(model.Grants)) (Plan, error) {
	parts := t.parts(all)
	problem := t.problem(parts, pinned, all)
	for i, p := range parts {
		if g, granted := t.current.Grants.Of[p.ID]; granted && t.current.Wanted() && g.Spread[p.domain] > 0 {
			problem.Threads[i].Now.Mask = g.Shares[p.domain].Mask
		}
	}
	assignments, unkept, err := t.assign(problem, parts, options)
	if err == nil && t.levelTeams(problem, parts, assignments, all) {
		assignments, unkept, err = t.assign(problem, parts, options)
	}
	if err != nil {
		return Plan{}, fmt.Errorf("divide the ways: %w", err)
	}
	if unkept != nil { // The decision is to be the problem that was solved.
		for i := range parts {
			problem.Threads[i].MinWays = 0
		}
	}
	grants := t.grants(parts, assignments)
	pin(grants)
	plan := t.predicted(grants, all, least)
	plan.Decision = t.decision(problem, options, parts)
	if unkept != nil && slices.ContainsFunc(parts, func(p part) bool { return t.ruledWays(p.Workload) > 0 }) {
		plan.HasMinWays, plan.Binding, plan.Trouble = false, false, "min_ways is not kept: "+t.whyUnkept(parts, unkept)
	}
	return plan, nil
}

// assign asks the planner for each part's mask. It also says why the guarantees are not kept, if they do not fit.
func (t *task) assign(problem planner.Problem, parts []part, options planner.Options) (assignments []planner.Assignment, unkept, err error) {
	if t.placesAlone() {
		for _, p := range parts {
			assignments = append(assignments, planner.Assignment{Domain: p.domain, Mask: t.Machine.Domains[p.domain].Ways})
		}
		return assignments, nil, nil
	}
	pooled, indexOf := t.pooled(problem, parts)
	pooledAssignments, unkept, err := solveAnyway(pooled, options)
	if err != nil {
		return nil, nil, err
	}
	for i := range parts {
		assignments = append(assignments, pooledAssignments[indexOf[i]])
	}
	return assignments, unkept, nil
}

func (t *task) grants(parts []part, assignments []planner.Assignment) model.Grants {
	grants := model.Grants{Of: map[model.WorkloadID]model.Grant{}}
	for _, w := range t.workloads {
		g := model.OpenGrant(t.Machine, *w)
		g.Spread, g.Rank = make([]float64, len(g.Shares)), int(math.Ceil(min(t.minWays(w), 1)))
		grants.Of[w.ID] = g
	}
	for i, p := range parts {
		g := grants.Of[p.ID]
		g.Shares[p.domain].Mask, g.Spread[p.domain] = assignments[i].Mask, p.cpus
	}
	for domain, classes := range t.classes(parts, grants) {
		if len(classes) == 0 || t.placesAlone() {
			continue
		}
		places := t.standingPlaces(domain, classes)
		for _, w := range t.workloads {
			if g := grants.Of[w.ID]; g.Spread[domain] == 0 {
				g.Shares[domain].Mask = t.visitorMask(w, places)
			}
		}
		if mask := t.defaultMask(domain, classes); mask != 0 {
			if grants.Default == nil {
				grants.Default = map[host.DomainID]cbm.Mask{}
			}
			grants.Default[t.Machine.Domains[domain].ID] = mask
		}
	}
	return grants
}

// defaultMask is 0 where the default group keeps its ways.
func (t *task) defaultMask(domain int, classes []class) cbm.Mask {
	switch {
	case t.Settings.ConfineDefault && t.Machine.Classes > 1: // Otherwise the default group is a class already.
		open := slices.DeleteFunc(slices.Clone(classes), t.isGuaranteed)
		if len(open) == 0 {
			return t.crowdMask(domain, classes)
		}
		return slices.MaxFunc(open, func(a, b class) int {
			return cmp.Or(len(a.members)-len(b.members), b.Mask.Count()-a.Mask.Count())
		}).Mask
	case t.Snapshot.Crowded:
		return t.crowdMask(domain, classes)
	}
	return 0
}

// class is the parts that have one share of one domain.
type class struct {
	host.Share
	members []part
}

// classes sorts the parts that have a grant by domain, and then by mask.
func (t *task) classes(parts []part, grants model.Grants) [][]class {
	byDomain := make([][]class, len(t.Machine.Domains))
	for _, p := range parts {
		g, granted := grants.Of[p.ID]
		if !granted {
			continue
		}
		share, classes := g.Shares[p.domain], byDomain[p.domain]
		i, known := slices.BinarySearchFunc(classes, share.Mask, func(c class, mask cbm.Mask) int { return cmp.Compare(c.Mask, mask) })
		if !known {
			classes = slices.Insert(classes, i, class{Share: share})
		}
		classes[i].members = append(classes[i].members, p)
		byDomain[p.domain] = classes
	}
	return byDomain
}

func (t *task) isGuaranteed(c class) bool {
	return slices.ContainsFunc(c.members, func(p part) bool { return t.minWays(p.Workload) > 0 })
}

// places is where a domain takes in work that its plan was not made for.
type places struct {
	common cbm.Mask // the fewest ways, of the class that loses least by them
	wide   cbm.Mask // the ways of those that need cache, but no guaranteed ones
}

func (t *task) standingPlaces(domain int, classes []class) places {
	stake := func(c class) float64 {
		sum := 0.0
		for _, p := range c.members {
			sum += p.Policy.Weight*p.cpus*t.Curves[p.ID].Sensitivity() + t.minWays(p.Workload)*cbm.MaxWays
		}
		return sum
	}
	var open, hungry cbm.Mask
	for _, c := range classes {
		if t.isGuaranteed(c) {
			continue
		}
		open |= c.Mask
		if slices.ContainsFunc(c.members, func(p part) bool { return t.Curves[p.ID].Sensitive() }) {
			hungry |= c.Mask
		}
	}
	d := t.Machine.Domains[domain]
	common := slices.MinFunc(classes, func(a, b class) int { return cmp.Compare(stake(a), stake(b)) }).Mask
	if fewest := cbm.Run(common.Low(), t.Machine.MinBits); !d.Shareable.Straddles(fewest.End()) {
		common = fewest
	}
	return places{common, cmp.Or(hungry.LongestRun(), open.LongestRun(), d.Ways)}
}

// visitorMask is what an unpinned workload gets in a domain where it is not expected.
func (t *task) visitorMask(w *model.Workload, p places) cbm.Mask {
	if t.Curves[w.ID].Sensitive() || w.Policy.MaxLoss == 0 || t.minWays(w) > 0 {
		return p.wide
	}
	return p.common
}
