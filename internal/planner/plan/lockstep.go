package plan

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// Threads that meet at a barrier get on as fast as the slowest. In one domain they share a class. Across domains,
// ways that make one part faster than the others win nothing.

// inLockstep reports whether the workload's threads are taken to wait for each other.
func (t *task) inLockstep(w *model.Workload) bool {
	return w.IsJob() || areRanks(w) || t.Curves[w.ID].Progress == model.ByReferences
}

// areRanks reports whether the workload is processes that seldom sleep and are each bound to CPUs of their own, as
// mpirun starts them.
func areRanks(w *model.Workload) bool {
	severalProcesses := slices.ContainsFunc(w.Busy, func(t model.Thread) bool { return t.Process != w.Busy[0].Process })
	return w.Steady && severalProcesses && w.Allowed.Empty()
}

// atSlowestPart is the forecast of a workload whose parts wait for each other. A part that is too small for a
// rank, such as a launcher, holds nobody back.
func (f forecast) atSlowestPart(spread []float64) forecast {
	const leastRank = 0.5 // CPUs
	slowest := f.cacheSpeed
	for domain, speed := range f.speedByDomain {
		if spread[domain] >= leastRank {
			slowest = min(slowest, speed)
		}
	}
	f.Speed *= slowest / f.cacheSpeed
	f.cacheSpeed = slowest
	for domain, speed := range f.speedByDomain {
		f.speedByDomain[domain] = min(speed, slowest)
	}
	return f
}

// levelTeams caps the curve of each part of a team at the speed that the team has under the assignments, so that another
// search leaves the needless ways to others. It is false if no team spans domains.
func (t *task) levelTeams(problem planner.Problem, parts []part, assignments []planner.Assignment, all spreads) bool {
	spans := func(p part) bool { return t.inLockstep(p.Workload) && p.cpus < (1-model.Trace)*model.Sum(all[p.ID]) }
	if !slices.ContainsFunc(parts, spans) {
		return false
	}
	forecasts := t.evaluate(all, t.grants(parts, assignments))
	for i, p := range parts {
		if spans(p) {
			problem.Threads[i] = cappedAt(problem.Threads[i], forecasts[p.ID].cacheSpeed/p.top)
		}
	}
	return true
}

// cappedAt is the thread that gains nothing beyond that speed. The planner's speeds are relative to the top of a
// curve, so its weight and its least speed change with that top.
func cappedAt(thread planner.Thread, speed float64) planner.Thread {
	speed = min(speed, 1)
	most := speed * thread.IPC[len(thread.IPC)-1]
	thread.IPC = slices.Clone(thread.IPC)
	for way, ipc := range thread.IPC {
		thread.IPC[way] = min(ipc, most)
	}
	thread.Weight *= speed
	thread.MinSpeed = min(thread.MinSpeed/speed, 1)
	return thread
}
