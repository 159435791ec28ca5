package aa

import "slices"

// search improves a placement by moving one thread, or swapping two, between a pair of servers.
// Each server keeps its joint table without each of its threads, so the exact worth of
// a move or a swap takes one pass over a table.
type search struct {
	*instance
	servers []searchServer
	concave bool
	nobody  []float64 // the table of no thread
	work    budget
}

type searchServer struct {
	combiner
	threads []int
	// without[k] is the joint table of all threads but the k-th, and the last is that of all.
	// It is nil until it is needed.
	without [][]float64
	changed int // the last round in which its threads changed
}

// searchPlacement returns a placement that no move or swap improves, unless the budget ends first.
func (in *instance) searchPlacement(start []int) []int {
	s := search{instance: in, concave: in.allConcave(), nobody: make([]float64, in.cells), work: budget{improvementSteps}}
	s.servers = make([]searchServer, len(in.capacities))
	for j, threads := range in.members(start) {
		s.servers[j].threads = threads
	}
	for round := 1; s.sweep(round); {
		round++
	}
	placement := make([]int, len(start))
	for j, server := range s.servers {
		for _, i := range server.threads {
			placement[i] = j
		}
	}
	return placement
}

func (in *instance) allConcave() bool {
	if len(in.largest) > 1 {
		return false
	}
	builder := newHullBuilder(in.cells)
	return !slices.ContainsFunc(in.tables, func(curve []float64) bool {
		h := builder.hull(curve)
		_, dented := h.dent(rounding)
		return dented
	})
}

// sweep tries each pair of servers of which one has changed, and reports whether to go on.
// Neighbours come first, so that every server has had a turn if the budget ends early.
func (s *search) sweep(round int) (again bool) {
	for distance := 1; distance < len(s.servers); distance++ {
		for a, b := 0, distance; b < len(s.servers); a, b = a+1, b+1 {
			if !s.work.spend(4) {
				return false
			}
			changedLately := max(s.servers[a].changed, s.servers[b].changed) >= round-1
			if !changedLately {
				continue
			}
			for s.trade(a, b) {
				s.servers[a].changed, s.servers[b].changed = round, round
				again = true
			}
		}
	}
	return again
}

// trade makes the best move or swap between two servers, if any pays.
func (s *search) trade(first, second int) bool {
	a, b := &s.servers[first], &s.servers[second]
	if !s.prepare(first) || !s.prepare(second) {
		return false
	}
	best := a.worth() + b.worth() + 1e3*rounding*s.bound // A trade must win far more than rounding could.
	fromA, fromB := -1, -1
	stepsPerThread := int64(len(b.without)) * (a.peakSteps() + b.peakSteps())
	for k := len(a.threads); k >= 0; k-- {
		if !s.work.spend(stepsPerThread) {
			break
		}
		leaving := s.table(a, k)
		for l := range b.without {
			worth := a.peak(a.without[k], s.table(b, l)) + b.peak(b.without[l], leaving)
			if worth > best {
				best, fromA, fromB = worth, k, l
			}
		}
	}
	if fromA < 0 {
		return false
	}
	toB := a.remove(fromA)
	toA := b.remove(fromB)
	a.threads = append(a.threads, toA...)
	b.threads = append(b.threads, toB...)
	return true
}

// table is that of the server's k-th thread. The one past the last is nobody, which makes a swap a move.
func (s *search) table(server *searchServer, k int) []float64 {
	if k == len(server.threads) {
		return s.nobody
	}
	return s.tables[server.threads[k]]
}

// prepare builds the server's tables from those of the threads before and after each one.
// It reports whether the budget allowed that.
func (s *search) prepare(j int) bool {
	server := &s.servers[j]
	if server.without != nil {
		return true
	}
	if server.starts == nil {
		server.combiner = s.newCombiner(s.capacities[j], s.concave)
	}
	count := len(server.threads)
	if !s.work.spend(3*int64(count)*server.joinSteps() + 16*server.peakSteps()) {
		return false
	}
	server.without = make([][]float64, count+1)
	server.without[0] = s.nobody
	for k := range count {
		server.without[k+1] = server.join(s.table(server, k), server.without[k])
	}
	after := s.nobody
	for k := count - 1; k > 0; k-- {
		after = server.join(s.table(server, k), after)
		server.without[k-1] = server.join(after, server.without[k-1])
	}
	return true
}

func (s *searchServer) worth() float64 { return s.without[len(s.threads)][s.room] }

// remove takes away the k-th thread, if there is one, and returns it.
func (s *searchServer) remove(k int) []int {
	s.without = nil
	if k == len(s.threads) {
		return nil
	}
	thread := s.threads[k]
	s.threads = slices.Delete(s.threads, k, k+1)
	return []int{thread}
}
