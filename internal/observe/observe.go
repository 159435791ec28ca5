// Package observe is the first stage of the loop: it turns the counts of threads into workloads.
//
// A workload is the threads of one cgroup that run one executable under one rule, or all of a pod's
// container under one rule. A short-lived process counts with its nearest lasting ancestor. A busy member that
// runs unlike the rest becomes a workload of its own.
package observe

import (
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
)

// NoDomain is the index of the domain of a CPU that cachepartd may not use.
const NoDomain = -1

// Observer knows the host's lasting processes, and which workload each belongs to.
type Observer struct {
	host     host.Host
	settings config.Config
	machine  host.Machine
	domainOf []int // by CPU

	processes map[int]*Process
	threads   map[int]*Thread
	byCgroup  map[uint64]*Process // one process of each
	families  map[key][]*Workload // oldest first
	exited    *Workload           // stands for the processes that were gone before they could be read
	pending   map[int]time.Time   // processes to read once they have lasted, and since when they are known
	lastID    int
	matched   []bool // by rule
	names     map[string]*Workload

	containers   host.Containers
	predecessors map[lineage]*predecessor
	restarts     int // of containers that had one

	sampled, ticked time.Time
	ticks           int
	inspections     int // left in this tick
	ranThreads      []*Thread
	ranProcesses    []*Process
	live            map[*Workload]bool // listed, or active in this tick or the last
	busyTime        []time.Duration    // by domain, in this tick
	pinned          map[*Workload]bool
	disturbed       bool // an experiment has run in this tick
	displaced       bool // and it had pins
	generation      int
}

// New returns an observer that needs SetMachine before it can sample.
func New(h host.Host, settings config.Config) *Observer {
	return &Observer{
		host: h, settings: settings, matched: make([]bool, len(settings.Rules)), inspections: maxInspections,
		processes: map[int]*Process{}, threads: map[int]*Thread{}, byCgroup: map[uint64]*Process{}, families: map[key][]*Workload{},
		names: map[string]*Workload{}, live: map[*Workload]bool{}, exited: &Workload{Policy: config.Policy{Weight: 1, MaxLoss: 1}},
		predecessors: map[lineage]*predecessor{},
	}
}

// SetMachine takes on a new description. With other domains, all that was known by domain is void.
func (o *Observer) SetMachine(m host.Machine) {
	same := m.HasCPUsOf(o.machine)
	if o.machine = m; o.pending == nil {
		o.pending, o.sampled, o.ticked = map[int]time.Time{}, o.host.Now(), o.host.Now()
		for _, pid := range o.host.Processes() { // idle ones belong to their workloads too
			o.pending[pid] = time.Time{}
		}
	}
	if same {
		return
	}
	o.domainOf, o.busyTime = nil, make([]time.Duration, len(m.Domains))
	for index, d := range m.Domains {
		for _, cpu := range d.CPUs.List() {
			for len(o.domainOf) <= cpu {
				o.domainOf = append(o.domainOf, NoDomain)
			}
			o.domainOf[cpu] = index
		}
	}
	for _, t := range o.threads {
		t.Domain = o.domain(t.CPU)
		t.Home, t.domain, t.inspected = t.Domain, t.Domain, time.Time{}
	}
	for _, p := range o.processes {
		p.inspected = time.Time{}
	}
	for _, family := range o.families {
		for _, w := range family {
			w.tick.ByDomain, w.homeTime = nil, nil
			w.Spread, w.Home, w.Fetch = o.perDomain(), o.perDomain(), o.perDomain()
		}
	}
}

func (o *Observer) perDomain() []float64 { return make([]float64, len(o.machine.Domains)) }

func (o *Observer) domain(cpu int) int {
	if cpu < len(o.domainOf) {
		return o.domainOf[cpu]
	}
	return NoDomain
}

// Configure applies new settings and rules to every process at once.
func (o *Observer) Configure(settings config.Config) {
	was := o.families
	o.settings, o.matched, o.families = settings, make([]bool, len(settings.Rules)), map[key][]*Workload{}
	// A workload keeps its identity, and so its curve, under the rule that now matches it.
	var all []*Workload
	for _, family := range was {
		all = append(all, family...)
	}
	slices.SortFunc(all, func(a, b *Workload) int { return a.ID - b.ID })
	for _, w := range all {
		w.Policy = settings.PolicyFor(w.representative())
		w.key.rule = w.Policy.Rule
		o.families[w.key] = append(o.families[w.key], w)
	}
	for _, p := range sortedProcesses(o.processes) {
		o.classify(p)
	}
	o.generation++
}

// SetLayout tells which workloads the layout now in force pins, and whether it is an experiment's.
func (o *Observer) SetLayout(pinned map[*Workload]bool, temporary bool) {
	o.pinned, o.disturbed = pinned, o.disturbed || temporary
	o.displaced = o.displaced || temporary && len(pinned) > 0
}

// Generation changes whenever the members of a managed workload do.
func (o *Observer) Generation() int { return o.generation }

// Sample returns what has run since the last call. With waits it also samples the time that the listed
// workloads have waited for a CPU since the last such call or tick.
func (o *Observer) Sample(waits bool) (Window, error) {
	samples, err := o.host.Count()
	now := o.host.Now()
	window := Window{Length: now.Sub(o.sampled), All: map[*Workload]*Activity{}}
	if o.sampled = now; err != nil {
		return window, fmt.Errorf("read the counters: %w", err)
	}
	for w := range o.live {
		w.young, w.asked = w.young[:0], 0
	}
	var times []cpuTime
	for _, young := range []bool{false, true} { // an ancestor's own sample tells its cgroup
		for i := range samples {
			if s := &samples[i]; s.Young == young {
				if w := o.credit(&window, s, now); waits {
					times = append(times, cpuTime{w, s.CPU, s.Time})
				}
			}
		}
	}
	creditSiblings(o.machine, window, times)
	for w, a := range window.All {
		if waits && w.Listed {
			a.Ran, a.Waited = o.sampleWaits(w)
		}
		w.tick.add(a)
		o.live[w] = true
	}
	return window, nil
}

// credit returns the workload that the sample counts for.
func (o *Observer) credit(window *Window, s *host.Sample, now time.Time) *Workload {
	w, domain := o.exited, o.domain(s.CPU)
	if p, t := o.memberOf(s, now); p != nil {
		if w = p.workload; t != nil {
			w = t.Workload()
			o.creditThread(t, s, domain)
		} else if len(w.young) < youngPanel && w.asked < youngAsked {
			w.asked++
			if o.host.Exists(s.TID) {
				w.young = append(w.young, [2]int{s.PID, s.TID})
			}
		}
		if p.lastTick != o.ticks+1 {
			p.lastTick, o.ranProcesses = o.ticks+1, append(o.ranProcesses, p)
		}
		if t == nil || t.own == nil {
			p.tick.Add(s.Counts)
			p.domain = domain
		}
	}
	a := window.activity(w)
	if a.Add(s.Counts); domain == NoDomain {
		return w
	}
	o.busyTime[domain] += s.Time
	if w.Listed || w.active > 0 {
		if a.ByDomain == nil {
			a.ByDomain = make([]host.Counts, len(o.machine.Domains))
		}
		a.ByDomain[domain].Add(s.Counts)
		if w.homeTime == nil {
			w.homeTime = o.perDomain()
		}
		if len(o.pinned) == 0 && !o.displaced {
			w.homeTime[domain] += s.Time.Seconds()
		}
	}
	return w
}

func (o *Observer) creditThread(t *Thread, s *host.Sample, domain int) {
	if t.tick.Add(s.Counts); s.Latest {
		t.CPU, t.Domain, t.domain = s.CPU, domain, domain
		// A thread that slept while it was sent home is still away, so in an experiment only steady ones are believed.
		if len(o.pinned) == 0 && (!o.disturbed || t.Workload().Steady) || t.Home == NoDomain {
			t.Home = domain
		}
	}
	if t.lastTick != o.ticks+1 {
		t.lastTick, o.ranThreads = o.ticks+1, append(o.ranThreads, t)
		if w := t.Workload(); len(w.recent) < 2*panel {
			w.recent = append(w.recent, t)
		}
	}
}

// Rehome gives a thread a new home, once its memory has followed it there.
func (o *Observer) Rehome(t *Thread, domain int) {
	t.Home, t.Workload().homeTime = domain, nil
}
