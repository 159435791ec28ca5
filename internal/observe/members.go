package observe

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// An inspection reads about eight files of procfs, in 0.2 ms on a slow core. These bounds for one tick
	// keep a burst of new processes to 5% of a CPU, and routine reading to under 1%.
	maxInspections     = 256
	pendingInspections = 32
	refreshes          = 3
	// refreshAfter is how soon a change to a busy member's affinity, group or user is noticed.
	refreshAfter = 4 * time.Second
	// forgetAfter is the idle ticks after which a thread's record is dropped.
	forgetAfter = 64
)

// memberOf gives the lasting process that a sample counts for, or nil. The thread is nil for a short-lived process.
func (o *Observer) memberOf(s *host.Sample, now time.Time) (*process, *thread) {
	t := o.threads[s.TID]
	if t != nil && t.process.PID == s.PID && t.comm == s.Comm && t.cgroup == s.Cgroup && (s.Born == 0 || s.Born == t.process.born) {
		return t.process, t
	}
	p := o.processes[s.PID]
	if s.Young && (p == nil || s.Born != p.born) {
		if other := o.countsWith(s); other != nil && !o.changesClass(s, other) {
			o.notePending(s, now)
			return other, nil
		}
	}
	if p == nil || t != nil || s.Born != 0 && s.Born != p.born { // an exec, a new cgroup, or a reused id
		if p = o.inspect(s.PID, s.TID); p == nil {
			return o.processes[s.Ancestor], nil
		}
		o.noteStray(s, p)
	}
	if t = o.threads[s.TID]; t != nil && t.process != p {
		o.dropThread(t)
		t = nil
	}
	if t == nil {
		t = newThread(p, s.TID)
		o.threads[s.TID], p.threads[s.TID] = t, t
	}
	p.born, t.comm, t.cgroup = cmp.Or(s.Born, p.born), s.Comm, s.Cgroup
	if s.Cgroup != 0 && (p.cgroup == 0 || s.TID == s.PID) {
		o.leaveCgroup(p)
		p.cgroup, o.byCgroup[s.Cgroup] = s.Cgroup, p
	}
	if t.Name = cmp.Or(s.Comm.String(), t.Name); o.rulesNameThreads {
		o.classifyThread(t)
	}
	return p, t
}

// notePending has a short-lived process read once it has lasted.
func (o *Observer) notePending(s *host.Sample, now time.Time) {
	young, known := o.pending[s.PID]
	if !known {
		young = unread{began: o.windowBegan, ended: now}
	}
	young.comm, young.cgroup = s.Comm, s.Cgroup
	o.pending[s.PID] = young
}

// countsWith is a short-lived process's ancestor, or else another process of its cgroup, or nil.
func (o *Observer) countsWith(s *host.Sample) *process {
	ancestor := o.processes[s.Ancestor]
	if ancestor == nil {
		ancestor = o.inspect(s.Ancestor, s.Ancestor)
	}
	if ancestor != nil {
		if ancestor.forked = o.sampled; ancestor.cgroup == 0 || ancestor.cgroup == s.Cgroup {
			return ancestor
		}
	}
	return o.byCgroup[s.Cgroup]
}

// inspect reads a process, through the given thread if its first one has exited. It is nil if the process is gone.
func (o *Observer) inspect(pid, tid int) *process {
	p := o.processes[pid]
	if o.inspections <= 0 {
		return p
	}
	o.inspections--
	found, ok := o.host.Inspect(pid, pid)
	if !ok && tid != pid {
		found, ok = o.host.Inspect(pid, tid)
	}
	if p != nil && (!ok || p.Leader != found.Leader) {
		o.dropProcess(p)
		p = nil
	}
	if !ok {
		return nil
	}
	found = o.identified(found)
	if p == nil {
		p = &process{threads: map[int]*thread{}, lastTick: o.ticks, began: o.beginningOf(pid)}
		o.processes[pid] = p
	}
	if found.Container == nil && found.Cgroup == p.Cgroup {
		found.Container = p.Container // the runtime may report a stop before the last process has gone
	}
	p.Thread, p.inspected = found, o.sampled
	delete(o.pending, pid)
	o.classify(p)
	return p
}

// unread is a process that has yet to be read. It is zero for one that was there before the daemon.
type unread struct {
	began, ended time.Time // of the window in which it first ran
	comm         host.Comm
	cgroup       uint64
}

// beginningOf is about when a process that is read for the first time began. It is zero for one that was there
// before the daemon.
func (o *Observer) beginningOf(pid int) time.Time {
	if first, known := o.pending[pid]; known {
		return first.began
	}
	return o.windowBegan
}

// inspectThread reads what can set a busy thread apart from its process.
func (o *Observer) inspectThread(t *thread) {
	found, ok := t.process.Thread, true
	if t.TID != found.TID || !t.process.inspected.Equal(o.sampled) {
		found, ok = o.host.Inspect(t.process.PID, t.TID)
	}
	if !ok {
		o.dropThread(t)
		return
	}
	t.Name, t.Allowed, t.excluded, t.inspected = found.Name, found.Allowed, found.Excluded, o.sampled
	o.classifyThread(t)
}

// identity is the thread as a rule sees it.
func (t *thread) identity() host.Thread {
	who := t.process.Thread
	if who.Name = t.Name; !t.inspected.IsZero() {
		who.Excluded = t.excluded
	}
	return who
}

// representative is any member, since all have the same key.
func (w *workload) representative() host.Thread {
	if len(w.busyThreads) > 0 {
		return w.busyThreads[0].identity()
	}
	if processes := w.memberProcesses(); len(processes) > 0 {
		return processes[0].Thread
	}
	return w.splitThreads()[0].identity()
}

// classify moves a process whose key has changed to the oldest workload of its new family.
func (o *Observer) classify(p *process) {
	if k := o.keyOf(p.Thread); p.workload == nil || p.workload.key != k {
		o.moveProcess(p, o.oldest(k, p.Thread, p.began))
	}
	for _, t := range p.threads {
		if t.own != nil || t.busy || o.rulesNameThreads {
			o.classifyThread(t)
		}
	}
}

func (o *Observer) classifyThread(t *thread) {
	if k := o.keyOf(t.identity()); k == t.process.workload.key && t.workload().key != k {
		o.moveThread(t, t.process.workload)
	} else if t.workload().key != k {
		o.moveThread(t, o.oldest(k, t.identity(), t.process.began))
	}
}

func (o *Observer) oldest(k key, who host.Thread, began time.Time) *workload {
	if family := o.families[k]; len(family) > 0 {
		return family[0]
	}
	w := o.newWorkload(k, who, began)
	if k.excluded == "" {
		o.succeed(w, who)
	}
	return w
}

func (o *Observer) newWorkload(k key, who host.Thread, began time.Time) *workload {
	o.lastID++
	w := &workload{key: k, processes: map[int]*process{}, threads: map[int]*thread{}}
	w.Workload = model.Workload{
		ID: o.lastID, Cgroup: k.cgroup, Unit: cmp.Or(k.unit, Unit(k.cgroup)), Container: who.Container,
		Program: who.Program, Command: who.Process, Foreign: k.excluded != "", Began: began,
	}
	o.setPolicy(w, o.settings.PolicyFor(who))
	o.families[k] = append(o.families[k], w)
	return w
}

func (o *Observer) moveProcess(p *process, to *workload) {
	from := p.workload
	if p.workload = to; to != nil {
		to.processes[p.PID] = p
		for _, t := range p.split {
			if t.own == to {
				o.moveThread(t, to)
			}
		}
	}
	if from != nil {
		delete(from.processes, p.PID)
	}
	o.moved(from, to)
}

// moveThread takes nil for a thread that is being dropped.
func (o *Observer) moveThread(t *thread, to *workload) {
	from, p := t.workload(), t.process
	delete(from.threads, t.TID)
	delete(p.split, t.TID)
	if t.own = nil; to != nil && to != p.workload {
		if p.split == nil {
			p.split = map[int]*thread{}
		}
		t.own, to.threads[t.TID], p.split[t.TID] = to, t, t
	}
	o.moved(from, to, p.workload)
}

// moved notes a change of members, and ends a workload that has none left.
func (o *Observer) moved(workloads ...*workload) {
	for _, w := range workloads {
		if w == nil || w.gone {
			continue
		}
		if w.managed() || w.isAllotted() {
			o.generation++
		}
		if w.gone = len(w.processes)+len(w.threads) == 0; w.gone {
			o.unlist(w)
			delete(o.withGuarantees, w)
			if o.families[w.key] = slices.DeleteFunc(o.families[w.key], func(other *workload) bool { return other == w }); len(o.families[w.key]) == 0 {
				delete(o.families, w.key)
			}
		}
	}
}

func (o *Observer) dropThread(t *thread) {
	if t.own != nil {
		o.moveThread(t, nil)
	}
	t.busy = false
	delete(t.process.threads, t.TID)
	if o.threads[t.TID] == t {
		delete(o.threads, t.TID)
	}
}

func (o *Observer) dropProcess(p *process) {
	for _, t := range p.threads {
		o.dropThread(t)
	}
	o.moveProcess(p, nil)
	delete(o.processes, p.PID)
	o.leaveCgroup(p)
}

// leaveCgroup keeps the short-lived processes of a cgroup from counting for a process that has left it.
func (o *Observer) leaveCgroup(p *process) {
	if o.byCgroup[p.cgroup] == p {
		delete(o.byCgroup, p.cgroup)
	}
}

// adoptPending reads the processes that have lasted without running again.
func (o *Observer) adoptPending() {
	left := pendingInspections
	if o.hasAllotments() { // An idle member that is not read in time would lose the class that it inherited.
		left = o.inspections
	}
	for _, pid := range slices.Sorted(maps.Keys(o.pending)) {
		switch {
		case !o.host.Exists(pid):
		case o.sampled.Sub(o.pending[pid].ended) < host.ShortLived || left == 0:
			continue
		default:
			left--
			o.inspect(pid, pid)
		}
		delete(o.pending, pid)
	}
}

// forgetExited asks ever more seldom whether an idle process still exists.
func (o *Observer) forgetExited() {
	for _, p := range o.processes {
		if idle := o.ticks - p.lastTick; idle > 0 && (idle&(idle-1) == 0 || idle%forgetAfter == 0) && !o.host.Exists(p.PID) {
			o.dropProcess(p)
		}
	}
	if o.ticks%forgetAfter != 0 {
		return
	}
	for _, t := range o.threads {
		if o.ticks-t.lastTick > forgetAfter && (t.own == nil || !o.host.Exists(t.TID)) {
			o.dropThread(t)
		}
	}
}

// refresh reads the new busy members again, and a few of those that were read longest ago.
func (o *Observer) refresh(active []*process, busy []*thread) {
	stale := func(at time.Time) bool { return o.sampled.Sub(at) >= refreshAfter }
	slices.SortStableFunc(active, func(a, b *process) int { return a.inspected.Compare(b.inspected) })
	for i, p := range active {
		if p.workload == nil || p.ticks > 1 && !p.inspected.IsZero() && (i >= refreshes || !stale(p.inspected)) {
			continue
		}
		tids := []int{p.TID}
		for tid := range p.threads {
			if tids = append(tids, tid); len(tids) > panel {
				break
			}
		}
		if p.inspected.Equal(o.sampled) || o.inspect(p.PID, tids[len(tids)-1]) == p {
			if p.obstacle = o.host.PinObstacle(p.Leader, tids); o.settings.CrossNode {
				p.nodes = o.host.MemoryNodes(p.PID)
			}
		}
	}
	slices.SortStableFunc(busy, func(a, b *thread) int { return a.inspected.Compare(b.inspected) })
	left := refreshes
	for _, t := range busy {
		switch free := t.TID == t.process.TID && t.process.inspected.Equal(o.sampled); {
		case !t.busy:
		case free || t.inspected.IsZero():
			o.inspectThread(t)
		case left > 0 && stale(t.inspected) && t.TID != t.process.TID:
			left--
			o.inspectThread(t)
		}
	}
}

func sortedProcesses(processes map[int]*process) []*process {
	return slices.SortedFunc(maps.Values(processes), func(a, b *process) int { return cmp.Compare(a.PID, b.PID) })
}
