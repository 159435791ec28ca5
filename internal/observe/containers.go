package observe

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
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
	Workload // a copy
	at       time.Time
}

// SetContainers takes on all that the runtime knows. It reports whether a container that was managed has
// restarted, and is listed again.
func (o *Observer) SetContainers(all host.Containers) (restarted bool) {
	was, before := o.containers, o.restarts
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
	return o.restarts != before
}

// remember notes how the managed containers run. The tick in which one ends shows only a part of its demand,
// so a fall is believed only once it has lasted.
func (o *Observer) remember(managed []*Workload) {
	const fall = 0.9
	for _, w := range managed {
		if w.Container == nil || !w.HasRates || o.families[w.key][0] != w {
			continue
		}
		line := lineage{w.Container.FullName(), w.key.rule}
		if last := o.predecessors[line]; last == nil || w.Demand >= fall*last.Demand || o.sampled.Sub(last.at) > quietTicks*o.settings.Interval {
			o.predecessors[line] = &predecessor{*w, o.sampled}
		}
	}
	maps.DeleteFunc(o.predecessors, func(_ lineage, last *predecessor) bool { return o.sampled.Sub(last.at) > restartMemory })
}

// succeed lists the new workload of a restarted container with the figures of the old one, until it has its own.
func (o *Observer) succeed(w *Workload, first host.Thread) {
	if w.Container == nil {
		return
	}
	last := o.predecessors[lineage{w.Container.FullName(), w.key.rule}]
	if last == nil || last.Container.ID == w.Container.ID || len(last.Home) != len(o.machine.Domains) {
		return
	}
	for _, p := range last.Processes() { // the old workload gives up the name
		if !o.host.Exists(p.PID) {
			o.dropProcess(p)
		}
	}
	w.Program, w.Command = last.Program, last.Command
	w.CPUs, w.Demand, w.Rates, w.HasRates = last.CPUs, last.Demand, last.Rates, true
	const oneThread = 1.1 // CPUs, with the error of measuring them
	spread := last.Spread
	if domain := o.domain(first.CPU); domain != NoDomain && w.Demand <= oneThread {
		spread = o.perDomain()
		spread[domain] = 1
	}
	w.Spread, w.Home, w.Fetch = scaled(spread, w.Demand), scaled(spread, w.Demand), scaled(spread, Sum(last.Fetch))
	// Runtimes size their pools by the affinity that they start with.
	w.Allowed, w.PinObstacle = first.Allowed, "it has only just started"
	w.Listed, w.active, o.live[w] = true, 1, true
	o.restarts++
}

// grantAskedWays lets annotations guarantee half of a cache in all, since the scheduler may put all of those
// pods on one. The oldest workloads come first.
func (o *Observer) grantAskedWays(managed []*Workload) {
	left := o.machine.Ways / 2
	for _, w := range managed {
		if asked := w.Policy.AskedWays; asked > 0 {
			w.Policy.MinWays = min(asked, left)
			left -= w.Policy.MinWays
		}
	}
}

// Unit is the container, service or virtual machine that the workload belongs to, or "".
func (w *Workload) Unit() string { return cmp.Or(w.key.container, Unit(w.Cgroup)) }
