package observe

import (
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// A reservation or a cap must hold within a tick for every process, however young or quiet. So on a host that has
// any, the observer reads processes that it would otherwise pass over.

// ownerAbove is whose fixed class a new process has inherited.
func (o *Observer) ownerAbove(s *host.Sample) model.Owner {
	if ancestor := o.processes[s.Ancestor]; ancestor != nil {
		return ancestor.workload.Owner
	}
	return model.Owner{}
}

// changesClass reports whether a short-lived process that counts with another belongs in a fixed class that it did
// not inherit, or has inherited one in which it does not belong.
func (o *Observer) changesClass(s *host.Sample, countsWith *process) bool {
	if !o.hasAllotments() || o.inspections <= 0 {
		return false
	}
	likeAncestor := countsWith.PID == s.Ancestor && countsWith.cgroup == s.Cgroup && !o.settings.NamesProcesses()
	last := o.pending[s.PID]
	readBefore := last.comm == s.Comm && last.cgroup == s.Cgroup
	if likeAncestor || readBefore || !o.host.Exists(s.PID) {
		return false
	}
	o.inspections--
	found, ok := o.host.Inspect(s.PID, s.PID)
	if !ok {
		return false
	}
	found = o.identified(found)
	return ownerOf(o.settings.PolicyFor(found), found.Container) != o.ownerAbove(s)
}

// noteStray lists a new process that has inherited a fixed class and belongs in none.
func (o *Observer) noteStray(s *host.Sample, p *process) {
	if s.Young && !p.workload.isAllotted() && o.ownerAbove(s) != (model.Owner{}) && !slices.Contains(o.strays, p.Leader) {
		o.strays = append(slices.Clip(o.strays), p.Leader)
		o.generation++
	}
}

// forgetStrays keeps those that may not have been put back yet.
func (o *Observer) forgetStrays() {
	o.strays = slices.DeleteFunc(slices.Clone(o.strays), func(id host.ThreadID) bool {
		p := o.processes[id.PID]
		return p == nil || p.isSettled(o.settings.Interval)
	})
}

// rereadQuiet notices the changes that no sample shows, such as of a process's user or arguments. Those mostly come
// just after its start. Where only busy threads are counted, it also finds the new processes.
func (o *Observer) rereadQuiet() {
	if !o.hasAllotments() && len(o.withGuarantees) == 0 && !o.settings.HasMinWays() {
		return
	}
	quiet := slices.Clone(o.ranProcesses)
	if o.machine.CountsOnlyBusy {
		for _, pid := range o.host.Processes() {
			if o.processes[pid] == nil {
				o.inspect(pid, pid)
			}
		}
		quiet = slices.Collect(maps.Values(o.processes))
	}
	slices.SortStableFunc(quiet, func(a, b *process) int { return a.inspected.Compare(b.inspected) })
	for i, p := range quiet {
		stale := i < refreshes && o.sampled.Sub(p.inspected) >= refreshAfter
		unsettled := !p.isSettled(o.settings.Interval) && !p.inspected.Equal(o.sampled)
		if p.workload != nil && (stale || unsettled) {
			o.inspect(p.PID, p.TID)
		}
	}
}
