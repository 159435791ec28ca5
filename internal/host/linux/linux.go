// Package linux is the real host, behind the controller's interface.
package linux

import (
	"context"
	"errors"
	"os"
	"sync/atomic"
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
	topology topology.Topology
	reserved cpuset.Set // isolated, tickless, or another tool's
	cpusets  *threads.Cpusets

	PMU         counters.PMU
	pmuRefusal  error // why it gives no events
	cacheEvents bool
	BPFRefusal  error // why BPF was tried in vain
	source      counters.Source
	sourceName  string
	sourceNotes []string
	counted     cpuset.Set

	mount   resctrl.FS // zero if there is none
	ceiling int        // groups that we held when the kernel last refused another
	refused time.Time
	survey  survey

	Limits    []Limit // as Machine last found them
	migrating atomic.Bool
}

// New touches nothing yet.
func New(options Options) *Host { return &Host{Options: options} }

// Close stops counting. It undoes nothing.
func (h *Host) Close() error {
	if h.source == nil {
		return nil
	}
	source := h.source
	h.source = nil
	return source.Close()
}

// Now implements controller.Host.
func (h *Host) Now() time.Time { return time.Now() }

// Sleep implements controller.Host.
func (h *Host) Sleep(ctx context.Context, duration time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(duration):
		return nil
	}
}

// Count implements controller.Host.
func (h *Host) Count() (map[int]host.Counts, error) {
	if h.source == nil {
		return nil, errors.New("no counters are open")
	}
	counts, err := h.source.Read()
	if err != nil {
		return nil, errors.Join(err, h.Close()) // Machine opens them anew
	}
	for tid, c := range counts {
		if c.PID == os.Getpid() {
			delete(counts, tid)
		}
	}
	return counts, nil
}

// Apply implements controller.Host.
func (h *Host) Apply(layout host.Layout) error {
	if h.Enforcer == nil {
		return nil
	}
	err := h.Enforcer.Apply(layout)
	if errors.Is(err, resctrl.ErrExhausted) {
		ours, _, _ := h.mount.Groups()
		h.ceiling, h.refused = len(ours), time.Now()
	}
	return err
}

// Usage implements controller.Host.
func (h *Host) Usage(class int) map[int]host.Usage {
	if h.Enforcer == nil || h.mount.Path == "" {
		return nil
	}
	usage := map[int]host.Usage{}
	for _, domain := range h.topology.Domains {
		usage[domain.ID] = h.mount.Usage(resctrl.GroupName(class), domain.ID)
	}
	return usage
}
