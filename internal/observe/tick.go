package observe

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

const (
	// MaxManaged bounds the time that a plan takes to a few tenths of a second.
	MaxManaged = 256

	// candidateShare of a CPU makes a workload worth a look. It is below any busy_share, because on a
	// crowded host a busy thread gets far less than it wants.
	candidateShare = 0.04
	quietTicks     = 3 // without any CPU time to speak of, after which a workload is no longer listed
	// steadyDemand is what a thread wants if it seldom sleeps, so that the scheduler leaves it where it is.
	steadyDemand = 0.8
	// forkMemory is how long a process counts as one that starts children.
	forkMemory = 10 * time.Minute
)

// Snapshot is the host as of one tick. Slices of figures are by domain index.
type Snapshot struct {
	At        time.Time
	Machine   host.Machine
	Listed    []*Workload // oldest first
	Managed   []*Workload
	Busy      []float64 // CPUs that were not idle
	Running   []*Thread // the threads that got a noticeable share of a CPU
	Disturbed bool      // an experiment ran in this tick
	Surplus   int       // workloads left unmanaged because of MaxManaged
}

// Due reports how long it is until the next tick.
func (o *Observer) Due() time.Duration { return o.ticked.Add(o.settings.Interval).Sub(o.host.Now()) }

// Tick sums up the windows since the last one. It notices arrivals and exits, and splits and merges workloads.
func (o *Observer) Tick() Snapshot {
	length := max(o.sampled.Sub(o.ticked), time.Nanosecond)
	o.ticked, o.ticks, o.inspections = o.sampled, o.ticks+1, maxInspections
	s := Snapshot{At: o.sampled, Disturbed: o.disturbed, Busy: o.perDomain()}
	for domain, busy := range o.busyTime {
		s.Busy[domain] = busy.Seconds() / length.Seconds()
	}
	for _, w := range Sorted(o.live) {
		if w.tick.Time.Seconds() >= candidateShare*length.Seconds() && w != o.exited && !w.Gone {
			o.tickWaits(w, length)
		}
	}
	busy := o.measureThreads(length, &s)
	active := slices.DeleteFunc(slices.Clone(o.ranProcesses), func(p *Process) bool {
		if p.tick.Time.Seconds() < candidateShare*length.Seconds() && len(p.split) == 0 && (p.workload == nil || !p.workload.Listed || p.workload.Steady) {
			return true
		}
		p.ticks++
		return false
	})
	o.refresh(active, busy)
	o.forgetExited()
	o.adoptPending()
	o.splitMembers(length)
	o.measureWorkloads(length, busy, active, s.Busy)
	o.mergeWorkloads()
	o.reset()
	s = o.list(s)
	o.remember(s.Managed)
	return s
}

// Relist is the snapshot with the present machine and rules.
func (o *Observer) Relist(s Snapshot) Snapshot {
	if len(s.Busy) != len(o.machine.Domains) {
		s.Busy, s.Running = o.perDomain(), nil
	}
	return o.list(s)
}

// smoothed halves the weight of the past at each tick.
func smoothed(old, now float64) float64 { return (old + now) / 2 }

// isBusy has hysteresis, and allows for the error of a reading at the threshold.
func (o *Observer) isBusy(was bool, demand float64) bool {
	return demand >= 0.98*o.settings.BusyShare || was && demand >= o.settings.BusyShare/2
}

// measureThreads returns the busy ones.
func (o *Observer) measureThreads(length time.Duration, s *Snapshot) (busy []*Thread) {
	for w := range o.live {
		for _, t := range w.Busy {
			if t.lastTick != o.ticks && t.busy {
				if t.lastTick, o.ranThreads = o.ticks, append(o.ranThreads, t); !o.host.Exists(t.TID) {
					o.dropThread(t)
				}
			}
		}
	}
	for _, t := range o.ranThreads {
		t.Share = min(t.tick.Time.Seconds()/length.Seconds(), 1)
		if t.Share < candidateShare && !t.busy || o.threads[t.TID] != t {
			t.Demand, t.ticks = t.Share, 0
			continue
		}
		t.Contention = t.contention()
		demand := min(t.Share*(1+t.Contention), 1)
		if t.ticks++; t.ticks > 2 {
			demand = smoothed(t.Demand, demand)
		}
		t.Demand, t.busy = demand, o.isBusy(t.busy, demand)
		t.Rates, t.HasRates = t.tick.Rates()
		if s.Running = append(s.Running, t); t.busy {
			busy = append(busy, t)
		}
	}
	return busy
}

func (o *Observer) measureWorkloads(length time.Duration, busy []*Thread, active []*Process, load []float64) {
	busyOf, activeOf := map[*Workload][]*Thread{}, map[*Workload][]*Process{}
	slices.SortFunc(busy, func(a, b *Thread) int { return cmp.Compare(a.TID, b.TID) })
	for _, t := range busy {
		if t.busy {
			busyOf[t.Workload()], o.live[t.Workload()] = append(busyOf[t.Workload()], t), true
		}
	}
	for _, p := range active {
		activeOf[p.workload] = append(activeOf[p.workload], p)
	}
	for _, w := range Sorted(o.live) {
		if w == o.exited || w.Gone {
			continue
		}
		w.CPUs = w.tick.Time.Seconds() / length.Seconds()
		if w.active, w.quiet = w.active+1, w.quiet+1; w.CPUs < candidateShare {
			w.active = 0
		} else {
			w.quiet = 0
		}
		if w.active == 0 && !w.Listed {
			w.Busy, w.changed = nil, 0
			continue
		}
		w.measure(busyOf[w], o.crowding(w, load))
		was := w.Spread
		if w.locate(length, len(o.machine.Domains)); o.displaced && w.Listed && Sum(was) > 0 {
			w.Spread = scaled(was, w.Demand)
		}
		o.describe(w, activeOf[w])
		o.review(w)
	}
}

// review lists a workload that has become busy, or unlists one that no longer is. Moving a thread to or from
// a class takes about 50 µs on a slow core, so a workload of thousands must have changed for longer.
func (o *Observer) review(w *Workload) {
	const threadsPerTickToList, threadsPerTickToUnlist = 1000, 100
	busy := (w.Listed && w.quiet < quietTicks || w.active > 1) && o.isBusy(w.Listed, w.Demand)
	if w.changed++; busy == w.Listed {
		w.changed = 0
	}
	switch {
	case w.Listed && (busy || w.changed <= w.ThreadCount()/threadsPerTickToUnlist):
		w.Demand = max(w.Demand, candidateShare)
	case busy && w.changed > w.ThreadCount()/threadsPerTickToList:
		w.Listed, w.changed = true, 0
	default:
		o.unlist(w)
	}
}

// crowding is 1 if the domains where the workload runs are full, and 0 if they have CPUs to spare.
// Only in the first case is the time that a pool waits a sign that it wants more.
func (o *Observer) crowding(w *Workload, load []float64) (crowding float64) {
	const spare, full = 0.85, 0.97
	for domain, d := range o.machine.Domains {
		if ran := w.tick.On(domain).Time; ran > 0 {
			fullness := (load[domain]/float64(len(d.CPUs.List())) - spare) / (full - spare)
			crowding += min(max(fullness, 0), 1) * ran.Seconds() / w.tick.Time.Seconds()
		}
	}
	return crowding
}

func (w *Workload) measure(busy []*Thread, crowding float64) {
	demand, steady := w.CPUs*(1+crowding*w.Contention), 0.0
	for _, t := range busy {
		if t.Demand >= steadyDemand || w.Steady && t.Demand >= steadyDemand*steadyDemand {
			steady += t.Demand
		}
	}
	if w.Steady = steady > 0 && steady >= steadyDemand*demand; w.Steady {
		demand = 0
		for _, t := range busy {
			demand += t.Demand
		}
	} else if w.Listed {
		demand = smoothed(w.Demand, demand)
	}
	w.Busy, w.Demand = busy, demand
	w.Active = slices.DeleteFunc(slices.Concat(busy, w.recent), func(t *Thread) bool { return t.Workload() != w })
	slices.SortFunc(w.Active, func(a, b *Thread) int { return cmp.Compare(a.TID, b.TID) })
	w.Active = slices.Compact(w.Active)
	w.Rates, w.HasRates = w.tick.Rates()
}

// locate goes by where steady threads are now, and for any others by where they have run of late.
func (w *Workload) locate(length time.Duration, domains int) {
	spread, home, ran := make([]float64, domains), make([]float64, domains), make([]float64, domains)
	w.Fetch = make([]float64, domains)
	for domain := range domains {
		w.Fetch[domain], ran[domain] = w.tick.On(domain).Fetched()/length.Seconds(), w.tick.On(domain).Time.Seconds()
	}
	if w.Steady || Sum(ran) == 0 {
		for _, t := range w.Busy {
			if t.Domain != NoDomain && t.Home != NoDomain {
				spread[t.Domain], home[t.Home] = spread[t.Domain]+t.Demand, home[t.Home]+t.Demand
			}
		}
	} else {
		spread = scaled(ran, w.Demand)
		for domain, was := range scaled(w.Spread, w.Demand) {
			spread[domain] = smoothed(was, spread[domain])
		}
		if spread, home = scaled(spread, w.Demand), scaled(w.homeTime, w.Demand); Sum(home) == 0 {
			home = spread
		}
	}
	const homeMemory = 8 // seconds
	if Sum(w.homeTime) > homeMemory*w.Demand {
		w.homeTime = scaled(w.homeTime, homeMemory*w.Demand)
	}
	if Sum(spread) > 0 || len(w.Spread) != domains || w.CPUs >= candidateShare {
		w.Spread, w.Home = spread, home
	}
}

// describe takes from the members that do the work what limits the pins, and what to call the workload.
func (o *Observer) describe(w *Workload, active []*Process) {
	w.Allowed, w.Nodes, w.PinObstacle, w.Forks = cpuset.All(), cpuset.All(), "", false
	if w.Steady {
		active = nil
	}
	for _, t := range w.Busy {
		active, w.Allowed = append(active, t.Process), w.Allowed.And(t.Allowed)
	}
	for _, t := range w.recent {
		if t.own == w && !w.Steady {
			active = append(active, t.Process)
		}
	}
	for _, p := range active {
		if !w.Steady {
			w.Allowed = w.Allowed.And(p.Allowed)
		}
		w.PinObstacle, w.Nodes = cmp.Or(w.PinObstacle, p.obstacle), w.Nodes.And(p.nodes)
		w.Forks = w.Forks || !p.forked.IsZero() && o.sampled.Sub(p.forked) < forkMemory
	}
	if len(active) > 0 && !slices.ContainsFunc(active, func(p *Process) bool { return p.Process == w.Command }) {
		busiest := slices.MaxFunc(active, func(a, b *Process) int { return cmp.Compare(a.tick.Time, b.tick.Time) })
		w.Command, w.Program = busiest.Process, busiest.Program
	}
}

func (o *Observer) reset() {
	for _, t := range o.ranThreads {
		t.tick, t.waits.tickRan, t.waits.tickWaited = host.Counts{}, 0, 0
	}
	for _, p := range o.ranProcesses {
		p.tick = host.Counts{}
	}
	for w := range o.live {
		if w.tick, w.recent = (Activity{}), nil; !w.Listed && w.active == 0 || w.Gone {
			delete(o.live, w)
		}
	}
	clear(o.busyTime)
	clear(o.ranThreads)
	clear(o.ranProcesses)
	o.ranThreads, o.ranProcesses, o.disturbed, o.displaced = o.ranThreads[:0], o.ranProcesses[:0], false, false
}

func (o *Observer) unlist(w *Workload) {
	if w.Managed() {
		o.generation++
	}
	if w.Listed {
		w.changed = 0
	}
	if w.Listed = false; o.names[w.Name] == w {
		delete(o.names, w.Name)
	}
}

// list decides which of the listed workloads are managed.
func (o *Observer) list(s Snapshot) Snapshot {
	const incumbency = 1.25 // keeps two workloads of about equal demand from taking turns
	claims := map[*Workload]float64{}
	s.Machine, s.Listed, s.Managed, s.Surplus = o.machine, slices.DeleteFunc(Sorted(o.live), func(w *Workload) bool { return !w.Listed }), nil, 0
	for _, w := range s.Listed {
		if claims[w] = w.Demand; w.Managed() && o.names[w.Name] == w {
			claims[w] *= incumbency
		}
	}
	managed := 0
	for _, w := range slices.SortedStableFunc(slices.Values(s.Listed), func(a, b *Workload) int { return cmp.Compare(claims[b], claims[a]) }) {
		why := w.whyUnmanaged()
		if why == "" {
			if managed++; managed > MaxManaged {
				why, s.Surplus = fmt.Sprintf("only the %d most active workloads are managed", MaxManaged), s.Surplus+1
			}
		}
		if why != w.Unmanaged || o.names[w.Name] != w {
			o.generation++
		}
		w.Unmanaged = why
		o.name(w)
	}
	s.Managed = slices.DeleteFunc(slices.Clone(s.Listed), func(w *Workload) bool { return !w.Managed() })
	o.grantAskedWays(s.Managed)
	return s
}

func (w *Workload) whyUnmanaged() string {
	switch {
	case w.key.excluded != "":
		return w.key.excluded
	case w.Policy.Ignore:
		return fmt.Sprintf("rule %d ignores it", w.Policy.Rule)
	case w.Policy.OptedOut:
		return "its pod has the annotation " + host.AnnotationPrefix + "ignore"
	case Sum(w.Spread) == 0:
		return "its cache has no way that cachepartd may use"
	}
	return ""
}

// UnusedRules lists, counted from 1, the rules that no process has matched. It is empty until all have been read.
func (o *Observer) UnusedRules() (rules []int) {
	for _, since := range o.pending {
		if since.IsZero() {
			return nil
		}
	}
	for i, matched := range o.matched {
		if !matched {
			rules = append(rules, i+1)
		}
	}
	return rules
}

// Sum adds up figures by domain.
func Sum(values []float64) (sum float64) {
	for _, value := range values {
		sum += value
	}
	return sum
}

// ByPresence lists the domains, that with most of the spread first.
func ByPresence(spread []float64) []int {
	domains := make([]int, len(spread))
	for i := range domains {
		domains[i] = i
	}
	slices.SortStableFunc(domains, func(a, b int) int { return cmp.Compare(spread[b], spread[a]) })
	return domains
}

// scaled returns values in the same proportions that add up to total, or zeros.
func scaled(values []float64, total float64) []float64 {
	result, sum := make([]float64, len(values)), Sum(values)
	for i, value := range values {
		if sum > 0 {
			result[i] = value * total / sum
		}
	}
	return result
}
