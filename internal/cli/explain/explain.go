// Package explain says what a workload got and why, or why something is not managed.
package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/lookup"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// flat is the share of its top speed at which a curve has no more to give. Each end of a sweep is good to about 1%.
const flat = 0.98

// Explanation is the answer for one name.
type Explanation struct {
	TID          *int             `json:"tid"` // nil unless the name is a thread's ID
	Managed      bool             `json:"managed"`
	Thread       *status.Thread   `json:"thread"`   // nil unless that thread is busy on its own
	Workload     *status.Workload `json:"workload"` // nil if none is listed
	Others       []string         `json:"others"`   // further workloads that fit the name
	Reasons      []Reason         `json:"reasons"`
	Objective    string           `json:"objective"`
	Alternatives []Alternative    `json:"alternatives"`

	byPlacement bool // the host has no masks
}

// Reason is a few sentences on one topic: managed, guarantee, rule, pod, curve, progress, bandwidth, plan,
// domain, class, cache, gain or also.
type Reason struct {
	Topic string `json:"topic"`
	Text  string `json:"text"`
}

func (e *Explanation) say(topic, format string, args ...any) {
	e.Reasons = append(e.Reasons, Reason{topic, fmt.Sprintf(format, args...)})
}

// Of explains the busiest of the subject's workloads, or why it has none. The decision may be nil.
func Of(s status.Status, subject lookup.Subject, decision *planfile.File) Explanation {
	e := Explanation{Objective: s.Objective, Others: []string{}, Alternatives: []Alternative{}, byPlacement: s.NoMasks != nil}
	if subject.TID != 0 {
		e.TID = &subject.TID
	}
	if t, busy := s.Find(subject.TID); busy {
		e.Thread = &t
	}
	if len(subject.Workloads) == 0 {
		e.say("managed", "%s", unlistedReason(s, subject))
		e.guarantees(s.GuaranteesOf(status.Workload{Owner: ownerOf(s, subject.Unlisted)}))
		return e
	}
	w := subject.Workloads[0]
	e.Workload, e.Managed = &w, w.Managed
	e.guarantees(s.GuaranteesOf(w))
	switch {
	case w.Reserved:
		e.reserved(s, w)
	case w.Managed:
		e.managed(s, w, decision)
	default:
		e.say("managed", "%s", unmanagedReason(w))
	}
	for _, other := range subject.Workloads[1:] {
		e.Others = append(e.Others, other.Name)
	}
	if len(e.Others) > 0 {
		e.say("also", "The name fits %s too.", view.Some(e.Others))
	}
	return e
}

func (e *Explanation) managed(s status.Status, w status.Workload, decision *planfile.File) {
	if w.Rule != nil {
		e.say("rule", "Rule %d matches: weight %v%s, max_loss %.3g%%.", *w.Rule, w.Weight, minWays(s, w), 100*w.MaxLoss)
	}
	if w.Container != nil {
		e.say("pod", "%s", podReason(s, w))
	}
	e.say("curve", "%s", curveReason(s, w))
	if why := progressReason(w); why != "" {
		e.say("progress", "%s", why)
	}
	if b := w.Bandwidth; b != nil {
		e.say("bandwidth", "It %s. Most traffic comes from %s; %s.", b.Finding(), b.Blame(), b.Remedy)
	}
	if e.byPlacement {
		e.placed(s, w)
		return
	}
	_, ways := w.WayRange()
	if why := planReason(s, ways > 0); why != "" {
		e.say("plan", "%s", why)
	}
	if ways == 0 {
		return
	}
	e.say("domain", "%s", domainReason(w, e.Thread))
	for _, part := range w.Domains {
		if part.Mask != nil {
			e.say("class", "%s", classReason(s, w, part))
		}
	}
	if w.Owner != nil && w.PredictedGain == nil { // It has only its caps.
		return
	}
	e.say("gain", "%s", gainReason(s, w))
	e.Alternatives = append(e.Alternatives, alternatives(s, w.Name, decision)...)
}

// minWays is an item for a list of settings. It is "" on a host without masks, where none is kept.
func minWays(s status.Status, w status.Workload) string {
	if s.NoMasks != nil {
		return ""
	}
	return fmt.Sprintf(", min_ways %d", w.MinWays)
}

func podReason(s status.Status, w status.Workload) string {
	text := "Its pod has no QoS class."
	if w.Container.QoS != nil {
		text = "Its pod's QoS class is " + *w.Container.QoS + "."
	}
	text += fmt.Sprintf(" With its annotations and the rules, it has weight %v%s and max_loss %.3g%%.", w.Weight, minWays(s, w), 100*w.MaxLoss)
	for _, fault := range w.Container.Faults {
		text += " The " + strings.TrimSuffix(fault, "?") + "."
	}
	return text
}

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
		texts = append(texts, "Its threads are taken to wait for each other, so none gets cache that would only make it wait longer.")
	}
	return strings.Join(texts, " ")
}

func planReason(s status.Status, planned bool) string {
	switch {
	case s.Plan.State == status.Unprofitable && s.Plan.ExceedsMaxLoss:
		return "No plan is applied, because under the best one a workload could lose more than its max_loss."
	case s.Plan.State == status.Unprofitable:
		return "No plan is applied, because the best plan promises less than min_gain: " + view.Percent(s.Plan.PredictedGain) + " overall. A lower min_gain would apply it, and 'cachepartctl trial' measures it."
	case s.Plan.State == status.FallenBack:
		return "No plan is applied, because the last lost to " + status.DescribeBaseline(s.Baseline) + ", or cost a workload more than its max_loss. The next try is in " + view.Number("%.0f s.", s.Plan.RetrySeconds)
	case s.Reason != nil:
		return "Nothing is applied: " + *s.Reason + "."
	case !planned:
		return "It is in no plan yet."
	case s.Plan.State == status.Proposed:
		return "Nothing is applied in a dry run. This is what would be."
	}
	return ""
}

// domainReason also tells of the thread, which may be nil.
func domainReason(w status.Workload, t *status.Thread) string {
	var places []string
	for _, part := range w.Domains {
		places = append(places, fmt.Sprintf("domain %d (%.1f CPUs)", part.ID, part.CPUs))
	}
	text := "It is on " + strings.Join(places, " and ") + "."
	switch {
	case w.Pin != nil:
		text += fmt.Sprintf(" It is pinned to CPUs %s, since the plan as a whole does better so, or its settings ask for a pin.", w.Pin)
	case w.Unpinned != nil:
		text += " It has no pin: " + *w.Unpinned + "."
	}
	if t != nil && t.Pin != nil && t.Domain != nil && t.HomeDomain != nil && *t.HomeDomain != *t.Domain {
		text += fmt.Sprintf(" Thread %d is moved from domain %d to %d.", t.TID, *t.HomeDomain, *t.Domain)
	}
	return text
}

// classReason names all whose masks overlap, since workloads in different classes may have the same ways.
func classReason(s status.Status, w status.Workload, part status.Part) string {
	var sharers []string
	for _, other := range view.ByDemand(s.Workloads) {
		if theirs, runs := other.In(part.ID); runs && other.Name != w.Name && theirs.Mask != nil && *theirs.Mask&*part.Mask != 0 {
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
		text += fmt.Sprintf(" It holds %.1f MiB.", float64(*part.OccupancyBytes)/(1<<20))
	}
	return text + whyTheseWays(w, part.Mask.Count())
}

// whyTheseWays reads the curve at the ways granted.
func whyTheseWays(w status.Workload, ways int) string {
	switch {
	case ways == w.MinWays:
		return " That is its min_ways."
	case w.Owner != nil: // Its guarantees say what bounds them.
		return ""
	case w.Curve == nil || ways < 1 || ways > len(w.Curve.IPC):
		return ""
	}
	if share := w.Curve.IPC[ways-1] / slices.Max(w.Curve.IPC); share < flat {
		return fmt.Sprintf(" That is worth up to %.0f%% of its full speed; the other ways do more for others, or keep them within max_loss.", 100*share)
	}
	return " More would not make it faster."
}

func gainReason(s status.Status, w status.Workload) string {
	model := fmt.Sprintf("The model puts its speed at %s over %s.", view.Percent(w.PredictedGain), status.DescribeBaseline(s.Baseline))
	if w.MeasuredGain == nil || w.Low == nil || w.High == nil {
		return "Not measured under this plan. " + model
	}
	text := "Measured"
	if s.Mode == status.Simulated {
		text = "Measured on the simulated host"
	}
	switch text += ": " + view.Interval(w.MeasuredGain, w.Low, w.High); {
	case *w.Low > 0:
		text += ", a gain."
	case *w.High < 0:
		text += fmt.Sprintf(", a loss. Its max_loss allows %.3g%%; a rule with a lower one, or a higher weight, would spare it.", 100*w.MaxLoss)
	default:
		text += ", which cannot be told from no change."
	}
	if w.WorkDone != nil && w.CPUTimeSaved != nil {
		text += " In detail: " + view.Effect(*w.WorkDone, *w.CPUTimeSaved) + "."
	}
	return text + " " + model
}
