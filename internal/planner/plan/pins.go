package plan

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// pin gives the placed workloads their CPUs, in grants that are the caller's own.
func (t *task) pin(grants model.Grants, placed placement) {
	oneEach := make([][]model.Thread, len(t.Machine.Domains))
	owners := map[model.ThreadRef]model.WorkloadID{}
	for _, w := range t.workloads {
		pieces := placed.pieces[w.ID]
		if len(pieces) == 0 {
			continue
		}
		g := grants.Of[w.ID]
		g.Pin.Threads = map[model.ThreadRef]cpuset.Set{}
		for _, p := range pieces {
			cpus, threads := t.Machine.Domains[p.domain].CPUs, p.threads
			if threads == nil {
				g.Pin.CPUs = g.Pin.CPUs.Or(cpus)
			}
			if threads == nil && len(pieces) == 1 && w.Policy.Pin == config.PinCore {
				threads = w.Busy
			}
			for _, thread := range threads {
				g.Pin.Threads[thread.ThreadRef] = cpus
				owners[thread.ThreadRef] = w.ID
			}
			if w.Policy.Pin == config.PinCore {
				oneEach[p.domain] = append(oneEach[p.domain], threads...)
			}
		}
		grants.Of[w.ID] = g
	}
	for domain, threads := range oneEach {
		if len(threads) == 0 {
			continue
		}
		for thread, cpu := range corePins(t.Machine.Domains[domain].Cores, t.takenCPUs(grants), threads) {
			grants.Of[owners[thread]].Pin.Threads[thread] = cpu
		}
	}
	t.dropNeedlessPins(grants)
}

// dropNeedlessPins frees the threads that could run nowhere else, or that the scheduler keeps in their place.
func (t *task) dropNeedlessPins(grants model.Grants) {
	for _, w := range t.workloads {
		g := grants.Of[w.ID]
		for _, thread := range w.Busy {
			if g.Pin.Threads[thread.ThreadRef].Covers(thread.Allowed) {
				delete(g.Pin.Threads, thread.ThreadRef)
			}
		}
		if g.Pin.CPUs.Covers(w.Allowed) {
			g.Pin.CPUs = cpuset.Set{}
		}
		if t.isGatheredByScheduler(w, g.Pin) {
			g.Pin = model.Pin{}
		}
		grants.Of[w.ID] = g
	}
}

// isGatheredByScheduler reports whether cache-aware scheduling already holds the workload, which must be one process
// of several threads, in the one domain of its pin. Masks need the pin all the same, since they are made for that domain.
func (t *task) isGatheredByScheduler(w *model.Workload, pin model.Pin) bool {
	isTeam := len(w.Processes) == 1 && len(w.Active) > 1
	if !t.Machine.CacheAwareScheduler || !t.placesAlone() || !isTeam || asksForPin(w) {
		return false
	}
	home := model.ByPresence(homeOf(w))[0]
	gathered := homeOf(w)[home] >= (1-model.Trace)*model.Sum(homeOf(w))
	return gathered && pin.Union() == t.Machine.Domains[home].CPUs
}

// takenCPUs is where the busy threads without a pin run.
func (t *task) takenCPUs(grants model.Grants) cpuset.Set {
	var taken cpuset.Set
	for _, w := range t.Snapshot.Workloads {
		for _, thread := range w.Busy {
			if grants.Of[w.ID].Pin.Of(thread.ThreadRef).Empty() {
				taken = taken.Or(cpuset.Of(thread.CPU))
			}
		}
	}
	return taken
}

// corePins gives each thread one CPU, on the emptiest core, and where it is already if that is as good.
// It gives none if the CPUs are too few: then only the scheduler can share them evenly.
func corePins(cores []cpuset.Set, taken cpuset.Set, threads []model.Thread) map[model.ThreadRef]cpuset.Set {
	pins := map[model.ThreadRef]cpuset.Set{}
	for waiting := slices.Clone(threads); len(waiting) > 0; {
		var free cpuset.Set // on the emptiest cores
		least := cpuset.Limit
		for _, core := range cores {
			if busy := len(core.And(taken).List()); !taken.Covers(core) && busy <= least {
				if busy < least {
					free, least = cpuset.Set{}, busy
				}
				free = free.Or(core.Minus(taken))
			}
		}
		if free.Empty() {
			return nil
		}
		next, cpu := 0, cpuset.Of(free.List()[0])
		if i := slices.IndexFunc(waiting, func(t model.Thread) bool { return free.Has(t.CPU) }); i >= 0 {
			next, cpu = i, cpuset.Of(waiting[i].CPU)
		}
		pins[waiting[next].ThreadRef], taken = cpu, taken.Or(cpu)
		waiting = slices.Delete(waiting, next, next+1)
	}
	return pins
}
