package status

import (
	"cmp"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Workload is what is measured and planned as one.
type Workload struct {
	Name    string   `json:"name"` // unique within a status
	Cgroup  string   `json:"cgroup"`
	Command string   `json:"command"`
	Program string   `json:"program"` // path of the executable; "" if unreadable
	Threads int      `json:"threads"` // idle ones included, and short-lived processes not
	CPUs    float64  `json:"cpus"`    // its demand: the CPUs that it got or waited for
	Used    float64  `json:"cpus_used"`
	Steal   *float64 `json:"steal"` // see Status; that of the domains where it runs
	IPC     *float64 `json:"ipc"`
	MPKI    *float64 `json:"mpki"`
	Forks   bool     `json:"forks"` // it has lately started children

	Container *Container `json:"container"`

	Managed bool    `json:"managed"`
	Note    *string `json:"note"` // why it is not managed, or only in part
	Rule    *int    `json:"rule"` // the one that matched, counted from 1
	Weight  float64 `json:"weight"`
	MinWays int     `json:"min_ways"`
	MaxLoss float64 `json:"max_loss"`

	Owner    *string `json:"owner"`    // of the reservation or caps that it falls under; see Guarantee
	Reserved bool    `json:"reserved"` // it has reserved ways, and is in no plan

	Pinned    bool        `json:"pinned"`
	Pin       *cpuset.Set `json:"pin"` // all CPUs that its pins name
	WhyPinned *string     `json:"pinned_because"`
	Unpinned  *string     `json:"unpinned"` // why a managed workload has none
	Class     *int        `json:"class"`
	Domains   []Part      `json:"domains"` // where it runs, or is planned to

	Curve          *Curve   `json:"curve"`
	Sharing        *float64 `json:"sharing"` // measured: 1 if its threads work on the same data, 0 if each has its own
	PredictedGain  *float64 `json:"predicted_gain"`
	MeasuredGain   *float64 `json:"measured_gain"`
	Low            *float64 `json:"measured_gain_low"`
	High           *float64 `json:"measured_gain_high"`
	WorkDone       *Share   `json:"work_done"`
	CPUTimeSaved   *Share   `json:"cpu_time_saved"`
	ContentionLoss *float64 `json:"contention_loss"` // see Status
	Lockstep       bool     `json:"lockstep"`        // its threads are taken to wait for each other

	Bandwidth *Bandwidth `json:"bandwidth"` // nil unless its neighbours' memory traffic slows it, or may

	Members []Member `json:"members"` // its busy threads, and up to 32 others that have just run
}

// Part is a workload in one domain. The monitors' figures are known where it has a class to itself there, or a monitor group.
type Part struct {
	ID             int       `json:"id"`
	CPUs           float64   `json:"cpus"`
	Mask           *cbm.Mask `json:"mask"`
	OccupancyBytes *int64    `json:"occupancy_bytes"`
	BytesPerSecond *float64  `json:"bytes_per_second"`

	EstimatedOccupancyBytes *int64   `json:"estimated_occupancy_bytes"`  // by the model
	EstimatedBytesPerSecond *float64 `json:"estimated_bytes_per_second"` // from its misses
}

// Member is one thread of a workload.
type Member struct {
	TID      int      `json:"tid"`
	PID      int      `json:"pid"`
	Name     string   `json:"name"`
	CPUShare float64  `json:"cpu_share"`
	IPC      *float64 `json:"ipc"`
	Domain   *int     `json:"domain"`
}

// In is false if the workload does not run in the domain with that ID.
func (w Workload) In(domain int) (Part, bool) {
	if i := slices.IndexFunc(w.Domains, func(p Part) bool { return p.ID == domain }); i >= 0 {
		return w.Domains[i], true
	}
	return Part{}, false
}

// WayRange is the fewest and the most ways that the workload has in the domains where it runs, or zeros.
func (w Workload) WayRange() (fewest, most int) {
	for _, part := range w.Domains {
		if part.Mask != nil {
			ways := part.Mask.Count()
			fewest, most = min(cmp.Or(fewest, ways), ways), max(most, ways)
		}
	}
	return fewest, most
}

// Workload finds one by its exact name.
func (s Status) Workload(name string) (Workload, bool) {
	if i := slices.IndexFunc(s.Workloads, func(w Workload) bool { return w.Name == name }); i >= 0 {
		return s.Workloads[i], true
	}
	return Workload{}, false
}

// The kinds of event.
const (
	EventPlan       = model.EventPlan
	EventVerdict    = model.EventVerdict
	EventWithdrawal = model.EventWithdrawal
	EventRelease    = model.EventRelease
	EventPause      = model.EventPause
	EventResume     = model.EventResume
	EventReload     = model.EventReload
)

// Event is one decision of the loop.
type Event struct {
	Time      time.Time `json:"time"`
	Kind      string    `json:"kind"`
	Workloads []string  `json:"workloads"` // those that it concerns; empty for the whole host
	Reason    string    `json:"reason"`
}
