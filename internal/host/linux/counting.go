package linux

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
)

// countOn opens the counters, and opens them anew when the CPUs to count on or KVM's use of the PMU have changed.
func (h *Host) countOn(cpus cpuset.Set) error {
	sameCPUs := cpus == h.counted || h.sourceName == "threads"
	if h.source != nil && sameCPUs && !h.mediationChanged() {
		return nil
	}
	if err := h.Close(); err != nil {
		return err
	}
	pmu := counters.FindPMU(string(h.Sys))
	h.PMU = pmu
	h.counted = cpus
	h.sourceNotes = nil
	h.cacheEvents, h.pmuRefusal = pmu.Probe()
	h.misses = missWatch{}
	if pmu.Hybrid {
		h.sourceNotes = append(h.sourceNotes, "hybrid CPU: curves come from the performance cores alone")
	}
	if h.Counters != "threads" {
		source, err := h.openPerCPU(cpus, pmu)
		h.BPFRefusal = err
		if err == nil {
			source.SetDomains(h.domainCPUs())
			h.source, h.sourceName = source, "bpf"
			return nil
		}
		if h.Counters == "bpf" {
			return fmt.Errorf("%w; run as root, or set counters to auto", err)
		}
		h.sourceNotes = append(h.sourceNotes,
			fmt.Sprintf("BPF is not available (%v), so only the %d busiest threads are counted", err, counters.MaxWatched))
	}
	source, limit := counters.OpenPerThread(h.Proc, pmu)
	h.source, h.sourceName = source, "threads"
	if limit != "" {
		h.sourceNotes = append(h.sourceNotes, limit)
	}
	return nil
}

// mediationChanged looks once in a survey's life, since KVM may be loaded at any time.
func (h *Host) mediationChanged() bool {
	if time.Since(h.kvmChecked) < surveyLife {
		return false
	}
	h.kvmChecked = time.Now()
	return counters.Mediated(string(h.Sys)) != h.PMU.Mediated
}

func (h *Host) openPerCPU(cpus cpuset.Set, pmu counters.PMU) (*counters.PerCPU, error) {
	if !h.Proc.InHostNamespace() {
		return nil, errors.New("this is not the host's PID namespace")
	}
	return counters.OpenPerCPU(cpus, pmu)
}

// TestCounters reports why the counters that Machine opened would give no curves.
func (h *Host) TestCounters() error {
	if perCPU, ok := h.source.(*counters.PerCPU); ok && perCPU.HasPMU() {
		return perCPU.SelfTest()
	}
	return h.PMU.SelfTest()
}

func (h *Host) describeCounters(m *host.Machine) {
	m.Counters = h.sourceName
	m.HasPMU = h.source.HasPMU()
	m.CacheEvents = m.HasPMU && h.cacheEvents && !h.misses.silent()
	m.Notes = append(m.Notes, h.sourceNotes...)
	if perCPU, ok := h.source.(*counters.PerCPU); ok && perCPU.Dropped() > 0 {
		m.Notes = append(m.Notes, "some time slices went uncounted, because more threads ran in one interval than the BPF table holds")
	}
	if h.PMU.Mediated {
		h.note(m, Limit{
			"guests", "KVM's mediated PMU hides guests from the counters, so virtual machines are left unmanaged",
			"to have them managed, load kvm_intel or kvm_amd with enable_mediated_pmu=0",
		})
	}
	m.CountsOnlyBusy = h.sourceName == "threads"
	if !m.HasPMU {
		m.NoCounters = h.whyNoPMU()
		if m.Obstacle != "" { // That obstacle is given as the reason.
			m.Notes = append(m.Notes, m.NoCounters)
		}
		return
	}
	if m.CacheEvents {
		return
	}
	if m.Obstacle == "" {
		m.Notes = append(m.Notes, h.whyNoCacheEvents()+", so curves come from IPC and resctrl's monitors alone")
	} else {
		m.Notes = append(m.Notes, h.whyNoCacheEvents()+", so curves come from IPC alone")
	}
}

func (h *Host) whyNoCacheEvents() string {
	if h.misses.silent() {
		return counters.ErrNoMisses.Error()
	}
	return h.PMU.WhyNoCacheEvents()
}

func (h *Host) whyNoPMU() string {
	if errors.Is(h.pmuRefusal, fs.ErrPermission) {
		return "perf_event_open is refused, so only CPU time is measured; " + counters.Rights
	}
	return "no hardware counters, as in most VMs: CPU time is measured, IPC and cache misses are not"
}
