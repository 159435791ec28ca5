package plan

import (
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// pin gives the placed workloads their CPUs. A thread that could run nowhere else needs no pin.
func (t *task) pin(set *grant.Set, placed placement) {
	oneEach := make([][]*observe.Thread, len(t.Machine.Domains))
	owners := map[*observe.Thread]*observe.Workload{} // as of the tick: a thread may have moved on or exited since
	for _, w := range observe.Sorted(placed.pieces) {
		g, pieces := set.Of[w], placed.pieces[w]
		g.Pin.Threads = map[*observe.Thread]cpuset.Set{}
		for _, p := range pieces {
			cpus, threads := t.Machine.Domains[p.domain].CPUs, p.threads
			if threads == nil {
				if g.Pin.CPUs = g.Pin.CPUs.Or(cpus); len(pieces) == 1 && w.Policy.Pin == config.PinCore {
					threads = w.Busy
				}
			}
			for _, thread := range threads {
				if g.Pin.Threads[thread] = cpus; w.Policy.Pin == config.PinCore {
					oneEach[p.domain], owners[thread] = append(oneEach[p.domain], thread), w
				}
			}
		}
		set.Of[w] = g
	}
	for domain, threads := range oneEach {
		if len(threads) > 0 {
			for thread, cpu := range corePins(t.Machine.Domains[domain].Cores, t.takenCPUs(set), threads) {
				set.Of[owners[thread]].Pin.Threads[thread] = cpu
			}
		}
	}
	for w := range placed.pieces {
		g := set.Of[w]
		if maps.DeleteFunc(g.Pin.Threads, func(thread *observe.Thread, cpus cpuset.Set) bool { return cpus.Covers(thread.Allowed) }); g.Pin.CPUs.Covers(w.Allowed) {
			g.Pin.CPUs = cpuset.Set{}
		}
		set.Of[w] = g
	}
}

// takenCPUs is where the busy threads without a pin run.
func (t *task) takenCPUs(set *grant.Set) (taken cpuset.Set) {
	for _, w := range t.Listed {
		for _, thread := range w.Busy {
			if set.Of[w].Pin.Of(thread).Empty() {
				taken = taken.Or(cpuset.Of(thread.CPU))
			}
		}
	}
	return taken
}

// corePins gives each thread one CPU, on the emptiest core, and where it is already if that is as good.
// It gives none if the CPUs are too few: then only the scheduler can share them evenly.
func corePins(cores []cpuset.Set, taken cpuset.Set, threads []*observe.Thread) map[*observe.Thread]cpuset.Set {
	pins := map[*observe.Thread]cpuset.Set{}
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
		if i := slices.IndexFunc(waiting, func(t *observe.Thread) bool { return free.Has(t.CPU) }); i >= 0 {
			next, cpu = i, cpuset.Of(waiting[i].CPU)
		}
		pins[waiting[next]], taken = cpu, taken.Or(cpu)
		waiting = slices.Delete(waiting, next, next+1)
	}
	return pins
}
