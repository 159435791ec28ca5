package observe

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// unit is a process or a thread that could be a workload of its own, or the rest of a workload.
type unit struct {
	*member
	rates   host.Rates
	name    string
	limits  string // on its pins; a workload is pinned as one, so only members with the same limits are alike
	polls   bool   // its workload may be a server that polls
	process *process
	thread  *thread
}

// otherName narrows the tolerances, since those who name threads apart often give them other work.
const otherName = 3

// By these shares the rates of two members of one program may differ. Their miss ratios differ more in different domains.
const speedTolerance, referenceTolerance, missTolerance, missToleranceApart = 0.15, 0.12, 0.15, 0.45

// alikeUnderAnyMask compares only what does not depend on the cache that a unit holds: its limits, and its
// references per instruction.
func alikeUnderAnyMask(a, b unit, strictness float64) bool {
	if a.name != b.name {
		strictness *= otherName
	}
	return a.limits == b.limits && sameReferences(a.rates, b.rates, strictness)
}

func sameReferences(a, b host.Rates, strictness float64) bool {
	return math.Abs(a.APKI-b.APKI) <= referenceTolerance/strictness*(max(a.APKI, b.APKI)+4)
}

// alike reports whether two units could be one program. A strictness above 1 narrows the tolerances.
func alike(a, b unit, strictness float64) bool {
	switch {
	case keepInStep(a, b, strictness), pollAlike(a, b):
		return true
	case !alikeUnderAnyMask(a, b, strictness):
		return false
	}
	if a.name != b.name {
		strictness *= otherName
	}
	if a.domain != b.domain && strictness <= 1 {
		return sameMissCost(a.rates, b.rates)
	}
	slowdown, misses := difference(a.rates, b.rates)
	return math.Abs(slowdown) <= speedTolerance/strictness && misses <= missTolerance/strictness
}

// keepInStep reports whether two units could be ranks that spin at one barrier. The faster spins more, so their rates
// for each instruction differ. But they do the same work, and so make as many references in a cycle.
func keepInStep(a, b unit, strictness float64) bool {
	if a.name != b.name || a.limits != immovable || b.limits != immovable {
		return false
	}
	x, y := a.rates.APKI*a.rates.IPC, b.rates.APKI*b.rates.IPC
	return math.Abs(x-y) < referenceTolerance/strictness*max(x, y) && sameMissRatio(a, b)
}

// pollAlike reports whether two units could be members of one server that polls. Each spins for as long as its own
// requests leave it, and that moves every rate but the miss ratio.
func pollAlike(a, b unit) bool {
	return (a.polls || b.polls) && a.name == b.name && a.limits == b.limits && sameMissRatio(a, b)
}

func sameMissRatio(a, b unit) bool {
	tolerance := missToleranceApart
	if a.domain == b.domain {
		tolerance = missTolerance
	}
	return math.Abs(model.MissRatio(a.rates.MPKI, a.rates.APKI)-model.MissRatio(b.rates.MPKI, b.rates.APKI)) <= tolerance
}

// sameMissCost is for members that hold different amounts of cache. Their IPC and misses need only agree on a
// plausible cost of a miss. Where no misses are counted, the cache may account for a large difference in IPC.
func sameMissCost(a, b host.Rates) bool {
	const missCycles, mostByCache = 120, 2
	if uncounted := a.APKI+b.APKI == 0; uncounted {
		return max(a.IPC, b.IPC) <= mostByCache*min(a.IPC, b.IPC)
	}
	if a.MPKI > b.MPKI {
		a, b = b, a
	}
	slowdown, misses := difference(a, b)
	return misses <= missToleranceApart && slowdown >= -speedTolerance && slowdown <= speedTolerance+missCycles*(b.MPKI-a.MPKI)/1000*a.IPC
}

// difference is how much slower the one with more misses runs, and by how much its miss ratio is higher.
func difference(a, b host.Rates) (slowdown, misses float64) {
	if a.MPKI > b.MPKI {
		a, b = b, a
	}
	return a.IPC/b.IPC - 1, (b.MPKI - a.MPKI) / (max(a.APKI, b.APKI) + 1)
}

func (u unit) id() int {
	if u.thread != nil {
		return u.thread.TID
	}
	return u.process.PID
}

// stem drops the digits that number the threads of a pool.
func stem(name string) string {
	return string(slices.DeleteFunc([]byte(name), func(c byte) bool { return c >= '0' && c <= '9' }))
}

// unitOfWorkload stands for a workload whose members are alike by its first busy thread.
func (o *Observer) unitOfWorkload(w *workload) (unit, bool) {
	if !w.listed || len(w.busyThreads) == 0 || !w.busyThreads[0].HasRates {
		return unit{}, false
	}
	return o.unitOfThread(w, w.busyThreads[0]), true
}

// unitOfThread is told the workload, since a thread of the last tick may have exited and have none.
func (o *Observer) unitOfThread(w *workload, t *thread) unit {
	name := stem(t.Name)
	if t.isProcess() {
		name = t.process.Process
	}
	return unit{&t.member, t.Rates, name, o.limitsOf(w, t.process, t.Allowed), o.polls(w), t.process, t}
}

func (o *Observer) polls(w *workload) bool { return slices.Contains(o.pollers, w.ID) }

// isProcess reports whether the thread is all that is known of its process, and has not been split off.
func (t *thread) isProcess() bool { return t.own == nil && len(t.process.threads) <= 1 }

// immovable is the limits of all members that no pin could move. Such are the ranks of a job, each bound to its own
// core or socket, and as one workload they get equal cache.
const immovable = "immovable"

func (o *Observer) limitsOf(w *workload, p *process, allowed cpuset.Set) string {
	covered := 0
	for _, d := range o.machine.Domains {
		if allowed.Covers(d.CPUs) {
			covered++
		}
	}
	hasChoice := covered > 1 || covered == 1 && w.Policy.Pin == config.PinCore
	if p.obstacle != "" || !hasChoice {
		return immovable
	}
	return allowed.String()
}
