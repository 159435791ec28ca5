// Package status is the daemon's report of itself, as it goes over the control socket.
// What is not known is nil, and null in JSON.
package status

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// The modes.
const (
	Enforcing = "enforcing"
	Observing = "observing"
	DryRun    = "dry-run"
	Simulated = "simulated"
)

// The states of a plan.
const (
	NoPlan       = "none"
	Applied      = "applied"
	Proposed     = "proposed"     // it would be applied, were this not a dry run or an observing daemon
	Unprofitable = "unprofitable" // it promises less than min_gain, or exceeds a max_loss
	FallenBack   = "fallen-back"  // it lost when it was measured
)

// The verdicts on a plan.
const (
	Gain    = model.Gain    // its interval lies above zero
	Loss    = model.Loss    // its interval lies below zero
	Unclear = model.Unclear // its interval holds zero
)

// The activities.
const (
	Watching   = model.Watching
	Probing    = model.Probing
	Verifying  = model.Verifying
	Throttling = model.Throttling
	Exploring  = model.Exploring
)

// The sources of a curve, besides Simulated.
const (
	Measured  = "measured"
	Estimated = "estimated"
)

// SourceOf names the source of a curve.
func SourceOf(measured, simulated bool) string {
	switch {
	case simulated:
		return Simulated
	case measured:
		return Measured
	}
	return Estimated
}

// The origins of a curve.
const (
	FromSweep      = model.FromSweep
	FromSaved      = model.FromSaved
	FromUnchecked  = model.FromUnchecked
	FromMissRates  = model.FromMissRates
	FromPlacements = model.FromPlacements
)

// The measures of a curve's progress.
const (
	ByInstructions = "instructions"
	ByReferences   = "references" // it spins for a part of each unit of work
	ByMisses       = "misses"     // it may poll, so its speeds are estimated, and it is not squeezed
)

// Status is one snapshot.
type Status struct {
	Mode      string     `json:"mode"`
	Reason    *string    `json:"reason"`   // why the host cannot be partitioned
	NoMasks   *string    `json:"no_masks"` // why plans only place workloads on L3s; nil where they have masks
	Steal     *float64   `json:"steal"`    // the share of the wanted CPU time that the hypervisor withheld; nil outside a guest
	Paused    bool       `json:"paused"`
	Activity  string     `json:"activity"`
	Objective string     `json:"objective"`
	Baseline  string     `json:"baseline"` // that every gain is measured against
	Counters  *string    `json:"counters"`
	Ways      *int       `json:"ways"`
	Classes   *int       `json:"classes"`    // that the daemon may use
	BusyShare float64    `json:"busy_share"` // of a CPU, that a workload or a thread must want to be listed
	Notes     []string   `json:"notes"`
	Stale     bool       `json:"stale_settings"` // the last reload was refused, or left keys that need a restart
	Plan      Plan       `json:"plan"`
	Recent    *Recent    `json:"recent"`
	Totals    Totals     `json:"totals"`
	Domains   []Domain   `json:"domains"`
	Workloads []Workload `json:"workloads"`
	Threads   []Thread   `json:"threads"` // those that are busy on their own

	Guarantees []Guarantee `json:"guarantees"`

	PausedUntil *time.Time `json:"paused_until"` // nil unless a pause will end by itself
	PauseSaved  bool       `json:"pause_saved"`  // there is a pause, and it will outlast a restart

	// ContentionLoss is the share of the managed workloads' throughput that sharing the caches still costs, by the model.
	ContentionLoss *float64    `json:"contention_loss"`
	NRI            *string     `json:"nri"`        // nil without nri_socket
	Containers     []Container `json:"containers"` // all that run, busy or not
}

// PauseEnd says what ends the pause, in words that can follow "until".
func (s Status) PauseEnd() string {
	pause := model.Pause{Paused: s.Paused}
	if s.PausedUntil != nil {
		pause.PausedUntil = *s.PausedUntil
	}
	return pause.PauseEnd()
}

// Find returns the busy thread with that TID.
func (s Status) Find(tid int) (Thread, bool) {
	if i := slices.IndexFunc(s.Threads, func(t Thread) bool { return t.TID == tid }); i >= 0 {
		return s.Threads[i], true
	}
	return Thread{}, false
}

// Totals count from the daemon's start.
type Totals struct {
	Plans     int `json:"plans"`     // that changed somebody's masks or pins
	Probes    int `json:"probes"`    // sweeps of one workload
	Moves     int `json:"moves"`     // of a thread or a pool to another domain, by a plan
	Rollbacks int `json:"rollbacks"` // plans withdrawn because they lost, or after an error
	Errors    int `json:"errors"`
	Releases  int `json:"releases"` // pins lifted because they made threads wait
}

// Plan is how the plan fares. Gains are shares: 0.05 is 5% over the baseline.
type Plan struct {
	State           string   `json:"state"`
	PredictedGain   *float64 `json:"predicted_gain"`
	ExceedsMaxLoss  bool     `json:"exceeds_max_loss"` // for some workload, by the prediction
	MeasuredGain    *float64 `json:"measured_gain"`    // of this plan under the load that runs now, for all of the host's work
	Low             *float64 `json:"measured_gain_low"`
	High            *float64 `json:"measured_gain_high"`
	UnweightedGain  *float64 `json:"unweighted_gain"` // the measured one if every weight were 1; nil where they all are
	WorkDone        *Share   `json:"work_done"`       // how much more of it the host does, whatever the weights
	CPUTimeSaved    *Share   `json:"cpu_time_saved"`  // as a share of what the host used
	Verdict         *string  `json:"verdict"`
	Pairs           int      `json:"pairs"`         // of windows with and without the plan, behind the verdict
	ProgressWith    *float64 `json:"progress_with"` // 1: every workload as fast as alone on a whole cache
	ProgressWithout *float64 `json:"progress_without"`
	RetrySeconds    *float64 `json:"retry_seconds"`

	WithdrawnBecause *string `json:"withdrawn_because"` // nil unless the state is FallenBack
}

// Share is a measured one, with its bounds.
type Share struct {
	Gain float64 `json:"gain"`
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// Recent is what managing has won over the baseline in the last few minutes, across all of the plans in that time
// and with the probes and comparisons. Its gain and bounds are shares.
type Recent struct {
	Gain    float64 `json:"gain"`
	Low     float64 `json:"low"`
	High    float64 `json:"high"`
	Seconds float64 `json:"seconds"` // that it covers

	// These are the gain in throughput if every weight were 1. They are nil where that is the gain itself.
	UnweightedGain *float64 `json:"unweighted_gain"`
	UnweightedLow  *float64 `json:"unweighted_low"`
	UnweightedHigh *float64 `json:"unweighted_high"`
}

// Domain is one L3 cache.
type Domain struct {
	ID       int        `json:"id"`
	Node     int        `json:"node"`
	CPUs     cpuset.Set `json:"cpus"`
	Usable   *cbm.Mask  `json:"usable"`
	WayBytes *int64     `json:"way_bytes"`
	Classes  []Class    `json:"classes"`
}

// Class is the planned share of one resctrl group on one domain.
type Class struct {
	Class          int      `json:"class"`
	Mask           cbm.Mask `json:"mask"`
	Owner          *string  `json:"owner"`    // of its reservation or caps; nil for a class of the plan
	Reserved       bool     `json:"reserved"` // no other class has its ways
	Throttle       *int     `json:"throttle"`
	ThrottleUnit   *string  `json:"throttle_unit"`
	OccupancyBytes *int64   `json:"occupancy_bytes"`
	BytesPerSecond *float64 `json:"bytes_per_second"`
}

// Thread is one busy thread. Its curve, rule and gain are those of its workload.
type Thread struct {
	Workload      string    `json:"workload"`
	TID           int       `json:"tid"`
	PID           int       `json:"pid"`
	Name          string    `json:"name"`
	Cgroup        string    `json:"cgroup"`
	CPUShare      float64   `json:"cpu_share"`
	IPC           *float64  `json:"ipc"`
	MPKI          *float64  `json:"mpki"`
	Domain        *int      `json:"domain"`
	Class         *int      `json:"class"`
	Mask          *cbm.Mask `json:"mask"`
	PredictedGain *float64  `json:"predicted_gain"`
	Curve         *Curve    `json:"curve"`
	Note          *string   `json:"note"` // why it is not managed, or only in part

	Managed    bool        `json:"managed"`
	Rule       *int        `json:"rule"` // the one that matched, counted from 1
	Weight     float64     `json:"weight"`
	MinWays    int         `json:"min_ways"`
	HomeDomain *int        `json:"home_domain"` // where it runs without the plan
	Pin        *cpuset.Set `json:"pin"`
	Stays      *string     `json:"stays"` // why a managed thread is never pinned or moved
}

// Curve is a workload's IPC and miss rate at 1 way up to the whole cache.
type Curve struct {
	Source   string    `json:"source"`
	Origin   string    `json:"origin"`
	Progress string    `json:"progress,omitempty"` // what its speed is read from
	Concave  bool      `json:"concave"`
	IPC      []float64 `json:"ipc"`
	MPKI     []float64 `json:"mpki"`   // nil where nothing counts the misses
	Points   []Point   `json:"points"` // what the curve is fitted to; nil without MPKI
}

// Point is how a workload ran while it held that many ways.
type Point struct {
	Ways  float64 `json:"ways"`
	IPC   float64 `json:"ipc"`
	APKI  float64 `json:"apki"` // LLC references per 1000 instructions
	MPKI  float64 `json:"mpki"`
	Error float64 `json:"error"` // standard error of IPC, as a share of it
}
