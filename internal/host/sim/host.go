// Package sim is a simulated host behind the controller's interface. Its clock is its own, so it runs
// hours in seconds. Every figure from it is a model's.
package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

const (
	wayBytes = 2 << 20
	hertz    = 2e9
)

// Shape is the hardware.
type Shape struct {
	Domains, Cores, Ways, Classes int // cores of each domain
	MinBits                       int
	Shareable                     cbm.Mask
	NUMA                          bool    // each domain is a node
	Noise                         float64 // deviation of IPC in each step
	Bandwidth                     float64 // bytes per second that load a domain's memory; 0: no limit, and no MBA
	Unit                          host.BandwidthUnit
}

// Thread is a running program.
type Thread struct {
	host.Thread
	Program  Program       // may be replaced, for a change of phase
	Progress time.Duration // how long its work so far would take alone on a whole cache
	Domain   int
	Memory   int // NUMA node

	held    []float64 // its share of each way
	fetched float64   // bytes per second
	counts  host.Counts
}

// Host is the machine and its threads. Its exported fields may be changed between the controller's calls.
type Host struct {
	Shape
	Threads  []*Thread
	Layout   host.Layout
	Obstacle string
	Refusal  error  // what Apply answers to any change
	Paced    bool   // Sleep also takes its time on the wall clock
	OnStep   func() // called as time passes

	now     time.Time
	nextTID int
	random  *rand.Rand
	traffic map[[2]int]float64 // by class and domain
}

// New returns an idle host. Equal calls give equal runs.
func New(shape Shape) *Host {
	shape.MinBits = max(shape.MinBits, 1)
	return &Host{Shape: shape, now: time.Unix(0, 0), nextTID: 1000, random: rand.New(rand.NewPCG(1, 2)), traffic: map[[2]int]float64{}}
}

// Start runs a program on a domain, as a thread of that process, or of a new one if pid is 0.
func (h *Host) Start(p Program, domain, pid int) *Thread {
	if h.nextTID++; pid == 0 {
		pid = h.nextTID
	}
	t := &Thread{Program: p, Domain: domain, Memory: h.node(domain), held: make([]float64, h.Ways)}
	t.Thread = host.Thread{ThreadID: host.ThreadID{PID: pid, TID: h.nextTID}, Name: p.Name, Cgroup: "/"}
	for d := range h.Domains {
		t.Allowed = t.Allowed.Or(h.cpus(d))
	}
	h.Threads = append(h.Threads, t)
	return t
}

// Stop ends a thread.
func (h *Host) Stop(t *Thread) {
	h.Threads = slices.DeleteFunc(h.Threads, func(other *Thread) bool { return other == t })
}

func (h *Host) node(domain int) int {
	if h.NUMA {
		return domain
	}
	return 0
}

func (h *Host) cpus(domain int) (cpus cpuset.Set) {
	for core := range h.Cores {
		cpus = cpus.Or(cpuset.Of(domain*h.Cores + core))
	}
	return cpus
}

// Now implements controller.Host.
func (h *Host) Now() time.Time { return h.now }

// Sleep implements controller.Host.
func (h *Host) Sleep(ctx context.Context, duration time.Duration) error {
	if h.Paced {
		select {
		case <-ctx.Done():
		case <-time.After(duration):
		}
	}
	if ctx.Err() == nil {
		h.Advance(duration)
	}
	return ctx.Err()
}

// Machine implements controller.Host.
func (h *Host) Machine() (host.Machine, error) {
	m := host.Machine{
		Ways: h.Ways, WayBytes: wayBytes, MinBits: h.MinBits, Classes: h.Classes,
		Obstacle: h.Obstacle, Counters: "simulated", HasPMU: true, Occupancy: true,
	}
	unthrottled := 0
	switch m.Bandwidth = (host.Bandwidth{Unit: h.Unit, Min: 1, Step: 1}); h.Unit {
	case host.Percent:
		m.Bandwidth.Min, m.Bandwidth.Step, unthrottled = 10, 10, 100
	case host.MBps, host.EighthGBs:
		unthrottled = 1 << 20
	}
	for id := range h.Domains {
		d := host.Domain{ID: id, Node: h.node(id), CPUs: h.cpus(id), Ways: cbm.Run(0, h.Ways), Shareable: h.Shareable, Throttle: unthrottled}
		for _, cpu := range d.CPUs.List() {
			d.Cores = append(d.Cores, cpuset.Of(cpu))
		}
		m.Domains = append(m.Domains, d)
	}
	return m, nil
}

// Count implements controller.Host.
func (h *Host) Count() (map[int]host.Counts, error) {
	counts := make(map[int]host.Counts, len(h.Threads))
	for _, t := range h.Threads {
		counts[t.TID], t.counts = t.counts, host.Counts{}
	}
	return counts, nil
}

// Inspect implements controller.Host.
func (h *Host) Inspect(_, tid int) (host.Thread, bool) {
	place := make([]int, h.Domains)
	for _, t := range h.Threads {
		if t.TID == tid {
			t.CPU = t.Domain*h.Cores + place[t.Domain]%h.Cores
			return t.Thread, true
		}
		place[t.Domain]++
	}
	return host.Thread{}, false
}

// Apply implements controller.Host. It refuses what the hardware would.
func (h *Host) Apply(layout host.Layout) error {
	if h.Refusal != nil && len(layout.Classes) > 0 {
		return h.Refusal
	}
	if len(layout.Classes) > h.Classes {
		return fmt.Errorf("%d classes, and the hardware has %d", len(layout.Classes), h.Classes)
	}
	for _, class := range layout.Classes {
		for _, share := range class {
			if m := share.Mask; !m.Contiguous() || m.Count() < h.MinBits || m.End() > h.Ways {
				return fmt.Errorf("the hardware refuses the mask %v", m)
			}
		}
	}
	h.Layout = layout
	for _, t := range h.Threads {
		if cpus := layout.Threads[t.ThreadID].CPUs; !cpus.Empty() {
			t.moveTo(cpus.List()[0] / h.Cores)
		}
	}
	return nil
}

// Usage implements controller.Host.
func (h *Host) Usage(class int) map[int]host.Usage {
	usage := map[int]host.Usage{}
	for domain := range h.Domains {
		u := host.Usage{Traffic: uint64(h.traffic[[2]int{class, domain}])}
		for _, t := range h.Threads {
			if place, ok := h.Layout.Threads[t.ThreadID]; ok && place.Class == class && t.Domain == domain {
				u.Occupancy += int64(t.occupancy() * wayBytes)
			}
		}
		usage[domain] = u
	}
	return usage
}

// MoveMemory implements controller.Host.
func (h *Host) MoveMemory(thread host.ThreadID, _, to int) error {
	for _, t := range h.Threads {
		if t.PID == thread.PID {
			t.Memory = to
		}
	}
	return nil
}

// Progress is the sum of the threads' progress.
func (h *Host) Progress() (sum time.Duration) {
	for _, t := range h.Threads {
		sum += t.Progress
	}
	return sum
}

// Throughput lets the cache settle under the layout in force, and then is the sum of the threads' speeds.
func (h *Host) Throughput() float64 {
	const settling, measuring = 2 * time.Second, 2 * time.Second
	h.Advance(settling)
	before := h.Progress()
	h.Advance(measuring)
	return (h.Progress() - before).Seconds() / measuring.Seconds()
}
