package observe

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Snapshot is the last tick's, with the present machine, rules and members.
func (o *Observer) Snapshot() model.Snapshot {
	if o.stale || o.last.Membership != o.generation {
		o.list()
	}
	return o.last
}

// list decides which of the listed workloads are managed, and returns those. It brings the snapshot up to date.
func (o *Observer) list() []*workload {
	listed := slices.DeleteFunc(oldestFirst(o.live), func(w *workload) bool { return !w.listed })
	division := o.divide()
	surplus := o.chooseManaged(listed)
	managed := slices.DeleteFunc(slices.Clone(listed), func(w *workload) bool { return !w.managed() })
	o.grantAskedWays(managed, division.PodWays)

	s := o.last
	s.Machine, s.Surplus, s.UnusedRules, s.Membership = division.Left, surplus, o.unusedRules(), o.generation
	s.Fixed, s.Strays, s.Guarantees = division.Classes, o.strays, division.Guarantees
	s.Crowded = surplus > 0 || o.sampled.Sub(o.crowdedAt) < loadMemory
	if len(s.Busy) != len(o.machine.Domains) {
		s.Busy, s.Running = o.perDomain(), nil
	}
	s.Workloads = make([]model.Workload, len(listed))
	for i, w := range listed {
		s.Workloads[i] = o.export(w)
	}
	o.last, o.stale = s, false
	return managed
}

// chooseManaged names the workloads, and returns how many are left unmanaged because there are too many.
// Those with a guarantee come first.
func (o *Observer) chooseManaged(listed []*workload) (surplus int) {
	const incumbency = 1.25 // This keeps two workloads of about equal demand from taking turns.
	claim := func(w *workload) float64 {
		switch {
		case w.Policy.MinWays > 0:
			return math.Inf(1)
		case w.managed() && o.names[w.Name] == w:
			return incumbency * w.Demand
		}
		return w.Demand
	}
	managed := 0
	for _, w := range slices.SortedStableFunc(slices.Values(listed), func(a, b *workload) int { return cmp.Compare(claim(b), claim(a)) }) {
		w.Reserved = !w.Foreign && o.reserves(w.Owner)
		why := w.whyUnmanaged()
		switch {
		case why != "":
		case managed < model.MaxManaged:
			managed++
		default:
			why = fmt.Sprintf("only the %d most active workloads are managed", model.MaxManaged)
			surplus++
		}
		if why != w.Unmanaged || o.names[w.Name] != w {
			o.generation++
		}
		w.Unmanaged = why
		o.name(w)
	}
	return surplus
}

func (w *workload) whyUnmanaged() string {
	switch {
	case w.key.excluded != "":
		return w.key.excluded
	case w.Reserved:
		return fmt.Sprintf("it has the ways that %v reserves", w.Owner)
	case w.Policy.Ignore:
		return fmt.Sprintf("rule %d ignores it", w.Policy.Rule)
	case w.Policy.OptedOut:
		return "its pod has the annotation " + host.AnnotationPrefix + "ignore"
	case model.Sum(w.Spread) == 0:
		return "its cache has no way that cachepartd may use"
	}
	return ""
}

func (o *Observer) unlist(w *workload) {
	if w.listed {
		o.generation++
	}
	w.listed, w.Quiet, w.relisting = false, false, w.relisting.Quiet()
	if o.names[w.Name] == w {
		delete(o.names, w.Name)
	}
}

func (o *Observer) unusedRules() []int {
	var rules []int
	for i, matched := range o.matched {
		if !matched {
			rules = append(rules, i+1)
		}
	}
	if rules == nil {
		return nil
	}
	for _, first := range o.pending {
		if first.ended.IsZero() { // A process that was there at the start has yet to be read.
			return nil
		}
	}
	return rules
}

// export copies a workload's figures and members.
func (o *Observer) export(w *workload) model.Workload {
	out := w.Workload
	out.Busy, out.Active = o.exportThreads(w, w.busyThreads), o.exportThreads(w, w.activeThreads)
	out.Members = o.exportMembers(w)
	switch {
	case len(w.young) > 0:
		youngest := w.young[len(w.young)-1]
		out.Worker = host.ThreadID{PID: youngest[0], TID: youngest[1]}
	case len(out.Active) > 0:
		out.Worker = host.ThreadID{PID: out.Active[0].Process.PID, TID: out.Active[0].TID}
	}
	return out
}

func (o *Observer) exportMembers(w *workload) model.Members {
	members := model.Members{Split: o.exportThreads(w, w.splitThreads()), Threads: w.threadCount()}
	for _, p := range w.memberProcesses() {
		members.Processes = append(members.Processes, p.Leader)
		for _, t := range p.split {
			members.Outsiders = append(members.Outsiders, t.ThreadRef)
		}
	}
	return members
}

// exportThreads leaves out those that have exited, or have joined another workload, since the tick.
func (o *Observer) exportThreads(w *workload, threads []*thread) []model.Thread {
	out := make([]model.Thread, 0, len(threads))
	for _, t := range threads {
		if t.workload() == w && o.threads[t.TID] == t {
			out = append(out, t.Thread)
		}
	}
	return out
}
