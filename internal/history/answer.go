package history

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// Answer is a span of the history, as 'cachepartctl history --json' prints it. What is not known is nil.
type Answer struct {
	Notes     []string       `json:"notes"`
	Events    []status.Event `json:"events"` // in the order in which they happened
	Host      []HostPoint    `json:"host"`
	Workloads []Workload     `json:"workloads"` // those that wanted the most CPU time first
	Machine   *Machine       `json:"machine"`   // as last recorded

	holders holders
}

// HostPoint is how the plan fared at one moment.
type HostPoint struct {
	Time      time.Time `json:"time"`
	Mode      string    `json:"mode"`
	Reason    string    `json:"reason,omitzero"` // why the host could not be partitioned
	Paused    bool      `json:"paused,omitzero"`
	Objective string    `json:"objective"`
	Baseline  string    `json:"baseline"`
	Ways      *int      `json:"ways"`               // of the cache
	Placement bool      `json:"placement,omitzero"` // the host was planned by placement alone
	State     string    `json:"state"`
	Outcome
	Unweighted *float64       `json:"unweighted_gain"` // the measured one if every weight were 1; nil where they all are
	Recent     *status.Recent `json:"recent"`
	Spent      *Spent         `json:"spent"` // nil in a sample of an earlier release, which does not tell of weights either

	Demand float64 `json:"-"` // the CPUs of all workloads
}

// InForce reports whether the workloads had their ways and pins just then, and were not only proposed them.
func (p HostPoint) InForce() bool {
	fixedOnly := p.Baseline == status.FixedAlone && p.Mode == status.Enforcing && p.State != status.Proposed
	return p.State == status.Applied || fixedOnly
}

// Means reports whether any sample is of a host that was planned by placement alone, and whether any is not.
func (a Answer) Means() (placement, masks bool) {
	for _, p := range a.Host {
		placement = placement || p.Placement
		masks = masks || !p.Placement
	}
	return placement, masks
}

// Baseline says in words what the gains are measured against.
func (a Answer) Baseline() string {
	fixed := 0
	for _, p := range a.Host {
		if p.Baseline == status.FixedAlone {
			fixed++
		}
	}
	switch fixed {
	case 0:
		return status.DescribeBaseline(status.LeftAlone)
	case len(a.Host):
		return status.DescribeBaseline(status.FixedAlone)
	}
	return status.DescribeBaseline(status.FixedAlone) + " while there were any, and otherwise " + status.DescribeBaseline(status.LeftAlone)
}

// Outcome is Gains under the names that a status has.
type Outcome struct {
	Predicted *float64 `json:"predicted_gain"`
	Measured  *float64 `json:"measured_gain"`
	Low       *float64 `json:"measured_gain_low"`
	High      *float64 `json:"measured_gain_high"`
}

// Workload is all that ran under one name in one cgroup, with the last curve that it had.
type Workload struct {
	Name    string        `json:"name"`
	Cgroup  *string       `json:"cgroup"`
	Command *string       `json:"command"`
	Program *string       `json:"program"`
	Curve   *status.Curve `json:"curve"`
	Samples []Point       `json:"samples"`

	demand float64
}

// Point is a workload at one moment. Its host says whether its ways were in force.
type Point struct {
	Time      time.Time `json:"time"`
	CPUs      float64   `json:"cpus"`
	IPC       *float64  `json:"ipc"`
	Pinned    bool      `json:"pinned"`
	Ways      *int      `json:"ways"`            // the most that it has in a domain
	Occupancy *int64    `json:"occupancy_bytes"` // in all domains
	Outcome
	Domains  []Share `json:"domains"`
	PlacedOn []int   `json:"placed_on,omitzero"` // under placement alone, the IDs of the domains where it ran or was planned to

	Host *HostPoint `json:"-"`
}

// Share is a workload's ways in the domain with that ID.
type Share struct {
	ID   int      `json:"id"`
	Mask cbm.Mask `json:"mask"`
}
