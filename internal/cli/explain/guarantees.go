package explain

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/lookup"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

func (e *Explanation) guarantees(all []status.Guarantee) {
	for _, g := range all {
		if g.Reason == nil {
			e.say("guarantee", "The %s of %s, %s, is kept.", g.Key, g.Owner, g.Value)
		} else {
			e.say("guarantee", "The %s of %s, %s, is not kept: %s.", g.Key, g.Owner, g.Value, *g.Reason)
		}
	}
}

// ownerOf is whose fixed class one of the processes is in, or nil.
func ownerOf(s status.Status, tasks []lookup.Task) *string {
	for _, d := range s.Domains {
		for _, class := range d.Classes {
			inClass := func(t lookup.Task) bool { return t.Group == resctrl.GroupName(class.Class) }
			if class.Owner != nil && slices.ContainsFunc(tasks, inClass) {
				return class.Owner
			}
		}
	}
	return nil
}

// reserved explains a workload whose ways no plan changes.
func (e *Explanation) reserved(s status.Status, w status.Workload) {
	e.say("plan", "It has the ways that %s reserves, so it is not probed, planned for or pinned.", *w.Owner)
	for _, part := range w.Domains {
		if part.Mask != nil {
			e.say("class", "%s", classReason(s, w, part))
		}
	}
}
