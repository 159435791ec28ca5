package explain

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// flat is the share of its top speed at which a curve has no more to give. Each end of a sweep is good to about 1%.
const flat = 0.98

// mostNoise is the largest difference between two points that is passed over as noise. A reader of the table would see a larger one.
const mostNoise = 0.05

func curveReason(s status.Status, w status.Workload) string {
	switch {
	case w.Curve == nil && w.IPC == nil:
		return "None: the hardware counters give no IPC for it."
	case w.Curve == nil && s.Ways == nil:
		return "None: the cache's ways are unknown here."
	case w.Curve == nil:
		return "None yet: it has only just become busy."
	}
	unswept := ", without a sweep"
	if s.NoMasks != nil {
		unswept = " alone"
	}
	origin := map[string]string{
		status.FromSweep:      "Fitted to a sweep of its mask.",
		status.FromSaved:      "Saved earlier, and borne out by its counters.",
		status.FromUnchecked:  "Saved earlier, and not checked against this host.",
		status.FromMissRates:  "Estimated from its miss rate" + unswept + ".",
		status.FromPlacements: "Fitted to its speed beside different neighbours; its occupancy there is estimated.",
	}[w.Curve.Origin]
	if w.Sharing != nil {
		origin += " A probe shows that " + view.Sharing(*w.Sharing) + "."
	}
	return origin + " " + shape(*w.Curve, s.NoMasks != nil)
}

// shape speaks of ways, or on a host without masks of shares of an L3.
func shape(c status.Curve, byPlacement bool) string {
	top := slices.Max(c.IPC)
	enough := 1 + slices.IndexFunc(c.IPC, func(value float64) bool { return value >= flat*top })
	least, sufficient := "one way", fmt.Sprintf("%d give", enough)
	if byPlacement {
		least = shareOfL3(1, c) + " of an L3"
		sufficient = shareOfL3(float64(enough), c) + " of one gives"
	}
	if _, _, rises := riseBeyond(c.Points, 1); enough == 1 && rises {
		return "The fitted curve is flat, but its points rise, so it is uncertain."
	}
	if enough == 1 {
		return "It is flat: " + least + " gives it all of its speed."
	}
	text := fmt.Sprintf("%s gives it %.0f%% of its speed, and %s %.0f%%.", strings.ToUpper(least[:1])+least[1:], 100*c.IPC[0]/top, sufficient, 100*flat)
	if !c.Concave {
		return "It has a cliff. " + text
	}
	return text
}

// progressReason is "" for a workload whose instructions measure its work, and whose threads do not wait for each other.
func progressReason(w status.Workload) string {
	var texts []string
	switch {
	case w.Curve == nil:
	case w.Curve.Progress == status.ByMisses:
		texts = append(texts, "Its misses fall with more cache, but it is not seen to do more work. It may poll, and then no counter shows "+
			"how long its requests take. So it is not squeezed, and its speed is estimated from its misses.")
	case w.Curve.Progress == status.ByReferences:
		texts = append(texts, "It spins for a part of its time, as at a barrier, so its speed is read from its references and not from its instructions.")
	}
	if w.Lockstep {
		texts = append(texts, "Its threads are assumed to wait for each other, so the slowest sets its speed.")
	}
	return strings.Join(texts, " ")
}

// riseBeyond finds the point that is nearest to that many ways, and the fastest of the points with more. It reports
// whether the second is noticeably faster. The points must be sorted by their ways.
func riseBeyond(points []status.Point, ways int) (here, fastest status.Point, rises bool) {
	if len(points) == 0 {
		return here, fastest, false
	}
	distance := func(p status.Point) float64 { return math.Abs(p.Ways - float64(ways)) }
	here = slices.MinFunc(points, func(a, b status.Point) int { return cmp.Compare(distance(a), distance(b)) })
	fastest = here
	for _, p := range points {
		hasMore := p.Ways > max(here.Ways, float64(ways))
		if hasMore && p.IPC > fastest.IPC {
			fastest = p
		}
	}
	noise := 2 * math.Hypot(here.Error, fastest.Error)
	return here, fastest, here.IPC/fastest.IPC < min(flat, 1-min(noise, mostNoise))
}
