package plan

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
)

// Without masks there is no common class for a job that arrives. The scheduler starts it in the emptiest domain, which
// is often the one that the plan keeps free for a workload that needs cache. So its standing place is a domain.

// needsPlace reports whether the workload is a new job that takes cache, and may have a pin but has none.
func (t *task) needsPlace(w *model.Workload, grants model.Grants) bool {
	return w.IsNew(t.Now) && !grants.Pins(w.ID) && t.usesCache(*w) && t.whyUnpinnable(w) == ""
}

// placeNewcomers pins such jobs where they cost least, and moves nobody else. Steady threads without a pin get one where
// they are, or the scheduler would even the domains out again. It changes the grants and the spreads.
func (t *task) placeNewcomers(grants model.Grants, all spreads) {
	movable := map[model.WorkloadID][]piece{}
	for _, w := range t.workloads {
		if _, granted := grants.Of[w.ID]; !granted {
			grants.Of[w.ID] = model.OpenGrant(t.Machine, *w)
		}
		if !t.needsPlace(w, grants) {
			continue
		}
		if pieces := t.pieces(w); pieces != nil {
			movable[w.ID] = pieces
		}
	}
	anyNeedsCache := slices.ContainsFunc(t.workloads, func(w *model.Workload) bool { return t.Curves[w.ID].Sensitive() })
	if len(movable) == 0 || !anyNeedsCache || t.spareCPUs() < 0 {
		return
	}
	if crowded, err := t.move(movable, all); err != nil || len(crowded) > 0 {
		return // The next search places them, and reports what fails.
	}
	placed := t.stay(func(w *model.Workload) bool { return w.Steady && !grants.Pins(w.ID) })
	for id, pieces := range movable {
		placed.pieces[id] = pieces
	}
	for id, pieces := range placed.pieces {
		g := grants.Of[id]
		all[id] = t.spreadOf(pieces)
		g.Spread = all[id]
		grants.Of[id] = g
	}
	t.pin(grants, placed)
}
