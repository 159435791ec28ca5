package doctor

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
)

func (e *examination) counters(pmu counters.PMU, err error) {
	const sharing = "; it takes %d of each CPU's counters, and other users of perf get the rest or take turns"
	fallback := "curves come from IPC and resctrl's monitors"
	if e.noMasks {
		fallback = "only IPC tells what a workload needs"
	}
	switch {
	case errors.Is(err, counters.ErrNoMisses):
		e.lack(Limited, "counters", fmt.Sprintf("%v (%s: %s)"+sharing, err, pmu.Family.Name, pmu.Family.Events, 4),
			"have the hypervisor allow that event; until it counts, "+fallback)
	case err == nil && e.machine.CacheEvents:
		e.pass("counters", "cycles, instructions, LLC references and LLC misses (%s: %s)"+sharing, pmu.Family.Name, pmu.Family.Events, 4)
	case err == nil:
		e.lack(Limited, "counters", fmt.Sprintf("cycles and instructions only, since %s"+sharing, pmu.WhyNoCacheEvents(), 2),
			"none is needed: "+fallback+"; 'cachepartctl selftest' writes a record for a bug report")
	case errors.Is(err, fs.ErrPermission):
		e.lack(Failed, "counters", "perf_event_open is refused", counters.Rights)
	case errors.Is(err, host.ErrImplausible):
		e.lack(Failed, "counters", err.Error(), "stop other profilers, and free a counter with: sysctl kernel.nmi_watchdog=0")
	case e.virtual:
		e.lack(Failed, "counters", "this virtual machine has no counters for IPC and cache misses",
			"have the hypervisor pass its PMU through (QEMU: -cpu host), or "+e.onBareMetal(""))
	default:
		e.lack(Failed, "counters", err.Error(), "use a kernel with CONFIG_PERF_EVENTS that knows this CPU")
	}
}

func (e *examination) bpf(refusal error) {
	const remedy = "run as root with CAP_BPF and CAP_PERFMON, on Linux 5.10 or later, outside any seccomp profile that blocks bpf"
	switch {
	case e.settings.Counters == "threads":
	case refusal == nil:
		e.pass("bpf", "every thread is counted at its context switches")
	case e.settings.Counters == "bpf":
		e.lack(Failed, "bpf", refusal.Error(), remedy+"; or set counters to auto")
	default:
		e.lack(Limited, "bpf", fmt.Sprintf("%v; only the %d busiest threads are counted", refusal, counters.MaxWatched), remedy)
	}
}
