// Package observe is the first stage of the loop: it turns the counts of threads into windows and snapshots.
//
// A workload is the threads of one cgroup that run one executable under one rule, or all of a pod's container,
// a virtual machine or a Slurm job under one rule. A short-lived process counts with its nearest lasting ancestor. A busy member that
// runs unlike the rest becomes a workload of its own.
package observe

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Observer knows the host's lasting processes, and which workload each belongs to. It reads the host and keeps
// records, and all that it returns are copies.
type Observer struct {
	host     host.Host
	settings config.Config
	machine  host.Machine
	domainOf []int // by CPU
	smt      bool

	processes map[int]*process
	threads   map[int]*thread
	byCgroup  map[uint64]*process // one process of each
	families  map[key][]*workload // oldest first
	exited    *workload           // stands for the processes that were gone before they could be read
	pending   map[int]unread      // processes to read once they have lasted
	lastID    model.WorkloadID
	matched   []bool // by rule
	names     map[string]*workload

	// These two are asked for every thread, so the rules are searched for them only once.
	rulesAllot, rulesNameThreads bool

	withGuarantees map[*workload]bool // those with an allotment or a min_ways, listed or not
	claims         []*claim           // oldest first
	classes        []model.FixedClass
	strays         []host.ThreadID
	crowdedAt      time.Time

	containers   host.Containers
	predecessors map[lineage]*predecessor

	pollers []model.WorkloadID // as of this tick

	windowBegan, sampled time.Time
	under                model.Grants // in force during that window
	pins                 bool         // those grants pin something
	pinsReturn           bool         // they do, or only experiments have run since some did

	ticked       time.Time
	ticks        int
	inspections  int // left in this tick
	ranThreads   []*thread
	ranProcesses []*process
	live         map[*workload]bool // listed, or active in this tick or the last
	busyTime     []time.Duration    // by domain, in this tick
	disturbed    bool               // an experiment has run in this tick
	displaced    bool               // and it had pins

	last       model.Snapshot
	stale      bool // that snapshot lacks a change
	generation int  // changes whenever the members of a managed workload do, or the fixed classes
}

// New returns an observer that needs SetMachine before it can sample.
func New(h host.Host, settings config.Config) *Observer {
	return &Observer{
		host: h, settings: settings, matched: make([]bool, len(settings.Rules)), inspections: maxInspections,
		processes: map[int]*process{}, threads: map[int]*thread{}, byCgroup: map[uint64]*process{}, families: map[key][]*workload{},
		names: map[string]*workload{}, live: map[*workload]bool{}, exited: &workload{}, predecessors: map[lineage]*predecessor{},
		withGuarantees: map[*workload]bool{}, rulesAllot: settings.HasAllotments(), rulesNameThreads: settings.NamesThreads(),
	}
}

// SetMachine takes on a new description. With other domains, all that was known by domain is void.
func (o *Observer) SetMachine(m host.Machine) {
	sameCPUs := m.HasCPUsOf(o.machine)
	o.machine, o.stale = m, true
	if o.pending == nil {
		o.start()
	}
	if sameCPUs {
		return
	}
	o.smt = m.HasSMT()
	o.pinsReturn = false // The homes are found anew.
	o.domainOf, o.busyTime = nil, make([]time.Duration, len(m.Domains))
	for index, d := range m.Domains {
		for _, cpu := range d.CPUs.List() {
			for len(o.domainOf) <= cpu {
				o.domainOf = append(o.domainOf, model.NoDomain)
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

// start notes the processes that are there already, since idle ones belong to their workloads too. For a reservation
// or a cap it reads them all at once, so that a restart of the daemon lifts those only for a moment.
func (o *Observer) start() {
	now := o.host.Now()
	o.pending, o.windowBegan, o.sampled, o.ticked = map[int]unread{}, now, now, now
	for _, pid := range o.host.Processes() {
		o.pending[pid] = unread{}
	}
	if o.rulesAllot {
		o.inspections += len(o.pending)
		o.adoptPending()
	}
}

func (o *Observer) perDomain() []float64 { return make([]float64, len(o.machine.Domains)) }

func (o *Observer) domain(cpu int) int {
	if cpu < len(o.domainOf) {
		return o.domainOf[cpu]
	}
	return model.NoDomain
}

// Configure applies new settings and rules to every process at once.
func (o *Observer) Configure(settings config.Config) {
	all := map[*workload]bool{}
	for _, family := range o.families {
		for _, w := range family {
			all[w] = true
		}
	}
	o.settings, o.matched, o.families = settings, make([]bool, len(settings.Rules)), map[key][]*workload{}
	o.rulesAllot, o.rulesNameThreads = settings.HasAllotments(), settings.NamesThreads()
	for _, p := range o.processes {
		p.CommandLine = o.commandLineOf(p.Thread)
	}
	// A workload keeps its identity, and so its curve, under the rule that now matches it.
	for _, w := range oldestFirst(all) {
		o.setPolicy(w, settings.PolicyFor(w.representative()))
		w.key.rule = w.Policy.Rule
		o.families[w.key] = append(o.families[w.key], w)
	}
	for _, p := range sortedProcesses(o.processes) {
		o.classify(p)
	}
	o.dropIdleClaims()
	o.generation++
}

// Rehome gives threads new homes, by domain index, once their memory has followed them there.
func (o *Observer) Rehome(homes map[model.ThreadRef]int) {
	for ref, domain := range homes {
		if t := o.threads[ref.TID]; t != nil && t.ThreadRef == ref {
			t.Home, t.workload().homeTime = domain, nil
		}
	}
}
