package planner

import (
	"math"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// tieBreak, as a share of a thread's work, is the price of one more class or of a needless change.
const tieBreak = 2e-4

// rating is what a class is worth to the present goal.
type rating struct {
	worth         []float64 // by width
	ioSensitivity float64   // how much its members would suffer from I/O in their ways
	width         int       // as the last call of widths chose it
}

// scratch is the memory that rating a domain reuses.
type scratch struct {
	points  []point
	trial   [2]rating
	ratings []*rating
	stages  [][]float64
}

func newScratch(ways int) scratch {
	s := scratch{points: make([]point, ways+1), stages: make([][]float64, ways)}
	for i := range s.trial {
		s.trial[i].worth = make([]float64, ways+1)
	}
	for i := range s.stages {
		s.stages[i] = make([]float64, ways+1)
	}
	return s
}

// rate fills r for the class c less out plus in, and returns it, or nil if that class is empty.
func (s *search) rate(r *rating, c *class, out, in *thread) *rating {
	d, size := c.domain, len(c.members)
	if out != s.nobody {
		size--
	}
	if in != s.nobody {
		size++
	}
	points := s.scratch.points[:d.width+1]
	switch {
	case size == 0:
		return nil
	case size > 1:
		read(points, c.table, out.table, in.table, s.fair())
	case in != s.nobody: // From here on the class has one member, whose own curve is exact.
		points = in.alone[:d.width+1]
	case c.members[0] != out:
		points = c.members[0].alone[:d.width+1]
	default:
		points = c.members[1].alone[:d.width+1]
	}
	s.appraise(r, c, points)
	if d.io.run != 0 {
		r.ioSensitivity = (points[d.width].work - points[1].work) / float64(size)
		if c.was&d.io.run != 0 {
			r.ioSensitivity = r.ioSensitivity/2 - 0.01*s.unit // who has the I/O ways keeps them in a close call
		}
	}
	if c.guaranteed > 0 || in.minWays > 0 {
		// The penalty grows with the ways that are missing, which leads the search towards the guarantee.
		need := s.need(c, out, in)
		for width := 1; width <= d.width && float64(width) < need; width++ {
			r.worth[width] -= s.guaranteePenalty() * (1 + math.Log1p(need-float64(width)))
		}
		r.ioSensitivity += min(need, 1) * s.unit
	}
	return r
}

// appraise turns the class's work and slowdown at each width into its worth.
func (s *search) appraise(r *rating, c *class, points []point) {
	cpu, worth := c.domain.cpu, r.worth[:len(points)]
	if s.goal.worstOnly {
		for width, p := range points {
			worth[width] = -p.slowdown / cpu
		}
		return
	}
	for width, p := range points {
		worth[width] = cpu*p.work - tieBreak*s.unit
	}
	if s.goal.ceiling > 0 {
		for width, p := range points {
			worth[width] -= s.penalty * min(max(p.slowdown/cpu-s.goal.ceiling, 0), 1)
		}
	}
	if s.goal.wayCost > 0 && c.was != 0 {
		for width := range worth {
			worth[width] -= s.goal.wayCost * math.Abs(float64(width-c.was.Count()))
		}
	}
}

// guaranteePenalty outweighs even a broken ceiling in every class.
func (s *search) guaranteePenalty() float64 { return 4 * cbm.MaxWays * s.penalty }

// need is the width at which each member of c less out plus in holds its minimum of ways.
func (s *search) need(c *class, out, in *thread) float64 {
	const rounding = 1e-9
	each := func(visit func(*thread)) {
		for _, t := range c.members {
			if t != out {
				visit(t)
			}
		}
		if in != s.nobody {
			visit(in)
		}
	}
	var lifetime, need float64
	var size, most int
	each(func(t *thread) {
		lifetime = max(lifetime, t.lifetimeFor(t.minHeld))
		most = max(most, t.minWays)
		size++
	})
	if size == 1 || most == 0 {
		return float64(most)
	}
	each(func(t *thread) { need += max(t.held(lifetime), t.minHeld) })
	return need - rounding
}

// aim changes the goal.
func (s *search) aim(g goal) {
	s.goal = g
	for _, d := range s.domains {
		for _, c := range d.classes {
			c.stale = true
		}
	}
	s.rescore(s.domains...)
}

// rescore brings the domains' ratings and scores up to date.
func (s *search) rescore(domains ...*domain) {
	for _, d := range domains {
		s.rerate(d)
		d.score = s.scoreWith(d, nil, nil, nil, nil)
	}
}

func (s *search) rerate(d *domain) {
	for _, c := range d.classes {
		if c.stale && len(c.members) > 0 {
			if c.rating.worth == nil {
				c.rating.worth = make([]float64, d.width+1)
			}
			s.rate(&c.rating, c, s.nobody, s.nobody)
			c.stale = false
		}
	}
}

// scoreWith is the score that d would have if a and b had those ratings; nil stands for empty.
func (s *search) scoreWith(d *domain, a *class, ratingA *rating, b *class, ratingB *rating) float64 {
	ratings := s.scratch.ratings[:0]
	for _, c := range d.classes {
		switch {
		case c == a && ratingA != nil:
			ratings = append(ratings, ratingA)
		case c == b && ratingB != nil:
			ratings = append(ratings, ratingB)
		case c != a && c != b && len(c.members) > 0:
			ratings = append(ratings, &c.rating)
		}
	}
	s.scratch.ratings = ratings
	s.effort++
	return s.divide(d, ratings)
}

// total is the value of a group of domains under the goal, after all costs.
func (s *search) total(group []*domain) float64 {
	sum, least := 0.0, math.Inf(1)
	for _, d := range group {
		sum += d.score
		least = min(least, d.score)
	}
	if s.goal.worstOnly {
		// The other domains count a little, so that they make room for the worst one's threads.
		sum = least + 0.05*sum
	}
	for _, d := range group {
		sum -= d.crowding()
	}
	return sum - s.cost
}

// broken reports whether a domain's score stands for an illegal division or an unmet guarantee.
func (s *search) broken(score float64) bool { return score < -s.guaranteePenalty()/2 }
