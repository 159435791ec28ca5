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
	if err := cmp.Or(p.Check(), o.check()); err != nil || len(p.Threads) == 0 {
		return nil, err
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
		for used := d.used(); r.broken(d.score) && !r.intact[d.index] && len(used) > 0; used = used[1:] {
			for _, t := range slices.Clone(used[0].members) {
				r.leave(t)
			}
			r.rescore(d)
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

// keepClasses rebuilds the legal classes that d has now, and reports whether they are a whole plan.
func (r *replanning) keepClasses(d *domain) bool {
	var covered cbm.Mask
	whole := true
	for _, t := range d.threads {
		mask := r.problem.Threads[t.index].Now.Mask
		i := slices.IndexFunc(d.classes, func(c *class) bool { return c.was == mask || c.was == 0 && mask&covered == 0 })
		if i < 0 || t.home != d || !d.mayHold(mask) || mask.Count() < r.minBits {
			whole = false
			continue
		}
		d.classes[i].was, covered = mask, covered|mask
		r.join(t, d.classes[i])
	}
	for _, c := range d.used() {
		whole = whole && r.need(c, r.nobody, r.nobody) <= float64(c.was.Count())
	}
	return whole && covered == d.Ways || len(d.threads) == 0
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
		if r.fairer = r.paysInFairness(r.assignments()); !r.fairer && !afresh {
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
	const fewThreads = 8
	focus, threads := r.domains, len(r.threads)
	if !everywhere {
		worst := r.worstDomain()
		focus = filter(r.domains, func(d *domain) bool {
			if r.goal.worstOnly {
				return !r.intact[d.index] || d == worst
			}
			before := d.score
			r.descend(d)
			return !r.intact[d.index] || d.score > before+r.leastGain(true)/2
		})
		threads = max(fewThreads, 4*r.reassigned, 2*len(focus))
		if len(focus) == 0 {
			focus = r.domains
		}
	}
	r.improve(focus, r.effortFor(threads))
}

// resemblePresent undoes the changes that win next to nothing. Each present class is succeeded by
// the class with most of its members; that one tries to keep its ways and to get the others back.
func (r *replanning) resemblePresent() {
	heirs := make([]*class, len(r.threads))
	for _, d := range r.domains {
		r.findHeirs(d, heirs)
	}
	r.aim(goal{ceiling: r.goal.ceiling, wayCost: tieBreak * r.unit})
	r.tidy(r.changedDomains())
	for i, t := range r.threads {
		if heir := heirs[i]; heir != nil && heir != t.class && len(heir.members) > 0 {
			r.tryWithin([]*domain{t.domain}, t, r.nobody, heir, -2*tieBreak*r.unit)
		}
	}
}

func (r *replanning) changedDomains() []*domain {
	return filter(r.domains, func(d *domain) bool {
		return slices.ContainsFunc(d.threads, func(t *thread) bool { return r.repaired[t.index] != Assignment{d.index, t.class.was} })
	})
}

func (r *replanning) findHeirs(d *domain, heirs []*class) {
	type claim struct {
		class *class
		mask  cbm.Mask
	}
	var claims []claim
	ways := map[claim]int{}
	stayers := filter(d.threads, func(t *thread) bool { return t.home == d && r.problem.Threads[t.index].Now.Mask != 0 })
	for _, t := range stayers {
		c := claim{t.class, r.problem.Threads[t.index].Now.Mask}
		if ways[c] == 0 {
			claims = append(claims, c)
		}
		ways[c] += c.mask.Count()
	}
	slices.SortStableFunc(claims, func(a, b claim) int { return ways[b] - ways[a] })
	for _, c := range d.classes {
		c.was = 0
	}
	heirOf := map[cbm.Mask]*class{}
	for _, c := range claims {
		if c.class.was == 0 && heirOf[c.mask] == nil {
			c.class.was, heirOf[c.mask] = c.mask, c.class
		}
	}
	for _, t := range stayers {
		heirs[t.index] = heirOf[r.problem.Threads[t.index].Now.Mask]
	}
}
