package verify

import (
	"cmp"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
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

// Stall is a pin that made threads wait for no good reason, in one tick.
type Stall struct {
	Wait   float64 // for each unit run
	Reason string
}

// Stalls looks at each pinned workload in the snapshot's tick. It reads priorities only where a thread has waited.
func Stalls(s model.Snapshot, grants model.Grants, priorities Priorities) map[model.WorkloadID]Stall {
	stalls, h := map[model.WorkloadID]Stall{}, watch{s, priorities, map[int]float64{}}
	for _, id := range grants.Pinned() {
		w, listed := s.Workload(id)
		if !listed || !w.Managed() || len(w.Active) == 0 {
			continue
		}
		for cpus, thread := range waiters(w, grants.Of[id].Pin) {
			wait := thread.Contention
			if !w.Steady {
				wait = h.excessWait(w, cpus)
			}
			if wait < max(mildWait, stalls[id].Wait) {
				continue
			}
			if reason := h.betterUse(w, thread, cpus); reason != "" {
				stalls[id] = Stall{wait, reason}
			}
		}
	}
	return stalls
}

// PinWatch follows the stalls from tick to tick. The zero value has seen none.
type PinWatch struct {
	of map[model.WorkloadID]model.Detector
}

// After takes in one tick, and returns the workloads whose pins do harm. Threads that a comparison has just moved
// wait a little until the scheduler has made room, so in such a tick a severe wait counts as a mild one, and a mild
// one not at all.
func (p PinWatch) After(stalls map[model.WorkloadID]Stall, compared bool) (PinWatch, []model.WorkloadID) {
	next := PinWatch{map[model.WorkloadID]model.Detector{}}
	var harmed []model.WorkloadID
	for _, id := range model.IDs(stalls) {
		severe, weight := stalls[id].Wait >= severeWait, 0.5
		switch {
		case severe && !compared:
			weight = 1
		case compared && !severe:
			weight = 0
		}
		next.of[id] = p.of[id].Count(true, weight)
		if next.of[id].Fired() {
			harmed = append(harmed, id)
		}
	}
	return next, harmed
}

// waiters gives, for each set of pinned CPUs, the thread that waits most there. The pins of a pool are all alike.
func waiters(w model.Workload, pin model.Pin) map[cpuset.Set]model.Thread {
	found := map[cpuset.Set]model.Thread{}
	for _, t := range w.Busy {
		cpus, pinned := pin.Threads[t.ThreadRef]
		if worst, known := found[cpus]; pinned && w.Steady && t.Share > 0 && (!known || t.Contention > worst.Contention) {
			found[cpus] = t
		}
	}
	if len(found) == 0 {
		found[cmp.Or(pin.Of(w.Active[0].ThreadRef), pin.Union())] = w.Active[0]
	}
	return found
}

type watch struct {
	model.Snapshot
	priorities Priorities
	known      map[int]float64 // by TID
}

// excessWait is what a pool waits because of its pin. Threads that wake each other always wait a little, and only
// some of them are sampled. While the pinned CPUs have room, only a burst can be the pin's fault, so more is asked.
func (h watch) excessWait(w model.Workload, cpus cpuset.Set) float64 {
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
func (h watch) betterUse(w model.Workload, waiting model.Thread, pin cpuset.Set) string {
	const (
		noticeable = 0.2  // CPUs
		lower      = 0.85 // one step of nice is 0.8
		mostAsked  = 64   // reading a priority takes about 0.1 ms
	)
	outside := w.Allowed.Minus(pin)
	idle, beyond := 0.0, make([]bool, len(h.Busy))
	for i, d := range h.Machine.Domains {
		beyond[i] = !d.CPUs.And(outside).Empty()
		if beyond[i] {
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
	running := slices.DeleteFunc(slices.Clone(h.Running), func(t model.Thread) bool { return !outside.Has(t.CPU) })
	slices.SortStableFunc(running, func(a, b model.Thread) int { return cmp.Compare(b.Share, a.Share) })
	for _, t := range running[:min(len(running), mostAsked)] {
		if h.priority(t.Process.PID, t.TID) < lower*own {
			yielded += t.Share
		}
	}
	for _, other := range h.Workloads { // Pools and short-lived processes have no thread that runs much.
		if other.Steady || other.ID == w.ID || other.Worker.TID == 0 || h.priority(other.Worker.PID, other.Worker.TID) >= lower*own {
			continue
		}
		for i, cpus := range other.Spread {
			if beyond[i] {
				yielded += cpus / (1 + other.Contention)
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
