package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// guarantees counts by owner and key, so that a rule's min_ways is one series however many workloads it matches.
func (s sink) guarantees(now status.Status) {
	type series struct{ source, owner, key string }
	unkept := map[series]int{}
	for _, g := range now.Guarantees {
		own := series{"rule", string([]rune(g.Owner)), g.Key}
		if g.Rule == nil {
			own.source = "annotation"
		}
		count := unkept[own]
		if !g.Kept {
			count++
		}
		unkept[own] = count
	}
	for own, count := range unkept {
		labels := prometheus.Labels{"source": own.source, "owner": own.owner, "key": own.key}
		s.gauge("guarantees_unkept", "Guarantees of a rule or a pod that are not being kept.", number(&count), labels)
	}
	s.gauge("gain_baseline_fixed", "1 where the baseline of gains is the reservations and limits alone, and 0 where it is the host left alone.",
		truth(now.Baseline == status.FixedAlone), nil)
}
