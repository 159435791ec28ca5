package plan

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
)

// The model knows only who holds the cache. On hardware a class that is crowded with streams costs its members speed,
// by no law that is known. So where the members of a narrow class are measured to run slower than predicted, the model
// cannot rank the plans that would relieve them. Those are the variants, and only a comparison can choose among them.

// Step names what a variant changes. Of the variants with the same step, only the most hopeful is tried.
type Step struct {
	Domain int
	Change string // for people
}

// Variant is a plan that differs from another in one domain, by one step.
type Variant struct {
	Plan
	Step

	relieved []model.WorkloadID
	hope     float64 // its gain over the other plan, if those were to run as predicted
}

// surplus is by how much the plan was measured to beat the one that the model prefers, in the unit of its winnings.
// It holds against a search for a while, and as long as the workloads run that it was won on.
type surplus struct {
	won   float64
	of    []model.WorkloadID
	until time.Time
}

func (t *task) surplusOf(p Plan) float64 {
	gone := func(id model.WorkloadID) bool { return !t.Snapshot.Manages(id) }
	if !t.Now.Before(p.surplus.until) || slices.ContainsFunc(p.surplus.of, gone) {
		return 0
	}
	return p.surplus.won
}

// Bettered is the variant, once it has been measured to gain that share of its domain's objective over p.
func (p Plan) Bettered(in Input, v Variant, gain float64) Plan {
	t, next := newTask(in, p), v.Plan
	won := gain
	if !t.fair() {
		won = 0
		for id, g := range p.Grants.Of {
			won += gain * p.Outlook[id].Weight * g.Spread[v.Domain] * p.Outlook[id].With.Speed
		}
	}
	unpredicted := max(won-(next.won-p.won), 0)
	next.surplus = surplus{won: t.surplusOf(p) + unpredicted, of: v.relieved, until: in.Now.Add(model.LongestBackOff)}
	next.Edition, next.Searches = p.Edition+1, p.Searches+1
	next.fitted, next.dividing, next.placing = basisOf(in, next.Grants), p.dividing, p.placing
	return next
}

// NextVariant is the most hopeful one in the first domain where any could gain enough to be worth a comparison. It
// keeps every promise that p keeps. The measured gains are those over the host left alone.
func (p Plan) NextVariant(in Input, measured map[model.WorkloadID]model.Interval, tried []Step) (best Variant, found bool) {
	shortfalls := p.shortfalls(measured)
	if len(shortfalls) == 0 || p.Grants.Throttled() || p.PinsOnly {
		return Variant{}, false
	}
	t := newTask(in, p)
	all := t.spreadsUnder(p.Grants)
	for domain, classes := range t.classes(t.parts(all), p.Grants) {
		for _, r := range t.reliefs(domain, classes, shortfalls) {
			step := Step{domain, r.change}
			if slices.Contains(tried, step) {
				continue
			}
			v := Variant{Plan: t.predicted(r.grants, all, t.minGain()/2), Step: step, relieved: r.relieved}
			v.hope = t.hope(p, v, shortfalls)
			if v.Sound && v.Wanted() && v.HasMinWays == p.HasMinWays && v.hope > max(best.hope, maskShare) {
				best, found = v, true
			}
		}
		if found {
			return t.inheriting(best, p), true
		}
	}
	return Variant{}, false
}

// shortfalls is the share of its predicted speed that each workload lacks, where it surely lacks some.
func (p Plan) shortfalls(measured map[model.WorkloadID]model.Interval) map[model.WorkloadID]float64 {
	shortfalls := map[model.WorkloadID]float64{}
	for id, gain := range measured {
		if o := p.Outlook[id]; o.Modelled && gain.Known() && gain.High < o.Gain() {
			shortfalls[id] = 1 - (1+gain.Gain)/(1+o.Gain())
		}
	}
	return shortfalls
}

// hope corrects both plans' predictions by the shortfalls, but for those of the relieved under the variant.
func (t *task) hope(p Plan, v Variant, shortfalls map[model.WorkloadID]float64) float64 {
	var now, then []model.Contribution
	for _, w := range t.workloads {
		if _, runs := p.Outlook[w.ID].With.ByDomain[v.Domain]; !runs {
			continue
		}
		kept := 1 - shortfalls[w.ID]
		now = append(now, model.Contribution{Weight: w.Policy.Weight, CPUs: w.Demand, Speed: kept * p.Outlook[w.ID].With.Speed})
		if slices.Contains(v.relieved, w.ID) {
			kept = 1
		}
		then = append(then, model.Contribution{Weight: w.Policy.Weight, CPUs: w.Demand, Speed: kept * v.Outlook[w.ID].With.Speed})
	}
	return model.Score(t.Settings.Objective, then)/model.Score(t.Settings.Objective, now) - 1
}

// inheriting gives the variant what p knows and the model does not.
func (t *task) inheriting(v Variant, p Plan) Variant {
	v.Plan = v.withPinReasonsOf(p)
	v.Decision, v.Trouble = p.Decision, p.Trouble
	v.Decision.Problem.Threads = slices.Clone(p.Decision.Problem.Threads)
	for i, part := range v.Decision.Parts {
		v.Decision.Problem.Threads[i].Now.Mask = v.Grants.Mask(t.Machine, part.Workload, part.Domain)
	}
	return v
}
