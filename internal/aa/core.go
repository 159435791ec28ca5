package aa

import (
	"cmp"
	"math"
	"slices"
)

// core turns the allocation on the hulls into an optimal one on the curves.
//
// At the price, each thread already has the amount that is best for it, so any change has a loss:
// the price of the units it adds, less the utility it gains. A set of changes gains at most the
// price of the spare units, less its losses. That rules out nearly all changes, and a dynamic
// program combines the rest, as in Pisinger's method for the multiple-choice knapsack problem.
type core struct {
	curves  [][]float64
	most    int
	amounts []int
	price   float64
	spare   int

	states  []state // by rising units and rising gain
	best    state   // that fits in the spare units
	trail   []link
	scratch []arrival
}

// change gives a thread more units, or takes some away.
type change struct {
	thread, units int32
	gain          float64
}

// state is a set of changes to different threads. They are a chain in the trail.
type state struct {
	units int
	gain  float64
	last  int32 // index in the trail, or -1
}

type link struct{ previous, thread, units int32 }

// arrival is the best way found to some number of units: from which state, and by how many more.
type arrival struct {
	gain        float64
	from, units int32
}

// candidate is one thread's changes, the most it gains for a unit and the least it loses for one.
type candidate struct {
	changes  []change
	up, down float64
	tried    bool
}

// repair changes c.amounts to the optimum. It reaches a limit only with many near-ties at a large
// capacity, such as 100 identical S-shaped curves at a capacity of 10,000.
func (c *core) repair(work *budget) error {
	c.giveSpareToOne()
	candidates := c.candidates()
	takers, givers := slices.Clone(candidates), candidates
	slices.SortStableFunc(takers, func(a, b *candidate) int { return cmp.Compare(b.up, a.up) })
	slices.SortStableFunc(givers, func(a, b *candidate) int { return cmp.Compare(a.down, b.down) })

	c.states = []state{{last: -1}}
	for turn := 0; len(takers) > 0 && len(c.states) > 0; turn++ {
		next := takers[0]
		if turn%2 == 1 {
			next = givers[0]
		}
		next.tried = true
		takers = untried(takers)
		givers = untried(givers)
		up, down := 0.0, math.Inf(1)
		if len(takers) > 0 {
			up, down = takers[0].up, givers[0].down
		}
		changes := slices.DeleteFunc(next.changes, func(ch change) bool { return !c.promising(ch) })
		if len(changes) == 0 {
			continue
		}
		if !c.expand(changes, up, down, work) {
			return tooLarge("these nonconcave curves need more than %d steps or %d states for an exact bound; use coarser units", int64(maxSteps), maxStates)
		}
	}
	for at := c.best.last; at >= 0; at = c.trail[at].previous {
		c.amounts[c.trail[at].thread] += int(c.trail[at].units)
	}
	return nil
}

func untried(queue []*candidate) []*candidate {
	for len(queue) > 0 && queue[0].tried {
		queue = queue[1:]
	}
	return queue
}

// giveSpareToOne finds a first solution to beat.
func (c *core) giveSpareToOne() {
	c.best = state{last: -1}
	c.trail = make([]link, 1)
	for i, curve := range c.curves {
		from := c.amounts[i]
		to := min(from+c.spare, c.most)
		if gain := curve[to] - curve[from]; gain > c.best.gain {
			for curve[to-1] == curve[to] {
				to--
			}
			c.best = state{units: to - from, gain: gain, last: 0}
			c.trail[0] = link{previous: -1, thread: int32(i), units: int32(to - from)}
		}
	}
}

// toBeat is the gain that counts as better than the best so far.
func (c *core) toBeat() float64 {
	return c.best.gain + rounding*c.price*float64(c.most)
}

func (c *core) promising(ch change) bool {
	return ch.gain+c.price*float64(c.spare-int(ch.units)) > c.toBeat()
}

// candidates groups the promising changes by thread.
func (c *core) candidates() []*candidate {
	changes := c.promisingChanges()
	var candidates []*candidate
	divisor := 0
	for start, end := 0, 0; start < len(changes); start = end {
		next := candidate{down: math.Inf(1)}
		for ; end < len(changes) && changes[end].thread == changes[start].thread; end++ {
			units := int(changes[end].units)
			slope := changes[end].gain / float64(units)
			if units > 0 {
				next.up = max(next.up, slope)
			} else {
				next.down = min(next.down, slope)
			}
			divisor = gcd(max(units, -units), divisor)
		}
		next.changes = changes[start:end]
		candidates = append(candidates, &next)
	}
	if divisor > 0 {
		c.spare -= c.spare % divisor // no set of changes can use the remainder
	}
	return candidates
}

func gcd(a, b int) int {
	for b > 1 {
		a, b = b, a%b
	}
	if b == 1 {
		return 1
	}
	return a
}

// promisingChanges lists changes by thread, and within a thread by units.
//
// Changes whose units add up to zero can be undone without loss, and among 2*most changes that fit
// in the spare units there are always such. So of the changes by the same number of units only the
// best 2*most are needed, however many threads there are.
func (c *core) promisingChanges() []change {
	changes := make([]change, 0, 4*c.most)
	needed := 2 * c.most
	floor := make([]float64, needed+1) // the gain to exceed, by units + most
	for k := range floor {
		floor[k] = c.toBeat() - c.price*float64(c.spare-(k-c.most))
	}
	seen := make([]int, len(floor)) // changes so far, by units + most
	surplus := 0                    // of those, the ones beyond what is needed
	negligible := c.negligible()
	for i, curve := range c.curves {
		from := c.amounts[i]
		base, floors := curve[from], floor[c.most-from:][:c.most+1]
		for to, utility := range curve[:c.most+1] {
			gain := utility - base
			if gain <= floors[to] || to == from {
				continue
			}
			lastUnitGainsNothing := to > 0 && utility == curve[to-1]
			if lastUnitGainsNothing {
				continue
			}
			changes = append(changes, change{thread: int32(i), units: int32(to - from), gain: gain})
			k := to - from + c.most
			seen[k]++
			if seen[k] > needed {
				surplus++
			}
		}
		if negligible && len(changes) > maxDents {
			return nil
		}
		if surplus > len(changes)/2 {
			changes = keepBest(changes, needed, floor)
			surplus = 0
		}
	}
	return changes
}

// maxDents is the most changes that are combined when only a negligible gain is at stake.
// Long straight curves that were rounded have one at nearly every point. Beyond this they are all
// left out, and the bound may be low by a millionth of the greatest utility. That is the one
// exception to its exactness.
const maxDents = 50_000

// negligible reports whether all there is to win is as small as a dent from rounding.
func (c *core) negligible() bool {
	greatest := 0.0
	for _, curve := range c.curves {
		greatest = max(greatest, curve[c.most])
	}
	return c.price*float64(c.spare)-c.best.gain <= dentTolerance*greatest
}

// keepBest keeps that many changes for each number of units, and raises the floor where it drops any.
func keepBest(changes []change, count int, floor []float64) []change {
	slices.SortFunc(changes, func(a, b change) int {
		return cmp.Or(cmp.Compare(b.gain, a.gain), cmp.Compare(a.thread, b.thread))
	})
	seen, kept := make([]int, len(floor)), changes[:0]
	for _, ch := range changes {
		k := int(ch.units) + len(floor)/2
		if seen[k] == count {
			continue
		}
		kept = append(kept, ch)
		seen[k]++
		if seen[k] == count {
			floor[k] = ch.gain
		}
	}
	slices.SortFunc(kept, func(a, b change) int {
		return cmp.Or(cmp.Compare(a.thread, b.thread), cmp.Compare(a.units, b.units))
	})
	return kept
}

// expand combines every state with one thread's changes. It keeps the states that could still beat
// the best, if the other threads gain at most up for a unit and lose at least down for one.
// It returns false if that would pass a limit.
func (c *core) expand(changes []change, up, down float64, work *budget) bool {
	least := c.states[0].units + min(0, int(changes[0].units))
	span := c.states[len(c.states)-1].units + max(0, int(changes[len(changes)-1].units)) - least + 1
	// A place in the span takes about four times the memory and the time of a link or a step.
	if len(c.trail)+4*span > maxStates {
		return false
	}
	steps := int64(len(c.states))*int64(len(changes)) + 4*int64(span)
	if !work.spend(steps) {
		return false
	}
	arrivals := c.arrive(changes, least, span)
	c.states = c.states[:0]
	gain := math.Inf(-1)
	for k, a := range arrivals {
		if a.gain <= gain {
			continue // fewer units gain as much
		}
		gain = a.gain
		s := state{units: least + k, gain: a.gain, last: a.from}
		slope := up
		if s.units > c.spare {
			slope = down
		}
		if s.gain+slope*float64(c.spare-s.units) <= c.toBeat() {
			continue
		}
		if a.units != 0 {
			s.last = int32(len(c.trail))
			c.trail = append(c.trail, link{a.from, changes[0].thread, a.units})
		}
		if s.units <= c.spare && s.gain > c.best.gain {
			c.best = s
		}
		c.states = append(c.states, s)
	}
	return true
}

func (c *core) arrive(changes []change, least, span int) []arrival {
	c.scratch = slices.Grow(c.scratch[:0], span)
	arrivals := c.scratch[:span]
	for k := range arrivals {
		arrivals[k].gain = math.Inf(-1)
	}
	for _, s := range c.states {
		arrivals[s.units-least] = arrival{s.gain, s.last, 0}
	}
	for _, s := range c.states {
		for _, ch := range changes {
			a := &arrivals[s.units-least+int(ch.units)]
			if s.gain+ch.gain > a.gain {
				*a = arrival{s.gain + ch.gain, s.last, ch.units}
			}
		}
	}
	return arrivals
}
