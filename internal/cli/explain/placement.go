package explain

import (
	"fmt"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// placed says where a workload runs on a host without masks, beside whom, and what that wins.
func (e *Explanation) placed(s status.Status, w status.Workload) {
	planned := w.Pinned || w.PredictedGain != nil
	plan := "Plans here only pin workloads to L3 caches."
	if s.Reason == nil { // A reason gives the cause itself.
		plan = "Plans here only pin workloads to L3 caches: " + *s.NoMasks + "."
	}
	if why := planReason(s, planned); why != "" {
		plan += " " + why
	}
	e.say("plan", "%s", plan)
	if len(w.Domains) > 0 {
		e.say("domain", "%s", domainReason(w, e.Thread))
	}
	for _, part := range w.Domains {
		e.say("cache", "%s", cacheReason(s, w, part))
	}
	if w.PredictedGain != nil {
		e.say("gain", "%s", gainReason(s, w))
	}
}

func cacheReason(s status.Status, w status.Workload, part status.Part) string {
	var neighbours []string
	for _, other := range view.ByDemand(s.Workloads) {
		if _, runs := other.In(part.ID); runs && other.Name != w.Name {
			neighbours = append(neighbours, other.Name)
		}
	}
	text := fmt.Sprintf("It shares the L3 of domain %d with no other busy workload.", part.ID)
	if len(neighbours) > 0 {
		text = fmt.Sprintf("It shares the L3 of domain %d with %s.", part.ID, view.Some(neighbours))
	}
	switch {
	case part.OccupancyBytes != nil:
		text += fmt.Sprintf(" Its occupancy is %.1f MiB.", float64(*part.OccupancyBytes)/(1<<20))
	case part.EstimatedOccupancyBytes != nil:
		text += fmt.Sprintf(" Its occupancy is estimated at %.1f MiB.", float64(*part.EstimatedOccupancyBytes)/(1<<20))
	}
	return text
}

// shareOfL3 puts a place on the curve, which is in ways, as a percentage of the whole cache.
func shareOfL3(ways float64, c status.Curve) string {
	return fmt.Sprintf("%.0f%%", 100*ways/float64(len(c.IPC)))
}
