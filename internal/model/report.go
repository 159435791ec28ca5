package model

import (
	"log/slog"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
)

// The activities of the loop.
const (
	Watching   = "watching"
	Probing    = "probing"
	Verifying  = "verifying"
	Throttling = "probing-bandwidth"
	Exploring  = "comparing-plans"
	Trying     = "trial"
)

// The kinds of event.
const (
	EventPlan       = "plan"
	EventVerdict    = "verdict"
	EventWithdrawal = "withdrawal"
	EventRelease    = "released-pin"
	EventPause      = "pause"
	EventResume     = "resume"
	EventReload     = "reload"
	EventTrial      = "trial"
	EventGuarantee  = "guarantee"
)

// Event is one decision of the loop, for the history.
type Event struct {
	Time      time.Time
	Kind      string
	Workloads []string // those that it concerns; empty for the whole host
	Reason    string
}

// LogLine is a line that a stage would log. The loop does the logging.
type LogLine struct {
	Level   slog.Level
	Message string // a constant, by which lines are rationed
	Fields  []any
}

// Totals count from the daemon's start.
type Totals struct {
	Plans     int // that differed from the one before
	Probes    int // sweeps of one workload
	Moves     int // of a thread or a pool to another domain, by a plan
	Rollbacks int // plans withdrawn because they lost, or after an error
	Errors    int
	Releases  int // pins lifted because they made threads wait
}

// Report is what the loop knows at one moment, for those who ask.
type Report struct {
	Snapshot    Snapshot
	Settings    config.Config
	Curves      Curves
	CacheEvents bool // references and misses can be believed
	// Slowdowns is the share of its speed that a workload has been seen to lose for each GB/s that its neighbours move.
	Slowdowns map[WorkloadID]float64

	Plan       Plan
	Applied    bool
	Grants     Grants // what the fixed classes and the plan, if that is wanted, come to
	Groups     Groups // of those
	Usage      map[Slot]Usage
	Monitored  map[Part]Usage // by the monitor groups of single workloads
	Evidence   Evidence       // on the plan under the load that runs now, or on the withdrawn plan while Retry lasts
	Retry      time.Duration  // until the next plan, after one was withdrawn
	Withdrawal string         // why it was; "" once Retry is over
	Recent     Recent

	Fixed      bool // the fixed classes are in force
	Guarantees []Guarantee

	Pause
	PauseSaved bool // it will outlast a restart

	Activity string
	Reason   string // why the host cannot be partitioned
	Stale    bool   // the last reload was refused, or needs a restart
	Notes    []string
	Totals   Totals
	Runtime  Runtime
}

// WithNote puts a note before the others, unless it is empty.
func (r Report) WithNote(note string) Report {
	if note != "" {
		r.Notes = append([]string{note}, r.Notes...)
	}
	return r
}

// Runtime is what the container runtime has told.
type Runtime struct {
	Connected  bool
	Fault      string // why there is no connection
	Containers []Container
}

// Container is one that runs, busy or not.
type Container struct {
	*host.Container
	Faults []string // its pod's annotations that are ignored or cut, and why
}
