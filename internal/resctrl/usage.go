package resctrl

import (
	"fmt"
	"strconv"

	"github.com/cachepartd/cachepartd/internal/host"
)

const (
	occupancyFile = "llc_occupancy"
	trafficFile   = "mbm_total_bytes"
)

// Usage reads one group's monitors on one domain. Each of the two reads waits for a CPU of that domain.
// Under sub-NUMA clustering the kernel sums these files over the domain's nodes, so the nodes' own
// folders are not read. A file that is missing, or says "Unavailable", "Unassigned" or "Error", is unknown.
func (f FS) Usage(group string, domain int) host.Usage {
	folder := fmt.Sprintf("mon_data/mon_L3_%02d", domain)
	usage := host.Usage{Occupancy: -1}
	if bytes, ok := f.counter(group, folder, occupancyFile); ok {
		usage.Occupancy = int64(bytes)
	}
	if bytes, ok := f.counter(group, folder, trafficFile); ok {
		usage.Traffic = bytes
	}
	return usage
}

func (f FS) counter(parts ...string) (uint64, bool) {
	text, readErr := f.read(parts...)
	value, parseErr := strconv.ParseUint(text, 10, 64)
	return value, readErr == nil && parseErr == nil
}
