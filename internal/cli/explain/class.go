package explain

import (
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// classReason names all whose masks overlap, since workloads in different classes may have the same ways.
func classReason(s status.Status, w status.Workload, part status.Part) string {
	var sharers []string
	for _, other := range view.ByDemand(s.Workloads) {
		theirs, _ := other.In(part.ID)
		overlaps := theirs.Mask != nil && *theirs.Mask&*part.Mask != 0
		if overlaps && other.Name != w.Name {
			sharers = append(sharers, other.Name)
		}
	}
	class, company := "The default group", "shared with no other managed workload"
	if w.Class != nil {
		class = fmt.Sprintf("Class %c", view.Letter(*w.Class))
	}
	if len(sharers) > 0 {
		company = "shared with " + view.Some(sharers)
	}
	text := fmt.Sprintf("%s: %s (%v) on domain %d, %s.", class, view.Count(part.Mask.Count(), "way"), *part.Mask, part.ID, company)
	if part.OccupancyBytes != nil {
		text += fmt.Sprintf(" Its occupancy is %.1f MiB.", float64(*part.OccupancyBytes)/(1<<20))
	}
	return text + advice(w, part.Mask.Count())
}

// advice says whether more ways would help. It says no only where the fitted curve, the points that it was fitted to and
// the prediction for the shared class all agree.
func advice(w status.Workload, ways int) string {
	switch {
	case ways == w.MinWays:
		return " That is its min_ways."
	case w.Owner != nil: // Its guarantees say what bounds them.
		return ""
	case w.Curve == nil || ways < 1 || ways > len(w.Curve.IPC):
		return ""
	}
	const remedy = " A higher weight or min_ways would get it more."
	share := w.Curve.IPC[ways-1] / slices.Max(w.Curve.IPC)
	here, fastest, rises := riseBeyond(w.Curve.Points, ways)
	switch {
	case share < flat:
		return fmt.Sprintf(" That is worth up to %.0f%% of its full speed.", 100*share) + remedy
	case rises:
		return fmt.Sprintf(" The fitted curve is flat from there, but its points show IPC %.2f at %.1f ways and %.2f at %.1f. So more may make it faster, and min_ways would get it more.",
			here.IPC, here.Ways, fastest.IPC, fastest.Ways)
	case w.ContentionLoss != nil && *w.ContentionLoss > 1-flat:
		return fmt.Sprintf(" Over all of its domains, it is predicted to lose %.0f%% to sharing the cache.", 100**w.ContentionLoss) + remedy
	case w.Curve.Source == status.Estimated:
		return " By its estimated curve, more would not make it faster."
	}
	return " More would not make it faster."
}
