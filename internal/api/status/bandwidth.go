package status

import (
	"fmt"
	"strings"
)

// What is known of a loss to memory bandwidth.
const (
	Probed    = "probed"    // throttling its neighbours made it faster
	Observed  = "observed"  // it slows when they move more, while its own misses stay the same
	Suspected = "suspected" // it misses whatever its cache, and they move far more than it does
)

// Bandwidth is a loss that more cache would not mend.
type Bandwidth struct {
	Evidence string   `json:"evidence"`
	Loss     *float64 `json:"loss"`              // the share of its speed, where that was probed
	PerGB    *float64 `json:"loss_per_gb_per_s"` // the same for each GB/s of its neighbours, where that was observed
	Causes   []Cause  `json:"causes"`            // the neighbours that move most
	Remedy   string   `json:"remedy"`
}

// Cause is a workload, with its traffic in the victim's domains.
type Cause struct {
	Workload       string  `json:"workload"`
	BytesPerSecond float64 `json:"bytes_per_second"`
}

// Finding is the predicate of a sentence about the victim.
func (b Bandwidth) Finding() string {
	switch {
	case b.Loss != nil:
		return fmt.Sprintf("loses %.0f%% of its speed to memory bandwidth, not to cache", 100**b.Loss)
	case b.PerGB != nil:
		return fmt.Sprintf("loses speed to memory bandwidth, not to cache: %.1f%% for each GB/s of its neighbours' bandwidth", 100**b.PerGB)
	}
	return "misses often even with a whole cache, so it may lose speed to memory bandwidth; that has not been measured"
}

// Blame names the causes.
func (b Bandwidth) Blame() string {
	var names []string
	for _, c := range b.Causes {
		names = append(names, fmt.Sprintf("%s (%.1f GB/s)", c.Workload, c.BytesPerSecond/1e9))
	}
	return strings.Join(names, ", ")
}
