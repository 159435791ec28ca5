package profiler

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// site is the domains of one NUMA node, with the work that a probe may move among them.
type site struct {
	machine host.Machine
	domains []int
	room    []float64 // CPUs that the immovable work leaves, by domain index
	closed  []bool    // a protected workload runs there, so nothing may be moved in
	movers  []mover   // those that need most room first, and then those that press hardest
}

// mover is a steady thread, or a whole pool.
type mover struct {
	workload *model.Workload
	thread   *model.Thread // nil for a pool
	domain   int
	load     float64 // CPUs
	pressure float64 // on the cache, for each of those; 0 for a light workload
}

// siteOf fills SMT siblings only as far as the work needs them.
func (p Profiler) siteOf(in Input, domains []int, shuffles bool) site {
	const slack = 0.2 // CPUs, for the error of measuring demands
	m := in.Snapshot.Machine
	s := site{machine: m, domains: domains, room: make([]float64, len(m.Domains)), closed: make([]bool, len(m.Domains))}
	var load, cores float64
	for i := range in.Snapshot.Workloads {
		w := &in.Snapshot.Workloads[i]
		var movers []mover
		if w.Managed() && mayBeMoved(m, *w) && in.Limits[w.ID].PinBan == "" {
			movers = s.moversOf(w, p.pressureOf(in, *w, shuffles))
		}
		s.movers = append(s.movers, movers...)
		for _, domain := range domains {
			load += w.Spread[domain]
			s.closed[domain] = s.closed[domain] || w.Protected() && w.RunsIn(domain)
			if movers == nil && w.Steady { // Any other work makes way.
				s.room[domain] -= w.Spread[domain]
			}
		}
	}
	cpus := 0.0
	for _, domain := range domains {
		cores += float64(len(m.Domains[domain].Cores))
		cpus += float64(len(m.Domains[domain].CPUs.List()))
	}
	if load > cpus+slack { // A pin could make threads wait.
		return site{}
	}
	for _, domain := range domains {
		d := m.Domains[domain]
		needed := math.Ceil(float64(len(d.Cores)) * max((load-slack)/cores, 1))
		s.room[domain] += min(needed, float64(len(d.CPUs.List()))) + slack
	}
	slices.SortStableFunc(s.movers, func(a, b mover) int {
		return cmp.Or(cmp.Compare(math.Ceil(b.load), math.Ceil(a.load)), cmp.Compare(b.pressure, a.pressure))
	})
	return s
}

// pressureOf is by the workload's misses, or without events by what the placements so far suggest.
func (p Profiler) pressureOf(in Input, w model.Workload, shuffles bool) float64 {
	switch {
	case shuffles:
		return p.layouts.pressureToTry(w.ID, p.Sweeps)
	case !p.HasEvents(in.Snapshot.Machine):
		return p.layouts.pressureOf(w.ID)
	case w.HasRates && model.Light(w.Rates):
		return 0
	}
	return (model.Sum(w.Fetch) + 1) / w.Demand
}

// moversOf is nil for a workload of another node, and for a pool that no domain holds.
func (s site) moversOf(w *model.Workload, pressure float64) []mover {
	if !w.Steady {
		pool := mover{workload: w, domain: model.ByPresence(w.Spread)[0], load: w.Demand + w.Headroom(), pressure: pressure}
		if !slices.Contains(s.domains, pool.domain) || pool.load > float64(len(s.machine.Domains[pool.domain].CPUs.List())) {
			return nil
		}
		return []mover{pool}
	}
	var movers []mover
	for i, t := range w.Busy {
		if slices.Contains(s.domains, t.Domain) {
			movers = append(movers, mover{workload: w, thread: &w.Busy[i], domain: t.Domain, load: min(t.Demand, 1), pressure: pressure})
		}
	}
	return movers
}

// favour gives the first workload a domain, with only such neighbours as fit nowhere else. It does the same for as many
// of the others as takes nothing from that. The pins are empty where nothing can be moved. The targets are
// undisturbed if no neighbour that presses on the cache is left beside them.
func (s site) favour(first model.Workload, others []model.Workload) (targets []model.Workload, pins map[model.WorkloadID]model.Pin, undisturbed bool) {
	targets = []model.Workload{first}
	best, intrusion, fits := s.arrange(targets)
	if !fits {
		return nil, nil, false
	}
	for _, w := range others {
		if intrusion > 0 || len(targets) == len(s.domains) {
			break
		}
		more := append(slices.Clip(targets), w)
		if next, intrusion, fits := s.arrange(more); fits && intrusion == 0 {
			targets, best = more, next
		}
	}
	return targets, s.pins(best), intrusion == 0
}

// arrange returns each mover's domain, and the pressure that others put on the targets' domains.
func (s site) arrange(targets []model.Workload) (destinations []int, intrusion float64, fits bool) {
	owners := s.claim(targets)
	if len(owners) < len(targets) {
		return nil, 0, false
	}
	room := slices.Clone(s.room)
	destinations = slices.Repeat([]int{model.NoDomain}, len(s.movers))
	send := func(i, domain int) {
		destinations[i] = domain
		room[domain] -= s.movers[i].load
	}
	for i, mv := range s.movers {
		for domain, owner := range owners {
			if owner == mv.workload.ID && s.admits(mv, domain, room) {
				send(i, domain)
			}
		}
	}
	for i, mv := range s.movers { // A protected workload that is no target stays where it is.
		if destinations[i] == model.NoDomain && mv.workload.Protected() {
			send(i, mv.domain)
		}
	}
	for i, mv := range s.movers {
		if destinations[i] != model.NoDomain {
			continue
		}
		domain, found := s.refuge(mv, owners, room)
		if !found {
			return nil, 0, false
		}
		send(i, domain)
		if owner, claimed := owners[domain]; claimed && owner != mv.workload.ID {
			intrusion += mv.pressure * mv.load
		}
	}
	return destinations, intrusion, true
}

// claim gives each target the free domain where it runs most. One that cannot be moved must run there.
func (s site) claim(targets []model.Workload) map[int]model.WorkloadID {
	owners := map[int]model.WorkloadID{}
	for _, w := range targets {
		movable := slices.ContainsFunc(s.movers, func(mv mover) bool { return mv.workload.ID == w.ID })
		for _, domain := range model.ByPresence(w.Spread) {
			_, claimed := owners[domain]
			mayRun := w.RunsIn(domain) || movable && !s.closed[domain]
			if !claimed && mayRun && slices.Contains(s.domains, domain) {
				owners[domain] = w.ID
				break
			}
		}
	}
	return owners
}

func (s site) admits(mv mover, domain int, room []float64) bool {
	mayEnter := !s.closed[domain] && mv.workload.Allowed.Covers(s.machine.Domains[domain].CPUs)
	return mv.load <= room[domain] && (domain == mv.domain || mayEnter)
}

// refuge is where a mover goes that is no target: out of the claimed domains, and no further than it must.
func (s site) refuge(mv mover, owners map[int]model.WorkloadID, room []float64) (int, bool) {
	choices := slices.DeleteFunc(slices.Clone(s.domains), func(domain int) bool { return !s.admits(mv, domain, room) })
	if len(choices) == 0 {
		return 0, false
	}
	cost := func(domain int) int {
		const move, intrusion = 1, 2
		sum := 0
		if domain != mv.domain {
			sum += move
		}
		if _, claimed := owners[domain]; claimed && mv.pressure > 0 {
			sum += intrusion
		}
		return sum
	}
	return slices.MinFunc(choices, func(a, b int) int { return cmp.Or(cost(a)-cost(b), cmp.Compare(room[b], room[a])) }), true
}

// pins binds every mover, since the scheduler would draw a free one into a domain that has been emptied.
func (s site) pins(destinations []int) map[model.WorkloadID]model.Pin {
	pins := map[model.WorkloadID]model.Pin{}
	for i, mv := range s.movers {
		pin, cpus := pins[mv.workload.ID], s.machine.Domains[destinations[i]].CPUs
		switch {
		case mv.thread == nil:
			pin.CPUs = cpus
		case pin.Threads == nil:
			pin.Threads = map[model.ThreadRef]cpuset.Set{mv.thread.ThreadRef: cpus}
		default:
			pin.Threads[mv.thread.ThreadRef] = cpus
		}
		pins[mv.workload.ID] = pin
	}
	return pins
}
