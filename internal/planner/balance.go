package planner

import (
	"cmp"
	"math"
	"slices"
)

const (
	// Slack is the CPU demand by which a domain may exceed its cores and still count as fitting.
	Slack = 0.2

	fullDemand = 0.9  // a thread that wants this much counts for a whole CPU
	minCores   = 0.1  // what the threads of a domain without free cores still get
	loadNoise  = 1e-9 // keeps rounding from deciding whether a thread fits
)

// loadOf rounds up a demand that is within 0.1 below a whole number. That keeps the measuring errors
// of many busy threads from adding up to a spare core.
func loadOf(demand float64) float64 {
	if whole := math.Ceil(demand); whole-demand <= 1-fullDemand+loadNoise {
		return whole
	}
	return demand
}

// cpuShare is the part of their demand that the threads of a domain get.
func cpuShare(cores, demand float64) float64 { return min(max(cores, minCores)/demand, 1) }

func (d *domain) fits(load float64) bool {
	if d.Cores <= 0 {
		return load <= loadNoise
	}
	return load <= d.Cores+Slack+loadNoise
}

// hasRoomFor reports whether t may use d, and would fit beside its threads.
func (d *domain) hasRoomFor(t *thread) bool { return t.mayUse(d) && d.fits(d.load+t.load) }

func (d *domain) loadPerCore(load float64) float64 { return load / max(d.Cores, minCores) }

// takes reports whether the search may add that much load to d.
func (d *domain) takes(extra float64) bool { return d.load+extra <= d.limit+loadNoise }

// crowding is the CPU time that threads lose where the search uses the slack.
func (d *domain) crowding() float64 {
	if d.cpu < 1 || d.load <= d.Cores {
		return 0
	}
	return d.load - d.Cores
}

// emptiest is the one of domains where t gets most CPU.
func emptiest(domains []*domain, t *thread) *domain {
	return slices.MinFunc(domains, func(a, b *domain) int {
		fitsA, fitsB := a.fits(a.load+t.load), b.fits(b.load+t.load)
		switch {
		case fitsA && !fitsB:
			return -1
		case fitsB && !fitsA:
			return 1
		}
		return cmp.Compare(a.loadPerCore(a.load+t.load), b.loadPerCore(b.load+t.load))
	})
}

// placeRest gives a domain to each thread that has none: first those with few choices, then the
// busiest. A thread joins its family where that has room.
func (s *search) placeRest() {
	rest := filter(s.threads, func(t *thread) bool { return t.domain == nil })
	slices.SortStableFunc(rest, func(a, b *thread) int {
		return cmp.Or(len(a.choices)-len(b.choices), cmp.Compare(b.load, a.load))
	})
	for _, t := range rest {
		if t.domain == nil {
			s.placeWithFamily(t, emptiest(t.choices, t))
		}
	}
}

// placeWithFamily puts t where its family is, or else into d, and brings along the relatives that fit.
func (s *search) placeWithFamily(t *thread, d *domain) {
	if t.family == nil || t.family.byDomain.pairGain == 0 {
		s.place(t, d)
		return
	}
	d = domainForFamily(t, d)
	s.place(t, d)
	for _, relative := range t.family.members {
		if relative.domain == nil && d.hasRoomFor(relative) {
			s.place(relative, d)
		}
	}
}

// domainForFamily looks for room for all of t's family that has no domain yet: first beside a relative, then
// in the preferred domain, and then anywhere. Without such room it gives the preferred one.
func domainForFamily(t *thread, preferred *domain) *domain {
	load := 0.0
	for _, relative := range t.family.members {
		if relative.domain == nil {
			load += relative.load
		}
	}
	suits := func(d *domain) bool { return t.mayUse(d) && d.fits(d.load+load) }
	for _, relative := range t.family.members {
		if relative.domain != nil && suits(relative.domain) {
			return relative.domain
		}
	}
	if suits(preferred) {
		return preferred
	}
	if i := slices.IndexFunc(t.choices, suits); i >= 0 {
		return t.choices[i]
	}
	return preferred
}

// balance moves threads out of overfull domains until all fit or load is in proportion to cores,
// and then sets the limits that keep it so. Threads that it moves are left in no class.
func (s *search) balance() {
	for moved := true; moved; {
		moved = false
		overfull := filter(s.domains, func(d *domain) bool { return !d.fits(d.load) })
		slices.SortStableFunc(overfull, func(a, b *domain) int {
			return cmp.Compare(b.loadPerCore(b.load), a.loadPerCore(a.load))
		})
		for _, d := range overfull {
			for !d.fits(d.load) && s.shedLoad(d) {
				moved = true
			}
		}
	}
	s.setLimits()
}

// shedLoad moves a thread out of the overfull d, or else swaps one, and reports whether it could.
func (s *search) shedLoad(d *domain) bool {
	if s.relieve(d) {
		return true
	}
	return s.trade(d)
}

func (s *search) setLimits() {
	for _, d := range s.domains {
		d.limit, d.cpu = d.load, 1
		if !d.fits(d.load) {
			d.cpu = cpuShare(d.Cores, d.load)
		} else if d.Cores > 0 {
			d.limit = d.Cores + Slack
		}
	}
}

// relieves reports whether to, with that load, is better off than the overfull from is now, by more than noise.
func relieves(from, to *domain, load float64) bool {
	return to.fits(load) || to.loadPerCore(load) < from.loadPerCore(from.load-Slack)
}

// relieve moves one thread out of from. Where the domains that it may use are full, it pushes
// others on, along the shortest chain that ends in a domain with room.
func (s *search) relieve(from *domain) bool {
	arrival := make([]*thread, len(s.domains)) // by domain, the thread that the chain would push into it
	for queue := []*domain{from}; len(queue) > 0; queue = queue[1:] {
		d := queue[0]
		leavers := slices.Clone(d.threads)
		if in := arrival[d.index]; in != nil {
			leavers = filter(leavers, func(t *thread) bool { return t.load >= in.load || d.fits(d.load+in.load-t.load) })
		}
		slices.SortStableFunc(leavers, byReadinessToMove)
		unseen := func(to *domain) bool { return to != from && arrival[to.index] == nil }
		for _, t := range leavers {
			ends := filter(t.choices, func(to *domain) bool { return unseen(to) && relieves(from, to, to.load+t.load) })
			if ends != nil {
				s.pushAlong(t, emptiest(ends, t), arrival)
				return true
			}
		}
		for _, t := range leavers {
			for _, to := range filter(t.choices, unseen) {
				arrival[to.index] = t
				queue = append(queue, to)
			}
		}
	}
	return false
}

func (s *search) pushAlong(t *thread, to *domain, arrival []*thread) {
	for t != nil {
		vacated := t.domain
		s.leave(t)
		s.place(t, to)
		t, to = arrival[vacated.index], vacated
	}
}

// byReadinessToMove puts first the threads that are bound by no guarantee, home or family, and then the busiest.
func byReadinessToMove(a, b *thread) int {
	return cmp.Or(a.reluctance()-b.reluctance(), cmp.Compare(b.load, a.load))
}

// reluctance ranks a guarantee above being at home, and that above having a family.
func (t *thread) reluctance() (rank int) {
	if t.minWays > 0 {
		rank += 4
	}
	if t.domain == t.home {
		rank += 2
	}
	if t.family != nil {
		rank++
	}
	return rank
}

// trade swaps a thread of the overfull from for a less busy one.
func (s *search) trade(from *domain) bool {
	const worthwhile = 0.05 // CPUs; a swap must shed at least this much
	for _, t := range from.threads {
		for _, to := range t.choices {
			if to == from || !relieves(from, to, to.load+worthwhile) {
				continue
			}
			for _, other := range to.threads {
				extra := t.load - other.load
				if extra >= worthwhile && relieves(from, to, to.load+extra) && other.mayUse(from) {
					s.leave(t)
					s.leave(other)
					s.place(t, to)
					s.place(other, from)
					return true
				}
			}
		}
	}
	return false
}

// stay puts each thread into the domain where it is, if it may stay there.
func (s *search) stay() {
	for _, t := range s.threads {
		if t.home != nil && t.mayUse(t.home) {
			s.place(t, t.home)
		}
	}
}
