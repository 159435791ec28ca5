package observe

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Trace is the share of a workload's demand below which it does not count as running in a domain.
const Trace = 0.02

// Workload is what is measured, planned and shown as one. Only the Observer changes it.
// Its figures are those of the last tick, and slices of them are by domain index.
type Workload struct {
	ID        int // never reused
	Name      string
	Cgroup    string
	Container *host.Container // nil unless the runtime has named it
	Program   string          // path of the executable; "" if unreadable
	Command   string          // the name of its busiest process
	Policy    config.Policy

	Listed    bool   // it wants busy_share of a CPU
	Unmanaged string // why a listed one is left alone; "" if it is managed
	Gone      bool   // it has no members any more

	CPUs       float64 // that it got
	Demand     float64 // CPUs that it wants, which counts the time that it waited for one
	Contention float64 // time that it waited for a CPU, for each unit that it ran
	// UsualContention is the same over some seconds without a pin. Threads that wake each other wait even beside idle
	// CPUs, as when a waker is preempted just before it sleeps.
	UsualContention float64
	Rates           host.Rates
	HasRates        bool
	Spread          []float64 // its demand in each domain
	Home            []float64 // the same, as it was when nothing was pinned
	Fetch           []float64 // bytes per second that it missed in each domain

	Busy        []*Thread  // those that want busy_share of a CPU on their own, by TID
	Active      []*Thread  // those and some others that ran in the last tick, by TID
	Steady      bool       // nearly all of its demand comes from threads that seldom sleep
	Forks       bool       // a busy process has lately started children
	Allowed     cpuset.Set // where all of its active members may run
	Nodes       cpuset.Set // the NUMA nodes that their memory may be moved to
	PinObstacle string     // why one of those must not be pinned

	key       key
	processes map[int]*Process
	threads   map[int]*Thread // split off from processes of other workloads
	tick      Activity
	homeTime  []float64 // seconds in each domain while nothing was pinned, fading
	recent    []*Thread // some that ran in this tick
	young     [][2]int  // PID and TID of some short-lived members that ran in the last window, and still live
	usual     Activity  // fading sums behind UsualContention
	asked     int
	panel     []*Thread // those whose waiting is sampled
	active    int       // ticks in a row in which it used some CPU time
	quiet     int       // ticks in a row in which it used none to speak of
	changed   int       // ticks in a row in which it was busy but not listed, or the reverse
	alike     int       // ticks in which it was idle or ran like an older workload of its family, less those in which it ran unlike
	separate  bool      // see Separate
	label     label
}

// key is what all members of a workload have in common. The workloads with one key are a family.
type key struct {
	cgroup, excluded   string
	program, container string // one of them; a container is one workload, whatever it runs
	rule               int
}

// Managed reports whether the workload may be given a class.
func (w *Workload) Managed() bool { return w.Listed && w.Unmanaged == "" }

// WhyUnpinnable says why the workload must not be pinned, or is "".
func (w *Workload) WhyUnpinnable(m host.Machine) string {
	switch {
	case w.PinObstacle != "":
		return w.PinObstacle
	case w.Policy.Pin == config.PinNone:
		return "its settings say pin: none"
	case w.Policy.Pin == config.PinAuto && w.Forks:
		return "its children would inherit the pin"
	case m.Classes <= 1:
		return "moves need at least two free classes"
	}
	node := -1
	for index, d := range m.Domains {
		if w.Spread[index] <= Trace*w.Demand {
			continue
		}
		if !w.Allowed.Covers(d.CPUs) {
			return "its cpuset holds only a part of the domain" // a pin could stack threads on that part
		}
		if !w.Steady && node >= 0 && node != d.Node {
			return "it runs on several NUMA nodes, and a pin would take threads from their memory"
		}
		node = d.Node
	}
	return ""
}

// Headroom is the CPUs to leave free beside a pinned workload whose threads sleep and wake. Such demand
// varies about as its square root does, and a thread that wakes in a full domain waits for a time slice.
func (w *Workload) Headroom() float64 {
	headroom := 0.25 + 0.75*math.Sqrt(w.Demand)
	if !w.Forks {
		headroom = min(headroom, float64(w.ThreadCount())-w.Demand)
	}
	if w.Steady {
		return 0
	}
	return max(headroom, 0)
}

// Example is a thread that has just done some of the workload's work.
func (w *Workload) Example() (pid, tid int, ok bool) {
	switch {
	case len(w.young) > 0:
		return w.young[len(w.young)-1][0], w.young[len(w.young)-1][1], true
	case len(w.Active) > 0:
		return w.Active[0].Process.PID, w.Active[0].TID, true
	}
	return 0, 0, false
}

// Processes lists the member processes by PID. Some of their threads may belong to other workloads.
func (w *Workload) Processes() []*Process {
	return slices.SortedFunc(maps.Values(w.processes), func(a, b *Process) int { return cmp.Compare(a.PID, b.PID) })
}

// Split lists by TID the member threads whose processes belong to other workloads.
func (w *Workload) Split() []*Thread { return sortedThreads(w.threads) }

// Threads lists by TID the member threads that have run lately.
func (w *Workload) Threads() []*Thread {
	all := maps.Clone(w.threads)
	for _, p := range w.processes {
		for tid, t := range p.threads {
			if t.own == nil {
				all[tid] = t
			}
		}
	}
	return sortedThreads(all)
}

// ThreadCount is how many threads it has, idle ones included, as of the last look at its processes.
func (w *Workload) ThreadCount() int {
	count := len(w.threads)
	for _, p := range w.processes {
		count += max(p.Siblings, 1) - len(p.split)
	}
	return max(count, len(w.Busy))
}

func sortedThreads(threads map[int]*Thread) []*Thread {
	return slices.SortedFunc(maps.Values(threads), func(a, b *Thread) int { return cmp.Compare(a.TID, b.TID) })
}

// Process is one that has lasted.
type Process struct {
	host.Thread // its first thread, or another if that one has exited

	workload  *Workload
	threads   map[int]*Thread // those that have run lately
	split     map[int]*Thread // those of them that belong to other workloads
	born      uint64
	cgroup    uint64
	inspected time.Time
	obstacle  string
	nodes     cpuset.Set // read only with cross_node
	forked    time.Time
	lastTick  int // the last in which it or its short-lived descendants ran
	member
}

// Split lists by TID the threads that belong to other workloads.
func (p *Process) Split() []*Thread { return sortedThreads(p.split) }

// Thread is one of a process that has lasted.
type Thread struct {
	TID     int
	Process *Process
	Name    string
	CPU     int // where it last ran
	Domain  int // index of that CPU's domain, or NoDomain
	Home    int // the same, from when nothing was pinned
	Allowed cpuset.Set

	Share      float64 // of a CPU, that it got in the last tick
	Demand     float64
	Contention float64 // its own where that was sampled, and otherwise its workload's
	Rates      host.Rates
	HasRates   bool

	own       *Workload // nil: its process's
	busy      bool
	comm      host.Comm
	cgroup    uint64
	excluded  string
	inspected time.Time
	lastTick  int
	waits     waits
	member
}

// Workload is the one that the thread belongs to, or nil once it has exited.
func (t *Thread) Workload() *Workload {
	if t.own != nil {
		return t.own
	}
	return t.Process.workload
}

// member is what decides whether a process or a thread is split off.
type member struct {
	tick   host.Counts
	domain int // where it last ran
	ticks  int // in which it has been busy
	unlike int // ticks in a row in which it ran unlike the rest
}

// Activity is what a workload did in some time.
type Activity struct {
	host.Counts
	ByDomain    []host.Counts // nil for a workload that is not listed
	Ran, Waited time.Duration // of the threads whose waiting was sampled
	// SiblingExcess is how much longer it ran beside a busy SMT sibling than the average in its domains. It is
	// known only in a window that samples waiting.
	SiblingExcess time.Duration
}

// Contention is the time waited for each unit run.
func (a Activity) Contention() float64 {
	if a.Ran <= 0 {
		return 0
	}
	return a.Waited.Seconds() / a.Ran.Seconds()
}

// On is the part in one domain.
func (a Activity) On(domain int) host.Counts {
	if domain < len(a.ByDomain) {
		return a.ByDomain[domain]
	}
	return host.Counts{}
}

func (a *Activity) add(more *Activity) {
	a.Add(more.Counts)
	a.Ran, a.Waited, a.SiblingExcess = a.Ran+more.Ran, a.Waited+more.Waited, a.SiblingExcess+more.SiblingExcess
	for len(a.ByDomain) < len(more.ByDomain) {
		a.ByDomain = append(a.ByDomain, host.Counts{})
	}
	for domain, counts := range more.ByDomain {
		a.ByDomain[domain].Add(counts)
	}
}

// Window is all that ran in some time, managed or not.
type Window struct {
	Length time.Duration
	All    map[*Workload]*Activity
}

// Of is zero for a workload that did not run.
func (w Window) Of(workload *Workload) Activity {
	if a := w.All[workload]; a != nil {
		return *a
	}
	return Activity{}
}

// Add extends the window by the next one.
func (w *Window) Add(next Window) {
	if w.Length += next.Length; w.All == nil {
		w.All = next.All
		return
	}
	for workload, a := range next.All {
		w.activity(workload).add(a)
	}
}

func (w *Window) activity(workload *Workload) *Activity {
	a := w.All[workload]
	if a == nil {
		a = &Activity{}
		w.All[workload] = a
	}
	return a
}

// Sorted lists the keys oldest first, so that runs repeat.
func Sorted[V any](workloads map[*Workload]V) []*Workload {
	return slices.SortedFunc(maps.Keys(workloads), func(a, b *Workload) int { return cmp.Compare(a.ID, b.ID) })
}
