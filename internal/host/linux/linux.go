// Package linux is the real host, behind host.Host.
package linux

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// exhaustionTime is how long we ask for no more groups after the kernel has refused one.
const exhaustionTime = 30 * time.Second

// Options say which host to open, and how.
type Options struct {
	Proc     threads.FS
	Sys      topology.FS
	Counters string            // "auto", "bpf" or "threads"
	Enforcer *enforce.Enforcer // nil: the host cannot be changed
}

// Host is a running Linux. Call Machine before anything else.
type Host struct {
	Options
	self      int                    // our PID
	binders   map[host.ThreadID]bool // whether a process's environment asks for binding
	migrating sync.Mutex

	topology topology.Topology
	quiet    cpuset.Set // isolated or tickless
	reserved cpuset.Set // those, and another tool's
	cpusets  *threads.Cpusets

	PMU         counters.PMU
	pmuRefusal  error // why it gives no events
	cacheEvents bool
	misses      missWatch
	BPFRefusal  error // why BPF was tried in vain
	source      counters.Source
	sourceName  string
	sourceNotes []string
	counted     cpuset.Set
	kvmChecked  time.Time

	mount           resctrl.FS // zero if there is none
	groupsAtRefusal int        // groups that we held when the kernel last refused another
	refused         time.Time
	survey          survey

	steal stealMeter

	debugfsRefused bool

	Limits []Limit // as Machine last found them
}

// New touches nothing yet.
func New(options Options) *Host {
	return &Host{Options: options, self: os.Getpid(), binders: map[host.ThreadID]bool{}}
}

// Close stops counting. It undoes nothing.
func (h *Host) Close() error {
	if h.source == nil {
		return nil
	}
	source := h.source
	h.source = nil
	return source.Close()
}

// Now implements host.Host.
func (h *Host) Now() time.Time { return time.Now() }

// Sleep implements host.Host.
func (h *Host) Sleep(ctx context.Context, duration time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(duration):
		return nil
	}
}

// Count implements host.Host.
func (h *Host) Count() ([]host.Sample, error) {
	if h.source == nil {
		return nil, errors.New("no counters are open")
	}
	samples, err := h.source.Read()
	if err != nil {
		return nil, errors.Join(err, h.Close()) // Machine opens them anew
	}
	for i := range samples {
		s := &samples[i]
		h.misses.observe(s.Counts)
		if !h.cacheEvents {
			s.CacheTime = s.CoreTime // so that there are Rates, with IPC alone
		}
		if s.Young && h.Enforcer != nil {
			h.Enforcer.NoteBirth(s.PID, s.Ancestor)
		}
	}
	return slices.DeleteFunc(samples, func(s host.Sample) bool { return s.PID == h.self }), nil
}

func (h *Host) domainCPUs() (domains []cpuset.Set) {
	for _, d := range h.topology.Domains {
		domains = append(domains, d.CPUs)
	}
	return domains
}

// Apply implements host.Host.
func (h *Host) Apply(layout host.Layout) error {
	if h.Enforcer == nil {
		return nil
	}
	pins := h.Enforcer.PinChanges()
	err := h.Enforcer.Apply(layout)
	if perThread, ok := h.source.(*counters.PerThread); ok && h.Enforcer.PinChanges() != pins {
		perThread.Relocate()
	}
	return h.noteExhaustion(err)
}

// Audit implements host.Host.
func (h *Host) Audit() error {
	if h.Enforcer == nil {
		return nil
	}
	return h.noteExhaustion(h.Enforcer.Audit())
}

func (h *Host) noteExhaustion(err error) error {
	if errors.Is(err, resctrl.ErrExhausted) {
		ours, _, _ := h.mount.Groups()
		h.groupsAtRefusal = len(ours)
		h.refused = time.Now()
	}
	return err
}

// Withheld implements host.Host.
func (h *Host) Withheld() map[host.ThreadID]string {
	if h.Enforcer == nil {
		return nil
	}
	return h.Enforcer.Withheld()
}

// MonitorUsage implements host.Host.
func (h *Host) MonitorUsage(monitor host.MonitorID) map[host.DomainID]host.Usage {
	if h.Enforcer == nil {
		return nil
	}
	return h.Enforcer.MonitorUsage(monitor)
}

// Occupancy implements host.Host.
func (h *Host) Occupancy(class int, domain host.DomainID) int64 {
	if h.Enforcer == nil || !h.survey.info.Occupancy {
		return -1
	}
	return h.mount.Occupancy(groupOf(class), int(domain))
}

// Traffic implements host.Host.
func (h *Host) Traffic(class int, domain host.DomainID) (bytes uint64, counted bool) {
	if h.Enforcer == nil || !h.survey.info.Traffic {
		return 0, false
	}
	return h.mount.Traffic(groupOf(class), int(domain))
}

func groupOf(class int) string {
	if class == host.NoClass {
		return resctrl.Default
	}
	return resctrl.GroupName(class)
}
