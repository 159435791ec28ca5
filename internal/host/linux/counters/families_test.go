package counters

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

func TestEventsGoByVendorAndModel(t *testing.T) {
	x86 := func(vendor string, family, model int) string {
		return fmt.Sprintf("processor\t: 0\nvendor_id\t: %s\ncpu family\t: %d\nmodel\t\t: %d\nmodel name\t: 7\n\nmodel\t: 1\n", vendor, family, model)
	}
	const arm = "processor\t: 0\nCPU implementer\t: 0x41\nCPU architecture: 8\nCPU variant\t: 0x0\nCPU part\t: "
	generic := eventPair{unix.PERF_TYPE_HARDWARE, 2, 3}
	for name, c := range map[string]struct {
		cpuinfo string
		want    eventPair
	}{
		"Broadwell":       {x86("GenuineIntel", 6, 79), generic},
		"Sapphire Rapids": {x86("GenuineIntel", 6, 143), generic},
		"Rome":            {x86("AuthenticAMD", 23, 49), eventPair{unix.PERF_TYPE_RAW, 0x5a43, 0x5843}},
		"Milan":           {x86("AuthenticAMD", 25, 1), eventPair{unix.PERF_TYPE_RAW, 0x5e44, 0x5c44}},
		"Genoa":           {x86("AuthenticAMD", 25, 17), eventPair{unix.PERF_TYPE_RAW, 0xde44, 0xdc44}},
		"Bergamo":         {x86("AuthenticAMD", 25, 160), eventPair{unix.PERF_TYPE_RAW, 0xde44, 0xdc44}},
		"Turin":           {x86("AuthenticAMD", 26, 2), eventPair{unix.PERF_TYPE_RAW, 0x10000de65, 0x10000dc65}},
		"Neoverse V2":     {arm + "0xd4f\n", eventPair{unix.PERF_TYPE_HW_CACHE, 2, 0x10002}},
		"Naples":          {cpuinfo: x86("AuthenticAMD", 23, 1)},
		"after Zen 5":     {cpuinfo: x86("AuthenticAMD", 26, 80)},
		"Hygon":           {cpuinfo: x86("HygonGenuine", 24, 1)},
		"Denverton":       {cpuinfo: x86("GenuineIntel", 6, 95)},
		"Cortex-A72":      {cpuinfo: arm + "0xd08\n"},
		"no name":         {},
	} {
		pmu := FindPMU(filetree.Write(t, filetree.Files{"proc/cpuinfo": c.cpuinfo}) + "/sys")
		if known := c.want != (eventPair{}); pmu.Family.cache != c.want || known != (pmu.Family.Name != "") {
			t.Errorf("%s: %q counts %#x, want %#x", name, pmu.Family.Name, pmu.Family.cache, c.want)
		}
	}
}
