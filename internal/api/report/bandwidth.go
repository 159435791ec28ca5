package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/model"
)

// traffic is the bytes per second of a workload in one domain.
func (in reporter) traffic(w model.Workload, domain int) float64 {
	if domain >= len(w.Fetch) {
		return 0
	}
	return w.Fetch[domain] + in.Curves[w.ID].UncountedRate(w, domain)
}

// heaviest lists the few workloads with the most traffic in each domain, the heaviest first.
func (in reporter) heaviest() [][]status.Cause {
	const few, least = 4, 2.5e8 // bytes per second
	byDomain := make([][]status.Cause, len(in.Snapshot.Machine.Domains))
	for domain := range byDomain {
		var all []status.Cause
		for _, w := range in.Snapshot.Workloads {
			if moved := in.traffic(w, domain); moved >= least {
				all = append(all, status.Cause{Workload: w.Name, BytesPerSecond: moved})
			}
		}
		slices.SortStableFunc(all, func(a, b status.Cause) int { return cmp.Compare(b.BytesPerSecond, a.BytesPerSecond) })
		byDomain[domain] = all[:min(len(all), few)]
	}
	return byDomain
}

// bandwidth is of the domain where the workload runs most.
func (in reporter) bandwidth(w model.Workload, heaviest [][]status.Cause) *status.Bandwidth {
	const noticeable = 0.02
	if !w.Managed() || len(w.Spread) == 0 {
		return nil
	}
	domain := model.ByPresence(w.Spread)[0]
	causes := slices.DeleteFunc(slices.Clone(heaviest[domain]), func(c status.Cause) bool { return c.Workload == w.Name })
	loss := in.Plan.Outlook[w.ID].BandwidthLoss
	perGB, observed := in.Slowdowns[w.ID]
	b := status.Bandwidth{Causes: causes, Remedy: in.bandwidthRemedy()}
	switch {
	case len(causes) == 0:
		return nil
	case loss >= noticeable:
		b.Evidence, b.Loss = status.Probed, &loss
	case observed:
		b.Evidence, b.PerGB = status.Observed, &perGB
	case in.isExposed(w, domain, causes):
		b.Evidence = status.Suspected
	default:
		return nil
	}
	return &b
}

func (in reporter) bandwidthRemedy() string {
	switch {
	case !model.CapabilitiesOf(in.Snapshot.Machine).Throttles:
		return "this host cannot throttle them, so run them apart"
	case in.Settings.Bandwidth:
		return "max_bandwidth in a rule caps them, even where that costs them more than it wins"
	}
	return "set bandwidth: true to have throttles tried, or cap them with max_bandwidth in a rule"
}

// isExposed reports whether the workload misses often even with a whole cache, beside neighbours that move far more.
// Traffic that never changes shows no more than that.
func (in reporter) isExposed(w model.Workload, domain int, causes []status.Cause) bool {
	const missesPerKilocycle, farMore = 1, 4
	curve, theirs := in.Curves[w.ID], 0.0
	for _, c := range causes {
		theirs += c.BytesPerSecond
	}
	missesAnyway := curve.Measured && curve.Top()*curve.MPKI[len(curve.MPKI)-1] >= missesPerKilocycle
	return in.CacheEvents && missesAnyway && theirs >= farMore*in.traffic(w, domain)
}

// bandwidthNotes has one for each of the first few victims. Failing those it names one suspect, unless throttles are
// tried anyway. The workloads are in the snapshot's order.
func (in reporter) bandwidthNotes(workloads []status.Workload) []string {
	const most = 3
	var measured, suspected []string
	for i, w := range workloads {
		b := w.Bandwidth
		if b == nil {
			continue
		}
		note := fmt.Sprintf("%s %s; most traffic comes from %s; %s", w.Name, b.Finding(), b.Blame(), b.Remedy)
		lacksCache := in.Curves[in.Snapshot.Workloads[i].ID].Sensitive()
		switch {
		case b.Evidence != status.Suspected:
			measured = append(measured, note)
		case !lacksCache && !in.Settings.Bandwidth && suspected == nil:
			suspected = []string{note}
		}
	}
	switch {
	case len(measured) > most:
		return append(measured[:most], "more workloads lose speed to memory bandwidth; --json lists them all")
	case len(measured) > 0:
		return measured
	}
	return suspected
}
