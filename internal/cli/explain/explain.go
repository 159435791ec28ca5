// Package explain says why a thread has its curve, domain and class, or why it has none.
package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// Explanation is the answer for one TID.
type Explanation struct {
	TID          int            `json:"tid"`
	Managed      bool           `json:"managed"`
	Thread       *status.Thread `json:"thread"` // nil if it is not busy
	Reasons      []Reason       `json:"reasons"`
	Objective    string         `json:"objective"`
	Alternatives []Alternative  `json:"alternatives"`
}

// Reason is a few sentences on one topic: managed, rule, curve, plan, domain or class.
type Reason struct {
	Topic string `json:"topic"`
	Text  string `json:"text"`
}

func (e *Explanation) say(topic, format string, args ...any) {
	e.Reasons = append(e.Reasons, Reason{topic, fmt.Sprintf(format, args...)})
}

func begin(s status.Status, tid int) Explanation {
	return Explanation{TID: tid, Objective: s.Objective, Alternatives: []Alternative{}}
}

// Unlisted explains a living thread that the status lacks. Excluded is why it could never be managed, or "".
func Unlisted(s status.Status, tid int, excluded string) Explanation {
	e := begin(s, tid)
	if excluded != "" {
		e.say("managed", "No. It is left alone: %s.", excluded)
		return e
	}
	e.say("managed", "No. It has not wanted %.0f%% of a CPU (busy_share) in the last few intervals.", 100*s.BusyShare)
	var busy []string
	for _, t := range s.Threads {
		if t.PID == tid {
			busy = append(busy, fmt.Sprint(t.TID))
		}
	}
	if len(busy) > 0 {
		e.say("managed", "These threads of its process are busy; ask about one of them: %s.", some(busy))
	}
	return e
}

// Busy explains a thread of the status. The decision may be nil.
func Busy(s status.Status, t status.Thread, decision *planfile.File) Explanation {
	e := begin(s, t.TID)
	if e.Thread, e.Managed = &t, t.Managed; !t.Managed && t.Note != nil {
		e.say("managed", "No. It is %s.", *t.Note)
		return e
	}
	if t.Rule != nil {
		e.say("rule", "Rule %d matches: weight %v, min_ways %d.", *t.Rule, t.Weight, t.MinWays)
	}
	e.say("curve", "%s", curveReason(s, t))
	if why := planReason(s, t); why != "" {
		e.say("plan", "%s", why)
	}
	if t.Domain != nil && t.Mask != nil {
		e.say("domain", "%s", domainReason(t))
		e.say("class", "%s", classReason(s, t))
		e.Alternatives = append(e.Alternatives, alternatives(s, t, decision)...)
	}
	return e
}

func curveReason(s status.Status, t status.Thread) string {
	switch {
	case t.Curve == nil && t.IPC == nil:
		return "None: the hardware counters give no IPC for it."
	case t.Curve == nil && s.Ways == nil:
		return "None: the cache's ways are unknown here."
	case t.Curve == nil:
		return "None yet: it has only just become busy."
	}
	origin := map[string]string{
		status.FromSweep:     "Fitted to a sweep of its mask.",
		status.FromSaved:     "Saved earlier, and borne out by its counters.",
		status.FromUnchecked: "Saved earlier, and not checked against this host.",
		status.FromMissRates: "Estimated from its miss rate, without a sweep.",
	}[t.Curve.Origin]
	const flat = 0.99
	ipc := t.Curve.IPC
	top := slices.Max(ipc)
	enough := 1 + slices.IndexFunc(ipc, func(value float64) bool { return value >= flat*top })
	if enough == 1 {
		return origin + " It is flat: one way gives it all of its speed."
	}
	if !t.Curve.Concave {
		origin += " It has a cliff."
	}
	return fmt.Sprintf("%s One way gives it %.0f%% of its speed, and %d give %.0f%%.", origin, 100*ipc[0]/top, enough, 100*flat)
}

func planReason(s status.Status, t status.Thread) string {
	switch {
	case s.Plan.State == status.Unprofitable:
		return "It has no class, because the best plan promises less than min_gain: " + view.Percent(s.Plan.PredictedGain) + " overall."
	case s.Plan.State == status.FallenBack:
		return "It has no class, because the plan lost to no partitioning. The next try is in " + view.Number("%.0f s.", s.Plan.RetrySeconds)
	case s.Reason != nil:
		return "Nothing is applied: " + *s.Reason + "."
	case t.Mask == nil:
		return "It is in no plan yet."
	case s.Plan.State == status.Proposed:
		return "Nothing is applied in a dry run. This is what would be."
	}
	return ""
}

func domainReason(t status.Thread) string {
	if t.Stays != nil {
		return fmt.Sprintf("It stays on domain %d, and gets no pin: %s.", *t.Domain, *t.Stays)
	}
	text := fmt.Sprintf("It is on domain %d, where it ran before: no move pays for itself.", *t.Domain)
	if t.HomeDomain != nil && *t.HomeDomain != *t.Domain {
		text = fmt.Sprintf("It is moved from domain %d to %d, where the plan as a whole does better.", *t.HomeDomain, *t.Domain)
	}
	if t.Pin != nil {
		text += fmt.Sprintf(" It is pinned to CPUs %s.", t.Pin)
	}
	return text
}

func classReason(s status.Status, t status.Thread) string {
	effect := fmt.Sprintf(" The model puts its own speed at %s over no partitioning.", view.Percent(t.PredictedGain))
	if t.Class == nil {
		return "It stays in the default group: the one free class confines other threads." + effect
	}
	var mates []string
	for _, other := range s.On(*t.Domain) {
		if other.TID != t.TID && other.Class != nil && *other.Class == *t.Class {
			mates = append(mates, other.Name)
		}
	}
	company := "to itself"
	if len(mates) > 0 {
		company = "shared with " + some(mates)
	}
	return fmt.Sprintf("Class %c: %s (%v), %s.%s", view.Letter(*t.Class), view.Count(t.Mask.Count(), "way"), *t.Mask, company, effect)
}

func some(names []string) string {
	const most = 6
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
