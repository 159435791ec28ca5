package host

import (
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Share is what one class gets on one domain.
type Share struct {
	Mask     cbm.Mask
	Throttle int // in the machine's BandwidthUnit; 0 keeps the default group's limit
}

// Class is a resctrl group: its Share of each domain. Elsewhere it has what the default group has.
type Class map[DomainID]Share

// NoClass stands for the default group.
const NoClass = -1

// MonitorID names a monitor group of ours. The zero value is none.
type MonitorID int

// Placement is where a thread belongs.
type Placement struct {
	Class   int        // index into Layout.Classes, or NoClass
	CPUs    cpuset.Set // empty: no pin
	Monitor MonitorID  // one of Layout.Monitors, below that class
}

// Process is where the threads of one process belong, idle and future ones included.
type Process struct {
	Placement
	Threads map[int]Placement // the exceptions, by TID
}

// Of is the placement of one thread.
func (p Process) Of(tid int) Placement {
	if own, ok := p.Threads[tid]; ok {
		return own
	}
	return p.Placement
}

// Layout is the whole of what cachepartd wants changed. The zero value is the host as it was found.
type Layout struct {
	Classes   []Class
	Processes map[ThreadID]Process  // by first thread
	Default   map[DomainID]cbm.Mask // the default group's mask, where it is to shrink
	Monitors  map[MonitorID]int     // the class of each monitor group
	// IgnoresLock marks a layout that no lock may hold up: one that takes threads home before all is undone, or one
	// with nothing but reservations and caps, which is what remains when a plan is undone.
	IgnoresLock bool
}

// Of is the placement of one thread of a process.
func (l Layout) Of(process ThreadID, tid int) Placement {
	if p, ok := l.Processes[process]; ok {
		return p.Of(tid)
	}
	return Placement{Class: NoClass}
}

// Empty reports whether the layout changes nothing.
func (l Layout) Empty() bool { return len(l.Classes)+len(l.Processes)+len(l.Default) == 0 }

// NeedsResctrl is false for a layout that only pins.
func (l Layout) NeedsResctrl() bool { return len(l.Classes)+len(l.Default)+len(l.Monitors) > 0 }
