package report

import "github.com/cachepartd/cachepartd/internal/model"

// steal is the mean over the domains, by the CPUs that are used in each. It is nil outside a guest, and for no CPUs.
func (in reporter) steal(cpus []float64) *float64 {
	m := in.Snapshot.Machine
	if !m.KnowsSteal || model.Sum(cpus) <= 0 {
		return nil
	}
	mean := 0.0
	for domain, share := range model.Scaled(cpus, 1) {
		mean += share * m.Domains[domain].Steal
	}
	return &mean
}
