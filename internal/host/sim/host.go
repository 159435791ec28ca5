// Package sim is a simulated host behind host.Host. Its clock is its own, so it runs
// hours in seconds. Every figure from it is a model's.
package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

const (
	wayBytes      = 2 << 20
	hertz         = 2e9
	monitorGroups = 8
)

// Events is what the cache events of the PMU count.
type Events int

// The kinds of events.
const (
	L3Events Events = iota
	L2Events        // as the generic ones do on Zen: every reference to the L3 is a miss
	NoEvents
)

// Shape is the hardware.
type Shape struct {
	Domains, Cores, Ways, Classes int // cores of each domain
	MinBits                       int
	Shareable                     cbm.Mask
	SMT                           bool    // each two neighbouring CPUs, as Cores counts them, are the threads of one core
	Reuse                         float64 // how many times longer a line lives that is always hit; 0: the planner's law of sharing
	Crowding                      float64 // CPI that a program loses, as a share, where others fill each of its ways at 1 GB/s
	NUMA                          bool    // each domain is a node
	Noise                         float64 // deviation of IPC in each step
	Bandwidth                     float64 // bytes per second that load a domain's memory; 0: no limit, and no MBA
	Prefetching                   float64 // the share of the unavoidable misses that no event counts
	Unit                          host.BandwidthUnit
	WayBytes                      []int64 // by domain; nil: 2 MiB everywhere
	Events                        Events
	NoResctrl                     bool // as in a guest: there are no classes and no monitors
	OneCache                      bool // the topology is false, and all domains share one cache
	Seed                          uint64
}

// Host is the machine and its processes. Its exported fields may be changed between the controller's calls.
type Host struct {
	Shape
	Running  []*Process
	Layout   host.Layout
	Obstacle string
	Refusal  error     // what Apply answers to any change but undoing
	Paced    bool      // Sleep also takes its time on the wall clock
	OnStep   func()    // called as time passes
	Changed  time.Time // when a planned change was last made

	now       time.Time
	planned   []plannedChange // the next first
	nextTID   int
	started   uint64 // jobs
	threads   map[int]*Thread
	cgroups   map[string]uint64
	exited    []host.Sample
	progress  time.Duration
	cached    []*data
	random    *rand.Rand
	traffic   map[[2]int]float64 // by class and domain
	monitored map[[2]int]float64 // the same by monitor group
}

// New returns an idle host. Equal calls give equal runs.
func New(shape Shape) *Host {
	shape.MinBits = max(shape.MinBits, 1)
	return &Host{
		Shape: shape, now: time.Unix(0, 0), nextTID: 1000, threads: map[int]*Thread{}, cgroups: map[string]uint64{},
		random: rand.New(rand.NewPCG(1+shape.Seed, 2)), traffic: map[[2]int]float64{}, monitored: map[[2]int]float64{},
	}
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

func (h *Host) wayBytes(domain int) int64 {
	if h.WayBytes == nil {
		return wayBytes
	}
	return h.WayBytes[domain]
}

// Now implements host.Host.
func (h *Host) Now() time.Time { return h.now }

// Sleep implements host.Host.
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

// Machine implements host.Host.
func (h *Host) Machine() (host.Machine, error) {
	m := host.Machine{
		Ways: h.Ways, WayBytes: h.wayBytes(0), MinBits: h.MinBits, Classes: h.Classes,
		Obstacle: h.Obstacle, Counters: "simulated", HasPMU: true, CacheEvents: h.Events != NoEvents, Occupancy: true, Traffic: true,
		MonitorGroups: monitorGroups,
	}
	unthrottled := 0
	switch m.Bandwidth = (host.Bandwidth{Unit: h.Unit, Min: 1, Step: 1, Metered: true}); h.Unit {
	case host.Percent:
		m.Bandwidth.Min, m.Bandwidth.Step, unthrottled = 10, 10, 100
	case host.MBps, host.EighthGBs:
		unthrottled = 1 << 20
	}
	for id := range h.Domains {
		d := host.Domain{ID: host.DomainID(id), Node: h.node(id), CPUs: h.cpus(id), Ways: cbm.Run(0, h.Ways), Shareable: h.Shareable, Throttle: unthrottled, WayBytes: h.wayBytes(id)}
		for i, cpu := range d.CPUs.List() {
			if h.SMT && i%2 == 1 {
				d.Cores[i/2] = cpuset.Of(cpu-1, cpu)
			} else {
				d.Cores = append(d.Cores, cpuset.Of(cpu))
			}
		}
		m.Domains = append(m.Domains, d)
	}
	if h.NoResctrl {
		m.Obstacle = "no cache allocation (Intel RDT or AMD QoS) on this simulated host"
		m.Classes, m.MonitorGroups, m.Occupancy, m.Traffic, m.Bandwidth = 0, 0, false, false, host.Bandwidth{}
	}
	return m, nil
}

// Count implements host.Host.
func (h *Host) Count() ([]host.Sample, error) {
	samples := h.exited
	h.exited = nil
	for _, p := range h.Running {
		samples = h.appendSamples(samples, p)
		for _, child := range p.children {
			samples = h.appendSamples(samples, child)
		}
	}
	return samples, nil
}

func (h *Host) appendSamples(samples []host.Sample, p *Process) []host.Sample {
	for _, t := range p.Members {
		for domain, counts := range t.counts {
			if counts.Time == 0 {
				continue
			}
			s := host.Sample{Counts: counts, PID: p.PID, TID: t.TID, CPU: h.cpuOf(t, domain), Latest: domain == t.lastDomain, Comm: host.CommOf(t.Name)}
			if s.Cgroup = h.cgroupID(p.Thread.Cgroup); p.parent != nil {
				s.Ancestor, s.Young = p.parent.PID, h.now.Sub(p.born) < host.ShortLived
			}
			samples = append(samples, s)
		}
		clear(t.counts)
	}
	return samples
}

// cgroupID is never 0, which a sample has where BPF is refused.
func (h *Host) cgroupID(path string) uint64 {
	if h.cgroups[path] == 0 {
		h.cgroups[path] = uint64(len(h.cgroups)) + 1
	}
	return h.cgroups[path]
}

func (h *Host) cpuOf(t *Thread, domain int) int {
	if h.SMT {
		return domain*h.Cores + t.slot
	}
	return domain*h.Cores + t.TID%h.Cores
}

// Processes implements host.Host.
func (h *Host) Processes() (pids []int) {
	for _, p := range h.Running {
		pids = append(pids, p.PID)
	}
	return pids
}

// Exists implements host.Host.
func (h *Host) Exists(tid int) bool { return h.threads[tid] != nil }

// Inspect implements host.Host.
func (h *Host) Inspect(_, tid int) (host.Thread, bool) {
	t := h.threads[tid]
	if t == nil {
		return host.Thread{}, false
	}
	found := t.process.Thread
	found.TID, found.Name, found.Process, found.CPU = tid, t.Name, t.process.Members[0].Name, h.cpuOf(t, t.Domain)
	found.Siblings = len(t.process.Members)
	return found, true
}

// Arguments implements host.Host.
func (h *Host) Arguments(pid int) []string {
	if t := h.threads[pid]; t != nil {
		return append([]string{t.process.Thread.Program}, t.process.Args...)
	}
	return nil
}

// Times implements host.Host.
func (h *Host) Times(_, tid int) (ran, waited time.Duration, ok bool) {
	if t := h.threads[tid]; t != nil {
		return t.ran, t.waited, true
	}
	return 0, 0, false
}

// Priority implements host.Host.
func (h *Host) Priority(_, tid int) (float64, bool) {
	if t := h.threads[tid]; t != nil {
		return t.job().Priority, true
	}
	return 0, false
}

// MemoryNodes implements host.Host.
func (h *Host) MemoryNodes(int) cpuset.Set { return cpuset.All() }

// PinObstacle implements host.Host.
func (h *Host) PinObstacle(process host.ThreadID, _ []int) string {
	if t := h.threads[process.TID]; t != nil {
		return t.process.Obstacle
	}
	return ""
}

// Apply implements host.Host. It refuses what the hardware would.
func (h *Host) Apply(layout host.Layout) error {
	if h.Refusal != nil && !layout.Empty() && !layout.IgnoresLock {
		return h.Refusal
	}
	if h.NoResctrl && layout.NeedsResctrl() {
		return errors.New("there is no resctrl")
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
	for _, p := range h.Running {
		for _, t := range p.Members {
			if cpus := h.affinity(t); p.Active == 0 && cpus.And(h.cpus(t.Domain)).Empty() { // a sleeping thread moves as it wakes
				t.Domain = cpus.List()[0] / h.Cores
			}
		}
	}
	return nil
}

// Audit implements host.Host. Nothing drifts here, so it fails only as Apply would.
func (h *Host) Audit() error {
	if h.Layout.Empty() || h.Layout.IgnoresLock {
		return nil
	}
	return h.Refusal
}

// Occupancy implements host.Host. Lines count for the class that filled last.
func (h *Host) Occupancy(class int, id host.DomainID) (bytes int64) {
	domain := int(id)
	for _, d := range h.cached {
		if d.class == class {
			bytes += int64(d.occupancy(domain) * float64(h.wayBytes(domain)))
		}
	}
	return bytes
}

// Traffic implements host.Host.
func (h *Host) Traffic(class int, id host.DomainID) (bytes uint64, counted bool) {
	return uint64(h.traffic[[2]int{class, int(id)}]), true
}

// MonitorUsage implements host.Host.
func (h *Host) MonitorUsage(monitor host.MonitorID) map[host.DomainID]host.Usage {
	usage := map[host.DomainID]host.Usage{}
	for domain := range h.Domains {
		u := host.Usage{Traffic: uint64(h.monitored[[2]int{int(monitor), domain}])}
		for _, d := range h.cached {
			if d.monitor == monitor {
				u.Occupancy += int64(d.occupancy(domain) * float64(h.wayBytes(domain)))
			}
		}
		usage[host.DomainID(domain)] = u
	}
	return usage
}

// Withheld implements host.Host.
func (h *Host) Withheld() map[host.ThreadID]string {
	withheld := map[host.ThreadID]string{}
	for _, p := range h.Running {
		if p.Excluded != "" && h.Layout.Of(p.Leader, p.TID).Class != host.NoClass {
			withheld[p.Leader] = p.Excluded
		}
	}
	return withheld
}

// Migrate implements host.Host.
func (h *Host) Migrate(process host.ThreadID, _, to int, done func(error)) {
	defer done(nil)
	if t := h.threads[process.TID]; t != nil {
		t.process.Memory = to
	}
}

// Progress is the sum of all processes' progress, those that have exited included.
func (h *Host) Progress() time.Duration { return h.progress }

// Throughput lets the cache settle under the layout in force, and then is the sum of the threads' speeds.
func (h *Host) Throughput() float64 {
	const settling, measuring = 2 * time.Second, 2 * time.Second
	h.Advance(settling)
	before := h.Progress()
	h.Advance(measuring)
	return (h.Progress() - before).Seconds() / measuring.Seconds()
}
