package model

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
)

// MaxManaged bounds the time that a plan takes to a few tenths of a second.
const MaxManaged = 256

// Snapshot is the host as of one tick, with the workloads that have arrived or left since.
type Snapshot struct {
	At        time.Time
	Machine   host.Machine // with the ways and classes that the fixed classes leave
	Workloads []Workload   // those that want busy_share of a CPU or have guaranteed ways, oldest first
	Busy      []float64    // CPUs that were not idle
	Running   []Thread     // the threads that got a noticeable share of a CPU
	Disturbed bool         // an experiment ran in the tick
	Surplus   int          // workloads left unmanaged because of MaxManaged
	Crowded   bool         // those, or many small ones, leave much work to the default group

	Merges []Merge // of the tick, among the listed workloads that ran in it

	Fixed      []FixedClass    // oldest first
	Strays     []host.ThreadID // new processes that have inherited a fixed class, and belong in none
	Guarantees []Guarantee     // the reservations and caps, with a breach where they do not fit the machine

	// UnusedRules lists, counted from 1, the rules that no process has matched. It is empty until all have been read.
	UnusedRules []int
	// Membership changes whenever the members of a managed workload do, or the fixed classes.
	Membership int
}

// Merge says that a workload has ended, because its members have joined another.
type Merge struct{ From, Into WorkloadID }

// Workload is false for one that is not listed.
func (s Snapshot) Workload(id WorkloadID) (Workload, bool) {
	i := s.index(id)
	if i < 0 {
		return Workload{}, false
	}
	return s.Workloads[i], true
}

// Lists reports whether the snapshot has the workload.
func (s Snapshot) Lists(id WorkloadID) bool { return s.index(id) >= 0 }

// Manages reports whether the workload is listed, and may be given a class.
func (s Snapshot) Manages(id WorkloadID) bool {
	i := s.index(id)
	return i >= 0 && s.Workloads[i].Unmanaged == ""
}

// index is a binary search that copies no workload.
func (s Snapshot) index(id WorkloadID) int {
	for low, high := 0, len(s.Workloads); low < high; {
		middle := (low + high) / 2
		switch found := s.Workloads[middle].ID; {
		case found == id:
			return middle
		case found < id:
			low = middle + 1
		default:
			high = middle
		}
	}
	return -1
}

// Managed lists the workloads that may be given a class, oldest first.
func (s Snapshot) Managed() []Workload {
	return slices.DeleteFunc(slices.Clone(s.Workloads), func(w Workload) bool { return !w.Managed() })
}

// Names passes over the workloads that are no longer listed.
func (s Snapshot) Names(ids []WorkloadID) []string {
	names := []string{}
	for _, id := range ids {
		if w, listed := s.Workload(id); listed {
			names = append(names, w.Name)
		}
	}
	return names
}

// Capabilities is what a host offers the stages.
type Capabilities struct {
	Masks       bool // its cache's ways are known, and a class is free
	Placement   bool // it is planned by placement alone, so each cache divides itself
	Pins        bool // that, or a second class is free to mark the threads that inherit a pin
	Counters    bool // cycles and instructions
	CacheEvents bool // references and misses of the L3
	Occupancy   bool // resctrl's monitor of the cache that a class holds
	Traffic     bool // resctrl's monitor of the bytes that a class moves
	Throttles   bool // memory bandwidth allocation
}

// CapabilitiesOf says what can be measured and planned for on the machine. Whether a plan may also be put
// in force is a matter of the machine's Obstacle.
func CapabilitiesOf(m host.Machine) Capabilities {
	placement := m.NoMasks != ""
	return Capabilities{
		Masks: m.Ways > 0 && m.Classes > 0, Placement: placement, Pins: placement || m.Classes > 1, Counters: m.HasPMU, CacheEvents: m.CacheEvents,
		Occupancy: m.Occupancy, Traffic: m.Traffic, Throttles: m.Bandwidth.Unit != "" && !placement,
	}
}
