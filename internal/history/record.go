// Package history keeps what the daemon decided and measured, as lines of JSON that are only ever appended.
//
// A folder holds four series of files: events, curves, recent samples, and one sample an hour. Old data goes a
// whole file at a time, so nothing is rewritten and a crash can tear only a last line, which readers skip.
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
	Objective string    `json:"objective"`
	Baseline  string    `json:"baseline,omitzero"` // "" for the host left alone
	Ways      int       `json:"ways,omitzero"`
	Placement bool      `json:"placement,omitzero"` // the host is planned by placement alone
	State     string    `json:"state"`              // of the plan
	Gains
	Recent    *status.Recent `json:"recent,omitzero"`
	Workloads []Row          `json:"workloads"`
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

func sampleOf(s status.Status, now time.Time) Sample {
	sample := Sample{
		Time: now, Mode: s.Mode, Objective: s.Objective, Placement: s.NoMasks != nil, State: s.Plan.State, Workloads: make([]Row, len(s.Workloads)),
		Gains: Gains{rounded(s.Plan.PredictedGain), rounded(s.Plan.MeasuredGain), rounded(s.Plan.Low), rounded(s.Plan.High)},
	}
	if r := s.Recent; r != nil {
		sample.Recent = &status.Recent{Gain: *rounded(&r.Gain), Low: *rounded(&r.Low), High: *rounded(&r.High), Seconds: r.Seconds}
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

// rounded keeps a hundredth of a percentage point, which is finer than any comparison can tell.
func rounded(value *float64) *float64 {
	if value == nil {
		return nil
	}
	return new(math.Round(*value*1e4)/1e4 + 0)
}
