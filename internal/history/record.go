// Package history keeps what the daemon decided and measured, as lines of JSON that are only ever appended.
//
// A folder holds four series of files: events, curves, recent samples, and one sample an hour. Old data goes a
// whole file at a time, so nothing is rewritten and a crash can tear only a last line. Readers skip that, and any other damage.
package history

import (
	"math"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// The kinds of event that are not the loop's.
const (
	EventStart   = "start"
	EventRestart = "restart"
	EventStop    = "stop"
	EventMode    = "mode"
	EventClock   = "clock"
)

// Sample is the host at one moment. Every record starts with its time, so that it can be chosen without being parsed.
type Sample struct {
	Time      time.Time `json:"time"`
	Mode      string    `json:"mode"`
	Reason    string    `json:"reason,omitzero"`
	Paused    bool      `json:"paused,omitzero"`
	Objective string    `json:"objective"`
	Baseline  string    `json:"baseline,omitzero"` // "" for the host left alone
	Ways      int       `json:"ways,omitzero"`
	Placement bool      `json:"placement,omitzero"` // the host is planned by placement alone
	State     string    `json:"state"`              // of the plan
	Gains
	Unweighted *float64       `json:"unweighted,omitzero"`
	Recent     *status.Recent `json:"recent,omitzero"`
	Machine    *Machine       `json:"machine,omitzero"` // Each sample has it, so that any part of a history tells whose it is.
	Spent      *Spent         `json:"spent,omitzero"`
	Workloads  []Row          `json:"workloads"`
}

// Identity is what a status does not say of a host. What is not known is "".
type Identity struct {
	Name     string `json:"name,omitzero"`
	CPUModel string `json:"cpu_model,omitzero"`
}

// Machine is the host that a history is of.
type Machine struct {
	Identity
	CPUs    int   `json:"cpus"`
	L3s     int   `json:"l3s"`
	L3Bytes int64 `json:"l3_bytes,omitzero"` // of all of them; 0 if it is not known
}

// Gains are shares over the baseline. What is not known is nil.
type Gains struct {
	Predicted *float64 `json:"model,omitzero"`
	Measured  *float64 `json:"gain,omitzero"`
	Low       *float64 `json:"low,omitzero"`
	High      *float64 `json:"high,omitzero"`
}

// Row is one workload in a sample.
type Row struct {
	Name   string   `json:"name"`
	CPUs   float64  `json:"cpus"`
	IPC    *float64 `json:"ipc,omitzero"`
	Pinned bool     `json:"pinned,omitzero"`
	Gains
	Parts    []Part `json:"on,omitzero"`     // where a fixed class, or a plan that is in force or proposed, gives it a mask
	PlacedOn []int  `json:"placed,omitzero"` // under placement alone, the IDs of the domains where it runs or is planned to
}

// Part is a workload in the domain with that ID.
type Part struct {
	ID        int      `json:"id"`
	Mask      cbm.Mask `json:"mask"`
	Occupancy *int64   `json:"bytes,omitzero"`
}

// Profile is who a workload is, and its curve. It is stored when it changes.
type Profile struct {
	Time    time.Time     `json:"time"`
	Name    string        `json:"name"`
	Cgroup  string        `json:"cgroup"`
	Command string        `json:"command"`
	Program string        `json:"program"`
	Curve   *status.Curve `json:"curve"`
}

// reading is all that a sample is made of.
type reading struct {
	status.Status
	identity Identity
	spent    Spent
}

func sampleOf(s reading, now time.Time) Sample {
	sample := Sample{
		Unweighted: rounded(s.Plan.UnweightedGain), Machine: machineOf(s), Spent: &s.spent,
		Time: now, Mode: s.Mode, Paused: s.Paused, Objective: s.Objective, Placement: s.NoMasks != nil, State: s.Plan.State, Workloads: make([]Row, len(s.Workloads)),
		Gains: Gains{rounded(s.Plan.PredictedGain), rounded(s.Plan.MeasuredGain), rounded(s.Plan.Low), rounded(s.Plan.High)},
	}
	if r := s.Recent; r != nil {
		sample.Recent = &status.Recent{
			Gain: *rounded(&r.Gain), Low: *rounded(&r.Low), High: *rounded(&r.High), Seconds: r.Seconds,
			UnweightedGain: rounded(r.UnweightedGain), UnweightedLow: rounded(r.UnweightedLow), UnweightedHigh: rounded(r.UnweightedHigh),
		}
	}
	if s.Reason != nil && !s.Paused {
		sample.Reason = *s.Reason
	}
	if s.Baseline != status.LeftAlone {
		sample.Baseline = s.Baseline
	}
	if s.Ways != nil {
		sample.Ways = *s.Ways
	}
	for i, w := range s.Workloads {
		sample.Workloads[i] = Row{
			Name: w.Name, CPUs: *rounded(&w.CPUs), IPC: rounded(w.IPC), Pinned: w.Pinned,
			Gains: Gains{rounded(w.PredictedGain), rounded(w.MeasuredGain), rounded(w.Low), rounded(w.High)},
		}
		for _, part := range w.Domains {
			if sample.Placement {
				sample.Workloads[i].PlacedOn = append(sample.Workloads[i].PlacedOn, part.ID)
			}
			if part.Mask != nil {
				sample.Workloads[i].Parts = append(sample.Workloads[i].Parts, Part{part.ID, *part.Mask, part.OccupancyBytes})
			}
		}
	}
	return sample
}

func machineOf(s reading) *Machine {
	m, sized := Machine{Identity: s.identity, L3s: len(s.Domains)}, s.Ways != nil
	for _, d := range s.Domains {
		m.CPUs += len(d.CPUs.List())
		sized = sized && d.WayBytes != nil
	}
	if sized {
		for _, d := range s.Domains {
			m.L3Bytes += int64(*s.Ways) * *d.WayBytes
		}
	}
	return &m
}

// rounded keeps a hundredth of a percentage point, which is finer than any comparison can tell.
func rounded(value *float64) *float64 {
	if value == nil {
		return nil
	}
	return new(math.Round(*value*1e4)/1e4 + 0)
}
