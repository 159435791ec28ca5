package survey

import (
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/model"
)

// sampled describes the workload as it runs on the host left alone, where a plan predicts that.
func sampled(r model.Report, w model.Workload, shown status.Workload, outlook map[model.WorkloadID]model.Outlook) status.SampledWorkload {
	s := status.SampledWorkload{SurveyWorkload: status.SurveyWorkload{
		Name: w.Name, CPUs: w.Demand, Used: w.CPUs, Steal: shown.Steal, L3s: l3sOf(w), IPC: shown.IPC, Bandwidth: shown.Bandwidth,
	}}
	if r.CacheEvents {
		s.BytesPerSecond = new(model.Sum(w.Fetch))
	}
	o := outlook[w.ID]
	if !o.Modelled {
		return s
	}
	spread := spreadLoss(r, r.Curves[w.ID], o.Without)
	s.SpreadLoss, s.CacheLoss = &spread, new(max(o.Without.Loss-spread, 0))
	s.Blame = blame(w.ID, *s.CacheLoss, outlook)
	return s
}

// l3sOf counts those that have more than a brief visit of the workload when it has no pin.
func l3sOf(w model.Workload) int {
	const visit = 0.05
	count := 0
	for _, cpus := range w.Home {
		if cpus > visit*w.Demand {
			count++
		}
	}
	return count
}

// spreadLoss is the speed that the workload would gain if all the cache that its copies take held one copy.
func spreadLoss(r model.Report, c model.Curve, alone model.Forecast) float64 {
	if c.Sharing == 0 || len(alone.ByDomain) < 2 {
		return 0
	}
	ways := 0.0
	for domain := range r.Snapshot.Machine.Domains {
		ways += alone.ByDomain[domain] * r.Snapshot.Machine.WaySize(domain)
	}
	gathered, _ := c.At(ways)
	return c.Sharing * min(max(gathered/c.Top()-(1-alone.Loss), 0), alone.Loss)
}

// blame divides a loss among the neighbours, by the cache that each holds where the victim runs.
func blame(victim model.WorkloadID, loss float64, outlook map[model.WorkloadID]model.Outlook) map[string]float64 {
	held, all := map[string]float64{}, 0.0
	for _, id := range model.IDs(outlook) {
		for domain, ways := range outlook[id].Without.ByDomain {
			if _, meets := outlook[victim].Without.ByDomain[domain]; meets && id != victim {
				held[outlook[id].Name] += ways
				all += ways
			}
		}
	}
	for name, ways := range held {
		held[name] = loss * ways / max(all, 1e-9)
	}
	return held
}
