// Package host holds what the controller knows of a host and asks of it, be it real or simulated.
package host

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// ErrLocked means that nothing was changed, and that it may be tried again at once.
var ErrLocked = errors.New("another tool holds the resctrl lock")

// Host is a real or simulated machine, with its clock. It is for one goroutine.
type Host interface {
	Now() time.Time
	Sleep(ctx context.Context, duration time.Duration) error
	// Machine describes the hardware as it is now. It must be called first.
	Machine() (Machine, error)
	// Count returns what threads did since the last call. The next one may reuse the slice.
	Count() ([]Sample, error)

	// Processes lists every PID but the daemon's.
	Processes() []int
	// Exists is the cheapest way to learn that a thread has exited.
	Exists(tid int) bool
	// Inspect is false for a thread that has exited.
	Inspect(pid, tid int) (Thread, bool)
	// Arguments is the start of a process's command line, or nil. It may hold secrets: match it, and keep none of it.
	Arguments(pid int) []string
	// Times is how long the thread has run, and waited for a CPU, so far.
	Times(pid, tid int) (ran, waited time.Duration, ok bool)
	// Priority is the thread's claim on a CPU by its nice value, scheduling class and cgroups. The default is 1.
	Priority(pid, tid int) (float64, bool)
	// MemoryNodes is the NUMA nodes that the process's cpuset and memory policy let its pages be moved to.
	MemoryNodes(pid int) cpuset.Set
	// PinObstacle says why a process with these threads must not be pinned, or is "".
	PinObstacle(process ThreadID, tids []int) string

	// Apply makes the host match the layout. Like Audit, it does not wait for a lock.
	Apply(layout Layout) error
	// Audit corrects what has drifted from the last layout. It limits its own cost.
	Audit() error
	// Withheld says, for each process of the last layout with a thread that stays out of its class, whose that thread is.
	Withheld() map[ThreadID]string
	// MonitorUsage reads one of the layout's monitor groups. It is empty if that could not be made.
	MonitorUsage(monitor MonitorID) map[DomainID]Usage
	// Occupancy is the bytes that a class, or NoClass, holds in one domain. It is negative if unknown.
	Occupancy(class int, domain DomainID) int64
	// Traffic is the bytes that a class, or NoClass, has moved in one domain so far. It is false if nothing counts them.
	Traffic(class int, domain DomainID) (bytes uint64, counted bool)
	// Migrate starts to move a process's pages between NUMA nodes. Any goroutine may call done.
	Migrate(process ThreadID, from, to int, done func(error))
}

// DomainID is the kernel's number for an L3 cache. Unlike a domain's index, it stays the same when others go offline.
type DomainID int

// Domain is one L3 cache, with the CPUs and ways that cachepartd may use.
type Domain struct {
	ID        DomainID
	Node      int
	CPUs      cpuset.Set
	Cores     []cpuset.Set // SMT siblings
	Ways      cbm.Mask     // contiguous; 0 if unknown or none is left
	Shareable cbm.Mask     // ways that I/O uses too
	Contested cbm.Mask     // ways that other tools' groups with threads or CPUs may fill too
	WayBytes  int64        // of one way of this cache, as one thread can fill it; 0: as Machine.WayBytes
	Slices    int          // NUMA nodes that divide the cache under sub-NUMA clustering; 0 or 1 without it
	SliceCPUs []cpuset.Set // the CPUs of each of those; threads of different ones are no rivals for the cache
	Throttle  int          // the default group's bandwidth limit, which no class may exceed
	Steal     float64      // the share of the time that its CPUs wanted lately, which the hypervisor gave to others
}

// AssumedClasses is what to plan with where resctrl does not say: the fewest on current servers.
const AssumedClasses = 7

// Machine is a host's hardware, and what can be done with it just now.
type Machine struct {
	Domains   []Domain
	Ways      int   // of a whole cache; 0 if unknown
	WayBytes  int64 // 0 if unknown
	MinBits   int
	Classes   int // free for us, counting those that we hold
	Bandwidth Bandwidth
	Rivals    []string // the groups behind Domain.Contested

	MonitorGroups int  // that we may hold, leaving monitoring ids for our classes and for others
	WatchesCPUs   bool // another tool has monitor groups of CPUs, which miss any thread in a group of ours

	CacheAwareScheduler bool   // the kernel draws a process's threads to one L3; false if debugfs does not tell
	SchedExt            string // the name of the running sched_ext scheduler; "" if there is none

	Obstacle       string   // why cachepartd cannot write masks, and the remedy; "" if it can
	Unmounted      bool     // that is only because resctrl is not mounted, which the service would mend
	NoMasks        string   // why the host is planned by placement alone; "" if it is not
	KnowsSteal     bool     // it is a guest, and Domain.Steal has been read
	NoCounters     string   // why there is no PMU to plan by; "" if there is one
	CountsOnlyBusy bool     // Count passes over threads that hardly run
	Counters       string   // how threads are counted: "bpf", "threads" or "simulated"
	HasPMU         bool     // counts hold more than CPU time
	CacheEvents    bool     // counts hold references and misses, and those are the L3's
	Occupancy      bool     // the monitors report occupancy
	Traffic        bool     // the monitors report traffic
	Notes          []string // limits that an operator should know of
}

// HasCPUsOf reports whether both machines have the same CPUs in the same domains.
func (m Machine) HasCPUsOf(other Machine) bool {
	return slices.EqualFunc(m.Domains, other.Domains, func(a, b Domain) bool { return a.CPUs == b.CPUs })
}

// HasCachesOf reports whether a mask or a throttle means the same on both machines.
func (m Machine) HasCachesOf(other Machine) bool {
	return m.Ways == other.Ways && m.WayBytes == other.WayBytes && m.Bandwidth == other.Bandwidth &&
		slices.EqualFunc(m.Domains, other.Domains, Domain.equal)
}

func (d Domain) equal(other Domain) bool {
	sameCPUs := d.ID == other.ID && d.Node == other.Node && d.CPUs == other.CPUs && slices.Equal(d.SliceCPUs, other.SliceCPUs)
	return sameCPUs && d.Ways == other.Ways && d.Shareable == other.Shareable && d.WayBytes == other.WayBytes && d.Throttle == other.Throttle
}

// HasChoiceOfL3 reports whether a thread can change its L3 and stay near its memory.
func (m Machine) HasChoiceOfL3() bool {
	nodes := map[int]bool{}
	for _, d := range m.Domains {
		nodes[d.Node] = true
	}
	return len(nodes) < len(m.Domains)
}

// HasSMT reports whether any core has several CPUs.
func (m Machine) HasSMT() bool {
	return slices.ContainsFunc(m.Domains, func(d Domain) bool { return len(d.CPUs.List()) > len(d.Cores) })
}

// DomainOf is the index of the first domain that has one of the CPUs, or -1.
func (m Machine) DomainOf(cpus cpuset.Set) int {
	return slices.IndexFunc(m.Domains, func(d Domain) bool { return !d.CPUs.And(cpus).Empty() })
}

// BytesPerWay is the size of one way of the domain with that index, or 0 if it is unknown.
func (m Machine) BytesPerWay(domain int) float64 {
	return float64(cmp.Or(m.Domains[domain].WayBytes, m.WayBytes))
}

// WaySize is the size of one way of that domain, in the ways of WayBytes that curves are kept in.
func (m Machine) WaySize(domain int) float64 {
	if m.WayBytes == 0 {
		return 1
	}
	return m.BytesPerWay(domain) / float64(m.WayBytes)
}

// BandwidthUnit is the unit of a memory bandwidth limit.
type BandwidthUnit string

// The units. The empty one means that the host cannot throttle.
const (
	Percent   BandwidthUnit = "percent"
	MBps      BandwidthUnit = "MB/s"     // the kernel's feedback loop, with the mba_MBps mount option
	EighthGBs BandwidthUnit = "1/8 GB/s" // AMD
)

// FeedbackTime is what the kernel's MB/s loop needs to go all the way, up or down, at one step a second.
const FeedbackTime = 9 * time.Second

// BytesPerSecond is what one unit lets through, or 0 for a unit that is no fixed amount.
func (u BandwidthUnit) BytesPerSecond() float64 {
	switch u {
	case MBps:
		return 1 << 20
	case EighthGBs:
		return 1e9 / 8
	}
	return 0
}

// Bandwidth describes memory bandwidth allocation (MBA).
type Bandwidth struct {
	Unit      BandwidthUnit
	Min, Step int
	Metered   bool // a class's traffic can be measured
}

// Usage is what the hardware's monitoring says of one class on one domain.
type Usage struct {
	Occupancy int64  // bytes held now; negative if unknown
	Traffic   uint64 // bytes moved to and from memory so far; 0 if unknown
}
