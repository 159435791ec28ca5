package report

import (
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// inForce is what the model makes of the workload under the plan if that is applied, and otherwise on the host left alone.
func (in Input) inForce(w *observe.Workload) (plan.Contention, bool) {
	p := in.Plan
	if in.Retry > 0 {
		p = in.Verdict.Plan
	}
	switch {
	case p == nil || p.Outlook[w] == nil || !w.Managed():
		return plan.Contention{}, false
	case in.Applied:
		return p.Outlook[w].Planned, true
	}
	return p.Outlook[w].Unplanned, true
}

// contentionLoss is the mean over the managed workloads by their demand. It is 0 where there are none.
func (in Input) contentionLoss() *float64 {
	var lost, demand float64
	for _, w := range in.Managed {
		if c, known := in.inForce(w); known {
			lost, demand = lost+w.Demand*c.Loss, demand+w.Demand
		}
	}
	switch {
	case demand > 0:
		return new(lost / demand)
	case len(in.Managed) == 0 && in.Machine.HasPMU:
		return new(0.0)
	}
	return nil
}

// estimates stands in for the monitors: occupancy by the model, and traffic by the workload's misses.
func (in Input) estimates(w *observe.Workload, profile *profiler.Profile, domain int) (occupancy *int64, bytesPerSecond *float64) {
	c, _ := in.inForce(w)
	if ways, known := c.Ways[domain]; known && in.Machine.BytesPerWay(domain) > 0 {
		occupancy = new(int64(ways * in.Machine.BytesPerWay(domain)))
	}
	if in.Profiler.HasEvents(in.Machine) && domain < len(w.Fetch) {
		if bytesPerSecond = new(w.Fetch[domain]); profile != nil {
			*bytesPerSecond *= max(profile.Traffic, 1)
		}
	}
	return occupancy, bytesPerSecond
}
