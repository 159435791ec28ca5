package planner

import "math"

// The search rates a class without solving the model. Each thread is tabulated once over a common
// scale of lifetimes; a class's table is the sum of its members', and is read at the lifetime
// where it fills the class's ways. The cost does not depend on the size of the class.

// stepsPerDoubling puts the lifetimes of the scale 12% apart. Tables are linear in between.
const stepsPerDoubling = 6

// point is a thread or a class at one lifetime.
type point struct {
	held     float64 // occupancy, in ways
	work     float64
	slowdown float64 // in a class, the worst member's
	runnerUp float64 // in a class, the second worst member's
}

// lifetimes is a scale from 0 up to where any of the threads fills a cache alone.
func lifetimes(threads []*thread) []float64 {
	const firstShare = 1.0 / 32 // of a way; below it, holdings are proportional to the lifetime
	shortest, longest := math.Inf(1), 0.0
	for _, t := range threads {
		shortest = min(shortest, firstShare/max(t.pressure(0), t.pressure(1)))
		longest = max(longest, t.lifetimeFor(float64(t.ways())))
	}
	scale, step := []float64{0}, math.Exp2(1.0/stepsPerDoubling)
	for lifetime := shortest; lifetime < longest*step*step; lifetime *= step {
		scale = append(scale, lifetime)
	}
	return scale
}

func (t *thread) tabulate(scale []float64) {
	at := func(held float64) point {
		speed := t.speed(held)
		return point{held: held, work: t.worth(speed), slowdown: t.slowdown(speed)}
	}
	t.table = make([]point, len(scale))
	for i, lifetime := range scale {
		t.table[i] = at(t.held(lifetime))
	}
	t.alone = make([]point, t.ways()+1)
	for ways := range t.alone {
		t.alone[ways] = at(float64(ways))
	}
}

// admit counts one more member's slowdown.
func (p *point) admit(slowdown float64) {
	if slowdown > p.slowdown {
		p.slowdown, p.runnerUp = slowdown, p.slowdown
	} else if slowdown > p.runnerUp {
		p.runnerUp = slowdown
	}
}

// addTable counts the new member t. Slowdowns are kept only if asked for.
func (c *class) addTable(t *thread, slowdowns bool) {
	for i, own := range t.table {
		p := &c.table[i]
		p.held += own.held
		p.work += own.work
		if slowdowns {
			p.admit(own.slowdown)
		}
	}
}

// removeTable takes out t, which is no longer among the members.
func (c *class) removeTable(t *thread, slowdowns bool) {
	if len(c.members) == 0 {
		clear(c.table)
		return
	}
	for i, own := range t.table {
		p := &c.table[i]
		p.held -= own.held
		p.work -= own.work
		if slowdowns && own.slowdown >= p.runnerUp {
			worst := p.slowdown
			p.slowdown, p.runnerUp = 0, 0
			for _, member := range c.members {
				p.admit(member.table[i].slowdown)
				if p.runnerUp >= worst {
					break // members that tie, such as twins, need no full pass
				}
			}
		}
	}
}

// read fills byWays[1:] with the class of the table less out plus in, at each width.
func read(byWays, table, out, in []point, slowdowns bool) {
	out, in = out[:len(table)], in[:len(table)]
	held := func(i int) float64 { return table[i].held - out[i].held + in[i].held }
	work := func(i int) float64 { return table[i].work - out[i].work + in[i].work }
	slowdown := func(i int) float64 {
		if out[i].slowdown >= table[i].slowdown {
			return max(table[i].runnerUp, in[i].slowdown)
		}
		return max(table[i].slowdown, in[i].slowdown)
	}
	i := 1
	// This skips most of the lifetimes at which the class holds less than one way.
	for stride := 64; stride > 1; stride /= 2 {
		for i+stride < len(table) && held(i+stride) < 1 {
			i += stride
		}
	}
	for width := 1; width < len(byWays); width++ {
		ways := float64(width)
		for i < len(table)-1 && held(i) < ways {
			i++
		}
		below := held(i - 1)
		part := (ways - below) / (held(i) - below)
		byWays[width].work = lerp(work(i-1), work(i), part)
		if slowdowns {
			byWays[width].slowdown = lerp(slowdown(i-1), slowdown(i), part)
		}
	}
}
