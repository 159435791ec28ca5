package planner

import "slices"

// outcome is what the exact model makes of some domains under a plan.
type outcome struct {
	work     float64
	slowdown float64 // the worst, weighted
	cost     float64 // of the moves into them
}

func (o *outcome) add(other outcome) {
	o.work += other.work
	o.slowdown = max(o.slowdown, other.slowdown)
	o.cost += other.cost
}

func (o outcome) netWork() float64 { return o.work - o.cost }

// outcomes lists each domain's outcome, and then that of all.
func (r *replanning) outcomes(assignments []Assignment) (byDomain []outcome, all outcome) {
	byDomain = make([]outcome, len(r.domains))
	for d, sharers := range shareDomains(r.problem, assignments) {
		for _, s := range sharers {
			t := r.threads[s.index]
			speed := t.speed(s.holds)
			byDomain[d].add(outcome{work: s.cpu * t.worth(speed), slowdown: t.slowdown(speed) / s.cpu, cost: r.moveCost(t, r.domains[d])})
		}
		all.add(byDomain[d])
	}
	return byDomain, all
}

// leastGain is what a change must win. Domains that need repair change anyway, so they ask little.
func (r *replanning) leastGain(intact bool) float64 {
	const little = 1e-3 // of a typical thread's work
	if intact {
		return max(r.options.MinGain, little*r.unit)
	}
	return little * r.unit
}

// paysInFairness reports whether assignments lower the worst slowdown by enough to leave the repaired
// plan, after the moves into and out of the worst domain.
func (r *replanning) paysInFairness(assignments []Assignment) bool {
	byDomain, before := r.outcomes(r.repaired)
	_, after := r.outcomes(assignments)
	worst := slices.IndexFunc(byDomain, func(o outcome) bool { return o.slowdown == before.slowdown })
	moves := 0.0
	for i, t := range r.threads {
		from, to := r.repaired[i].Domain, assignments[i].Domain
		if from == worst || to == worst {
			moves += r.moveCost(t, r.domains[to]) - r.moveCost(t, r.domains[from])
		}
	}
	return before.slowdown-after.slowdown-moves > r.leastGain(r.intact[worst])
}

// adopt takes those parts of the proposal that pay, and the repaired plan elsewhere.
// A part is a set of domains that exchange threads.
func (r *replanning) adopt(proposal []Assignment) []Assignment {
	part := r.parts(proposal)
	repaired, allRepaired := r.outcomes(r.repaired)
	proposed, allProposed := r.outcomes(proposal)
	before, after := make([]outcome, len(part)), make([]outcome, len(part))
	intact := slices.Repeat([]bool{true}, len(part))
	for d, p := range part {
		before[p].add(repaired[d])
		after[p].add(proposed[d])
		intact[p] = intact[p] && r.intact[d]
	}
	assignments := slices.Clone(r.repaired)
	for i, assignment := range proposal {
		p := part[assignment.Domain]
		pays := after[p].netWork()-before[p].netWork() > r.leastGain(intact[p])
		if r.fair() {
			const tie = 1e-3 // slowdowns that differ by less count as equal
			keepsWorst := after[p].slowdown <= allRepaired.slowdown+tie
			lowersWorst := r.fairer && before[p].slowdown > allProposed.slowdown
			pays = (pays && keepsWorst) || lowersWorst
		}
		if pays {
			assignments[i] = assignment
		}
	}
	return assignments
}

// parts gives each domain the number of its part.
func (r *replanning) parts(proposal []Assignment) []int {
	part := make([]int, len(r.domains))
	for d := range part {
		part[d] = d
	}
	for i, assignment := range proposal {
		from, to := part[r.repaired[i].Domain], part[assignment.Domain]
		if from == to {
			continue
		}
		for d := range part {
			if part[d] == from {
				part[d] = to
			}
		}
	}
	return part
}
