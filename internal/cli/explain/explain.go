// Package explain says what a workload got and why, or why something is not managed.
package explain

import (
	"fmt"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/lookup"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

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

func planReason(s status.Status, planned bool) string {
	switch {
	case s.Plan.State == status.Unprofitable && s.Plan.ExceedsMaxLoss:
		return "No plan is applied, because under the best one a workload could lose more than its max_loss."
	case s.Plan.State == status.Unprofitable:
		return "No plan is applied, because the best plan promises less than min_gain: " + view.Percent(s.Plan.PredictedGain) + " overall. A lower min_gain would apply it, and 'cachepartctl trial' measures it."
	case s.Plan.State == status.FallenBack:
		return "The last plan was " + view.Withdrawal(s.Plan) + ". The next try is in " + view.Number("%.0f s.", s.Plan.RetrySeconds)
	case s.Paused:
		return "Nothing is applied, because the daemon is paused."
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
	case w.Pin != nil && w.WhyPinned != nil:
		text += fmt.Sprintf(" It is pinned to CPUs %s, because %s.", w.Pin, *w.WhyPinned)
	case w.Pin != nil:
		text += fmt.Sprintf(" It is pinned to CPUs %s.", w.Pin)
	case w.Unpinned != nil:
		text += " It has no pin: " + *w.Unpinned + "."
	}
	if t != nil && isMoved(*t) {
		text += fmt.Sprintf(" Thread %d is moved from domain %d to %d.", t.TID, *t.HomeDomain, *t.Domain)
	}
	return text
}

func isMoved(t status.Thread) bool {
	if t.Pin == nil || t.Domain == nil || t.HomeDomain == nil {
		return false
	}
	return *t.HomeDomain != *t.Domain
}

func gainReason(s status.Status, w status.Workload) string {
	predicted := fmt.Sprintf("Its predicted speed is %s over %s.", view.Percent(w.PredictedGain), status.DescribeBaseline(s.Baseline))
	if w.MeasuredGain == nil || w.Low == nil || w.High == nil {
		return "Not measured under this plan. " + predicted
	}
	text := "Measured"
	if s.Mode == status.Simulated {
		text = "Measured on the simulated host"
	}
	text += ": " + view.Interval(w.MeasuredGain, w.Low, w.High)
	switch {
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
	return text + " " + predicted
}
