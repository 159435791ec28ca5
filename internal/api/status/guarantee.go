package status

import (
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
)

// EventGuarantee is the kind of event that says that a guarantee is not kept, or is kept again.
const EventGuarantee = model.EventGuarantee

// The baselines that gains are measured against.
const (
	LeftAlone  = "left-alone"
	FixedAlone = "reservations-and-limits"
)

// DescribeBaseline puts one into words. Earlier releases name none, and mean the host left alone.
func DescribeBaseline(baseline string) string {
	if baseline == FixedAlone {
		return "the reservations and limits alone"
	}
	return "the host left alone"
}

// Guarantee is one reserved_cache, max_cache, max_bandwidth or min_ways that applies to something that runs.
type Guarantee struct {
	Owner    string  `json:"owner"` // "rule 2", or for an annotation "pod NAMESPACE/POD"
	Rule     *int    `json:"rule"`  // nil for an annotation
	Key      string  `json:"key"`
	Value    string  `json:"value"`
	Workload *string `json:"workload"` // only for min_ways, which holds for each workload by itself
	Kept     bool    `json:"kept"`
	Reason   *string `json:"reason"` // why not
}

// GuaranteesOf lists those that the workload has, or shares with all else of its rule or pod.
func (s Status) GuaranteesOf(w Workload) []Guarantee {
	var own []Guarantee
	for _, g := range s.Guarantees {
		shared := g.Key != config.MinWaysKey && w.Owner != nil && g.Owner == *w.Owner
		if shared || g.Workload != nil && *g.Workload == w.Name {
			own = append(own, g)
		}
	}
	return own
}
