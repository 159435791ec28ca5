package report

import "github.com/cachepartd/cachepartd/internal/model"

// inForce is what the model makes of the workload under the plan if that is applied, and otherwise on the host left alone.
func (in reporter) inForce(w model.Workload) (model.Forecast, bool) {
	outlook := in.Plan.Outlook[w.ID]
	if in.Applied {
		return outlook.With, outlook.Modelled && w.Managed()
	}
	return outlook.Without, outlook.Modelled && w.Managed()
}

// contentionLoss is the mean over the managed workloads by their demand. It is 0 where there are none.
func (in reporter) contentionLoss() *float64 {
	var lost, demand float64
	managed := in.Snapshot.Managed()
	for _, w := range managed {
		if c, known := in.inForce(w); known {
			lost, demand = lost+w.Demand*c.Loss, demand+w.Demand
		}
	}
	switch {
	case demand > 0:
		return new(lost / demand)
	case len(managed) == 0 && in.Snapshot.Machine.HasPMU:
		return new(0.0)
	}
	return nil
}

// estimates stands in for the monitors: occupancy by the model, and traffic by the workload's misses.
func (in reporter) estimates(w model.Workload, domain int) (occupancy *int64, bytesPerSecond *float64) {
	c, _ := in.inForce(w)
	if ways, known := c.ByDomain[domain]; known && in.Snapshot.Machine.BytesPerWay(domain) > 0 {
		occupancy = new(int64(ways * in.Snapshot.Machine.BytesPerWay(domain)))
	}
	if in.CacheEvents && domain < len(w.Fetch) {
		bytesPerSecond = new(in.traffic(w, domain))
	}
	return occupancy, bytesPerSecond
}
