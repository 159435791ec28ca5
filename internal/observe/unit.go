package observe

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// unit is a process or a thread that could be a workload of its own, or the rest of a workload.
type unit struct {
	*member
	rates   host.Rates
	name    string
	limits  string // on its CPUs; a workload is pinned as one, so only members with the same limits are alike
	process *process
	thread  *thread
}

// otherName narrows the tolerances, since those who name threads apart often give them other work.
const otherName = 3

// alikeUnderAnyMask compares only what does not depend on the cache that a unit holds: its limits, and its
// references per instruction.
func alikeUnderAnyMask(a, b unit, strictness float64) bool {
	const references = 0.12
	if a.name != b.name {
		strictness *= otherName
	}
	return a.limits == b.limits && math.Abs(a.rates.APKI-b.rates.APKI) <= references/strictness*(max(a.rates.APKI, b.rates.APKI)+4)
}

// alike reports whether two units could be one program. A strictness above 1 narrows the tolerances.
// In different domains their IPC and misses need only agree on a plausible cost of a miss.
func alike(a, b unit, strictness float64) bool {
	const (
		speed, missRatio           = 0.15, 0.15
		missRatioApart, missCycles = 0.45, 120
	)
	if !alikeUnderAnyMask(a, b, strictness) {
		return false
	}
	if a.name != b.name {
		strictness *= otherName
	}
	if a.rates.MPKI > b.rates.MPKI {
		a, b = b, a
	}
	x, y := a.rates, b.rates
	apki := max(x.APKI, y.APKI)
	slowdown, misses := x.IPC/y.IPC-1, (y.MPKI-x.MPKI)/(apki+1)
	if a.domain == b.domain || strictness > 1 {
		return math.Abs(slowdown) <= speed/strictness && misses <= missRatio/strictness
	}
	return misses <= missRatioApart && slowdown >= -speed && slowdown <= speed+missCycles*(y.MPKI-x.MPKI)/1000*x.IPC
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

// asUnit stands for a workload whose members are alike by its first busy thread.
func (w *workload) asUnit() (unit, bool) {
	if !w.listed || len(w.busyThreads) == 0 || !w.busyThreads[0].HasRates {
		return unit{}, false
	}
	return w.busyThreads[0].asUnit(), true
}

func (t *thread) asUnit() unit {
	name := stem(t.Name)
	if t.isProcess() {
		name = t.process.Process
	}
	return unit{&t.member, t.Rates, name, t.process.limitsWith(t.Allowed), t.process, t}
}

// isProcess reports whether the thread is all that is known of its process, and has not been split off.
func (t *thread) isProcess() bool { return t.own == nil && len(t.process.threads) <= 1 }

func (p *process) limitsWith(allowed cpuset.Set) string { return p.obstacle + allowed.String() }
