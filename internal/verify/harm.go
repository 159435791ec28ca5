package verify

import (
	"cmp"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Time waited for each unit run. A thread that shares its CPU with one other waits for 1, and one that
// only meets kernel workers and short wake-ups for a few hundredths.
const (
	severeWait = 0.3 // harm after one tick
	mildWait   = 0.1 // harm after two
)

// Priorities tells a thread's claim on a CPU, as host.Host does.
type Priorities interface {
	Priority(pid, tid int) (float64, bool)
}

// Harm returns the workloads whose pins make threads wait for no good reason, each with what was seen.
// It is to be called at every tick.
func (v *Verifier) Harm(s observe.Snapshot, inForce *grant.Set, priorities Priorities) map[*observe.Workload]string {
	harmed, strikes := map[*observe.Workload]string{}, map[*observe.Workload]int{}
	watch := watch{s, priorities, map[int]float64{}}
	for w := range inForce.Pinned() {
		pin := inForce.Of[w].Pin
		if !w.Managed() || len(w.Active) == 0 {
			continue
		}
		for cpus, thread := range waiters(w, pin) {
			waits := thread.Contention
			if !w.Steady {
				waits = watch.excessWait(w, cpus)
			}
			if waits < mildWait {
				continue
			}
			if reason := watch.betterUse(w, thread, cpus); reason != "" {
				if strikes[w] = v.strikes[w] + 1; strikes[w] > 1 || waits >= severeWait {
					harmed[w] = reason
				}
			}
		}
	}
	v.strikes = strikes
	return harmed
}

// waiters gives, for each set of pinned CPUs, the thread that waits most there. The pins of a pool are all alike.
func waiters(w *observe.Workload, pin grant.Pin) map[cpuset.Set]*observe.Thread {
	found := map[cpuset.Set]*observe.Thread{}
	for t, cpus := range pin.Threads {
		if w.Steady && t.Workload() == w && t.Share > 0 && (found[cpus] == nil || t.Contention > found[cpus].Contention) {
			found[cpus] = t
		}
	}
	if len(found) == 0 {
		found[cmp.Or(pin.Of(w.Active[0]), pin.Union())] = w.Active[0]
	}
	return found
}

type watch struct {
	observe.Snapshot
	priorities Priorities
	known      map[int]float64 // by TID
}

// excessWait is what a pool waits because of its pin. Threads that wake each other always wait a little, and only
// some of them are sampled. While the pinned CPUs have room, only a burst can be the pin's fault, so more is asked.
func (h watch) excessWait(w *observe.Workload, cpus cpuset.Set) float64 {
	const doubt = 2
	if h.hasRoom(cpus) {
		return (w.Contention - doubt*w.UsualContention - severeWait) / doubt
	}
	return w.Contention - min(w.UsualContention, severeWait)
}

// hasRoom reports whether the domains of the CPUs had half a CPU idle.
func (h watch) hasRoom(cpus cpuset.Set) bool {
	idle := 0.0
	for i, d := range h.Machine.Domains {
		if cpus.Covers(d.CPUs) {
			idle += float64(len(d.CPUs.List())) - h.Busy[i]
		}
	}
	return idle >= 0.5
}

// betterUse says what the CPUs that the pin keeps a waiting thread from are doing, if the scheduler would
// have given them to it. It is "" if they run work of its own priority.
func (h watch) betterUse(w *observe.Workload, waiting *observe.Thread, pin cpuset.Set) string {
	const (
		noticeable = 0.2  // CPUs
		lower      = 0.85 // one step of nice is 0.8
		mostAsked  = 64   // reading a priority takes about 0.1 ms
	)
	outside := w.Allowed.Minus(pin)
	idle, beyond := 0.0, make([]bool, len(h.Busy))
	for i, d := range h.Machine.Domains {
		if beyond[i] = !d.CPUs.And(outside).Empty(); beyond[i] {
			idle += max(float64(len(d.CPUs.List()))-h.Busy[i], 0)
		}
	}
	if idle >= noticeable {
		return "its threads waited for a CPU while others were idle"
	}
	if w.Policy.Pin == config.PinAuto && !h.hasRoom(pin) {
		return "its threads waited for a CPU on a host with none to spare"
	}
	own, yielded := h.priority(waiting.Process.PID, waiting.TID), 0.0
	running := slices.DeleteFunc(slices.Clone(h.Running), func(t *observe.Thread) bool { return !outside.Has(t.CPU) })
	slices.SortStableFunc(running, func(a, b *observe.Thread) int { return cmp.Compare(b.Share, a.Share) })
	for _, t := range running[:min(len(running), mostAsked)] {
		if h.priority(t.Process.PID, t.TID) < lower*own {
			yielded += t.Share
		}
	}
	for _, other := range h.Listed { // pools and short-lived processes have no thread that runs much
		if pid, tid, ok := other.Example(); ok && !other.Steady && other != w && h.priority(pid, tid) < lower*own {
			for i, cpus := range other.Spread {
				if beyond[i] {
					yielded += cpus / (1 + other.Contention)
				}
			}
		}
	}
	if yielded >= noticeable {
		return "its threads waited for a CPU while others ran work of lower priority"
	}
	return ""
}

// priority is that of a normal thread where it cannot be read.
func (h watch) priority(pid, tid int) float64 {
	if _, read := h.known[tid]; !read {
		h.known[tid] = 1
		if priority, ok := h.priorities.Priority(pid, tid); ok {
			h.known[tid] = priority
		}
	}
	return h.known[tid]
}
