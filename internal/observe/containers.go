package observe

import (
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// restartMemory is twice the longest that the kubelet waits before it restarts a container.
const restartMemory = 10 * time.Minute

// lineage is what the workloads of a container have in common with those that follow its restart.
type lineage struct {
	container string
	rule      int
}

// predecessor is how a container's workload ran while it was managed.
type predecessor struct {
	model.Workload
	processes []*process
	at        time.Time
}

// SetContainers takes on all that the runtime knows. A container that was managed and has restarted is listed at once.
func (o *Observer) SetContainers(all host.Containers) {
	was := o.containers
	o.containers = all
	for _, p := range sortedProcesses(o.processes) {
		if c := all.Of(p.Cgroup); c != nil && c != p.Container && p.workload != nil {
			p.Container = c
			o.classify(p)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(all)) {
		if c := all[id]; was != nil && was[id] == nil && c.PID > 0 {
			o.inspect(c.PID, c.PID)
		}
	}
}

// remember notes how the managed containers run. The tick in which one ends shows only a part of its demand,
// so a fall is believed only once it has lasted.
func (o *Observer) remember(managed []*workload) {
	const fall = 0.9
	for _, w := range managed {
		if w.Container == nil || !w.HasRates || o.families[w.key][0] != w {
			continue
		}
		line := lineage{w.Container.FullName(), w.key.rule}
		if last := o.predecessors[line]; last == nil || w.Demand >= fall*last.Demand || o.sampled.Sub(last.at) > quietTicks*o.settings.Interval {
			o.predecessors[line] = &predecessor{w.Workload, w.memberProcesses(), o.sampled}
		}
	}
	maps.DeleteFunc(o.predecessors, func(_ lineage, last *predecessor) bool { return o.sampled.Sub(last.at) > restartMemory })
}

// succeed lists the new workload of a restarted container with the figures of the old one, until it has its own.
func (o *Observer) succeed(w *workload, first host.Thread) {
	if w.Container == nil {
		return
	}
	last := o.predecessors[lineage{w.Container.FullName(), w.key.rule}]
	if last == nil || last.Container.ID == w.Container.ID || len(last.Home) != len(o.machine.Domains) {
		return
	}
	for _, p := range last.processes { // The old workload gives up the name.
		if p.workload != nil && !o.host.Exists(p.PID) {
			o.dropProcess(p)
		}
	}
	w.Program, w.Command = last.Program, last.Command
	w.CPUs, w.Demand, w.Rates, w.HasRates = last.CPUs, last.Demand, last.Rates, true
	const oneThread = 1.1 // CPUs, with the error of measuring them
	spread := last.Spread
	if domain := o.domain(first.CPU); domain != model.NoDomain && w.Demand <= oneThread {
		spread = o.perDomain()
		spread[domain] = 1
	}
	w.Spread, w.Home, w.Fetch = model.Scaled(spread, w.Demand), model.Scaled(spread, w.Demand), model.Scaled(spread, model.Sum(last.Fetch))
	o.listAtOnce(w, first)
}
