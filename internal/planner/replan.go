package planner

import (
	"cmp"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// Replan is Plan for a host that has a plan, in Thread.Now. It first repairs that plan with as few
// changes as it can: threads without a legal mask join the class that suits best, unused ways are
// handed on, and overfull domains are relieved. Then it searches around the domains that needed
// repair or that show a quick gain.
//
// Each set of domains that would exchange threads is then judged alone. If it is still legal, it
// changes only where that wins o.MinGain after the costs of the moves.
func Replan(p Problem, o Options) ([]Assignment, error) {
	if err := cmp.Or(p.Check(), o.check()); err != nil {
		return nil, err
	}
	if len(p.Threads) == 0 {
		return nil, nil
	}
	r := &replanning{search: newSearch(p, o)}
	r.tabulate()
	if err := r.repair(); err != nil {
		return Plan(p, o) // the present placement may be what stands in the way
	}
	if err := r.explore(); err != nil {
		return r.repaired, nil //nolint:nilerr // the repaired plan meets the guarantees that a fresh start missed
	}
	return r.adopt(r.assignments()), nil
}

// Solve is Replan where any thread has a mask, and otherwise Plan. It then takes light threads out of narrow classes.
func Solve(p Problem, o Options) ([]Assignment, error) {
	solve := Plan
	if slices.ContainsFunc(p.Threads, func(t Thread) bool { return t.Now.Mask != 0 }) {
		solve = Replan
	}
	assignments, err := solve(p, o)
	if err != nil {
		return nil, err
	}
	spareLight(p, assignments)
	return assignments, nil
}

// replanning is a search that starts from a present plan.
type replanning struct {
	*search
	repaired   []Assignment // the present plan, made legal
	intact     []bool       // by domain: it needed no repair
	reassigned int          // threads for which the repair had to find a class
	fairer     bool         // the search lowered the worst slowdown by enough to pay
}

// repair sets the state, and r.repaired, to the legal plan nearest to the present one.
func (r *replanning) repair() error {
	r.stay()
	r.placeRest()
	r.balance()
	r.intact = make([]bool, len(r.domains))
	for _, d := range r.domains {
		r.intact[d.index] = r.keepClasses(d)
	}
	r.aim(goal{wayCost: r.unit})
	for _, d := range r.domains {
		if !r.intact[d.index] {
			r.dissolveUntilLegal(d)
		}
	}
	for _, t := range r.threads {
		if t.class == nil {
			r.joinBestClass(t)
			r.reassigned++
		}
	}
	if err := r.meetGuarantees(); err != nil {
		return err
	}
	r.repaired = r.assignments()
	for _, t := range r.threads {
		if t.domain != t.home {
			r.intact[t.domain.index] = false
			if t.home != nil {
				r.intact[t.home.index] = false
			}
		}
	}
	for i, t := range r.threads {
		if r.intact[t.domain.index] {
			r.repaired[i] = r.problem.Threads[i].Now
		}
	}
	return nil
}

// dissolveUntilLegal empties one class of d after another, until the rest can have legal masks.
func (r *replanning) dissolveUntilLegal(d *domain) {
	for _, c := range d.used() {
		if !r.broken(d.score) {
			return
		}
		for _, t := range slices.Clone(c.members) {
			r.leave(t)
		}
		r.rescore(d)
	}
}

func (r *replanning) presentMask(t *thread) cbm.Mask { return r.problem.Threads[t.index].Now.Mask }

// keepClasses rebuilds the legal classes that d has now, and reports whether they are a whole plan.
func (r *replanning) keepClasses(d *domain) bool {
	var covered cbm.Mask
	whole := true
	for _, t := range d.threads {
		mask := r.presentMask(t)
		legal := t.home == d && d.mayHold(mask) && mask.Count() >= r.minBits
		overlaps := mask&covered != 0
		i := slices.IndexFunc(d.classes, func(c *class) bool { return c.was == mask || (c.was == 0 && !overlaps) })
		if !legal || i < 0 {
			whole = false
			continue
		}
		d.classes[i].was = mask
		covered |= mask
		r.join(t, d.classes[i])
	}
	for _, c := range d.used() {
		whole = whole && r.need(c, r.nobody, r.nobody) <= float64(c.was.Count())
	}
	return len(d.threads) == 0 || (whole && covered == d.Ways)
}

// explore leaves a better state than the repaired one, if it finds any. If the repair had to find a
// class for a quarter of the threads, little of the present plan is left, so the search is as
// thorough as one from scratch.
func (r *replanning) explore() error {
	afresh := !r.options.Refine || 4*r.reassigned >= len(r.threads)
	if afresh {
		if err := r.start(); err != nil {
			return err
		}
	}
	if !r.options.Refine {
		r.fairer = r.fair() && r.paysInFairness(r.assignments())
		return nil
	}
	r.goal = goal{}
	if r.fair() {
		r.aim(goal{worstOnly: true})
		shot := snapshotOf(r.domains)
		r.improveChanged(afresh)
		worst := r.ceiling()
		r.fairer = r.paysInFairness(r.assignments())
		if !r.fairer && !afresh {
			r.restore(shot, r.domains)
			worst = r.ceiling()
		}
		r.goal = goal{ceiling: worst}
	}
	r.aim(r.goal)
	r.improveChanged(afresh)
	r.resemblePresent()
	return nil
}

// improveChanged spends its effort on the domains that needed repair, and on those where a quick
// look finds a gain, as it does after a curve has changed.
func (r *replanning) improveChanged(everywhere bool) {
	if everywhere {
		r.improve(r.domains, r.effortFor(len(r.threads)))
		return
	}
	worst := r.worstDomain()
	var focus []*domain
	for _, d := range r.domains {
		promising := d == worst
		if !r.goal.worstOnly {
			before := d.score
			r.descend(d)
			promising = d.score > before+r.leastGain(true)/2
		}
		if promising || !r.intact[d.index] {
			focus = append(focus, d)
		}
	}
	const fewThreads = 8 // even the smallest change gets the effort of planning this many
	effort := r.effortFor(max(fewThreads, 4*r.reassigned, 2*len(focus)))
	if len(focus) == 0 {
		focus = r.domains
	}
	r.improve(focus, effort)
}

// resemblePresent undoes the changes that win next to nothing. Each present class is succeeded by
// the class with most of its members; that one tries to keep its ways and to get the others back.
func (r *replanning) resemblePresent() {
	successors := make([]*class, len(r.threads))
	for _, d := range r.domains {
		r.findSuccessors(d, successors)
	}
	r.aim(goal{ceiling: r.goal.ceiling, wayCost: tieBreak * r.unit})
	r.tidy(r.changedDomains())
	for i, t := range r.threads {
		successor := successors[i]
		if successor != nil && successor != t.class && len(successor.members) > 0 {
			r.tryWithin([]*domain{t.domain}, t, r.nobody, successor, -2*tieBreak*r.unit)
		}
	}
}

func (r *replanning) changedDomains() []*domain {
	return filter(r.domains, func(d *domain) bool {
		return slices.ContainsFunc(d.threads, func(t *thread) bool { return r.repaired[t.index] != Assignment{d.index, t.class.was} })
	})
}

// findSuccessors gives each present mask of d to at most one class. For each thread that stays in d, it notes
// the class that got its mask.
func (r *replanning) findSuccessors(d *domain, successors []*class) {
	type claim struct {
		class *class
		mask  cbm.Mask
	}
	var claims []claim
	ways := map[claim]int{}
	stayers := filter(d.threads, func(t *thread) bool { return t.home == d && r.presentMask(t) != 0 })
	for _, t := range stayers {
		c := claim{t.class, r.presentMask(t)}
		if ways[c] == 0 {
			claims = append(claims, c)
		}
		ways[c] += c.mask.Count()
	}
	slices.SortStableFunc(claims, func(a, b claim) int { return ways[b] - ways[a] })
	for _, c := range d.classes {
		c.was = 0
	}
	classOf := map[cbm.Mask]*class{}
	for _, c := range claims {
		if c.class.was == 0 && classOf[c.mask] == nil {
			c.class.was = c.mask
			classOf[c.mask] = c.class
		}
	}
	for _, t := range stayers {
		successors[t.index] = classOf[r.presentMask(t)]
	}
}
