// Package host holds what the controller knows of a host and asks of it, be it real or simulated.
package host

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Domain is one L3 cache, with the CPUs and ways that cachepartd may use.
type Domain struct {
	ID, Node  int
	CPUs      cpuset.Set
	Cores     []cpuset.Set // SMT siblings
	Ways      cbm.Mask     // contiguous; 0 if unknown or none is left
	Shareable cbm.Mask     // ways that I/O uses too
	WayBytes  int64        // of one way of this cache, as one thread can fill it; 0: as Machine.WayBytes
	Slices    int          // NUMA nodes that divide the cache under sub-NUMA clustering; 0 or 1 without it
	Throttle  int          // the default group's bandwidth limit, which no class may exceed
}

// Machine is a host's hardware, and what can be done with it just now.
type Machine struct {
	Domains   []Domain
	Ways      int   // of a whole cache; 0 if unknown
	WayBytes  int64 // 0 if unknown
	MinBits   int
	Classes   int // free for us, counting those that we hold
	Bandwidth Bandwidth

	Obstacle    string   // why cachepartd cannot enforce, and the remedy; "" if it can
	Counters    string   // how threads are counted: "bpf", "threads" or "simulated"
	HasPMU      bool     // counts hold more than CPU time
	CacheEvents bool     // counts hold references and misses, and those are the L3's
	Occupancy   bool     // Usage reports occupancy
	Traffic     bool     // Usage reports traffic
	Notes       []string // limits that an operator should know of
}

// BandwidthUnit is the unit of a memory bandwidth limit.
type BandwidthUnit string

// The units. The empty one means that the host cannot throttle.
const (
	Percent   BandwidthUnit = "percent"
	MBps      BandwidthUnit = "MB/s"     // the kernel's feedback loop, with the mba_MBps mount option
	EighthGBs BandwidthUnit = "1/8 GB/s" // AMD
)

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
}

// ThreadID names a thread for good: a TID is reused, but not with the same start time.
type ThreadID struct {
	PID, TID int
	Start    uint64 // clock ticks after boot
}

// Thread is who a thread is, and what cachepartd may do with it.
type Thread struct {
	ThreadID
	Name     string
	Process  string // the name of its process's first thread
	Program  string // path of the executable; "" if unreadable
	UID      int    // effective
	Cgroup   string
	CPU      int           // where it last ran
	Waited   time.Duration // for a CPU, so far; 0 if the kernel does not say
	Allowed  cpuset.Set    // where it may run, disregarding our own pin
	Pinned   bool          // someone else chose its CPUs, so we do not
	Excluded string        // why we do not touch it at all; "" if we may
}

// Share is what one class gets on one domain.
type Share struct {
	Mask     cbm.Mask
	Throttle int // in the machine's BandwidthUnit; 0 keeps the default group's limit
}

// Class is a resctrl group: its Share by domain ID. Elsewhere it has what the default group has.
type Class map[int]Share

// Placement is where one thread belongs.
type Placement struct {
	Class int        // index into Layout.Classes
	CPUs  cpuset.Set // empty: no pin
}

// Layout is the whole of what cachepartd wants changed. The zero value is the host as it was found.
type Layout struct {
	Classes []Class
	Threads map[ThreadID]Placement
	Default map[int]cbm.Mask // the default group's mask by domain ID, where it is to shrink
}

// Usage is what the hardware's monitoring says of one class on one domain.
type Usage struct {
	Occupancy int64  // bytes held now; negative if unknown
	Traffic   uint64 // bytes moved to and from memory so far; 0 if unknown
}
