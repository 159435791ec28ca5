package observe

import "slices"

// isAway reports whether a pin has moved one of the workload's busy threads. Merged, it could not be taken back.
func (o *Observer) isAway(w *Workload) bool {
	return o.pinned[w] && slices.ContainsFunc(w.Busy, func(t *Thread) bool { return t.Domain != t.Home })
}

// mergeWorkloads returns a workload's members to an older one of its family, once it has been idle or has run like
// that one in mergeTicks more ticks than it has run unlike. These need not come in a row, as a pool's threads take turns.
func (o *Observer) mergeWorkloads() {
	var younger []*Workload
	for _, family := range o.families {
		younger = append(younger, family[1:]...)
	}
	slices.SortFunc(younger, func(a, b *Workload) int { return a.ID - b.ID })
	for _, w := range younger {
		into, unlike := o.likeness(w)
		if unlike {
			w.alike = max(w.alike-1, 0)
		}
		if into == nil {
			continue
		}
		if w.alike = min(w.alike+1, mergeTicks); w.alike < mergeTicks || w.Listed && (o.disturbed || o.isAway(w)) {
			continue
		}
		for _, t := range w.Split() {
			o.moveThread(t, into)
		}
		for _, p := range w.Processes() {
			o.moveProcess(p, into)
		}
	}
}

// likeness is the older workload that this tick gives w a reason to join, or else whether w ran unlike all of them.
// A tick may show neither.
func (o *Observer) likeness(w *Workload) (into *Workload, unlike bool) {
	const strictness = 2 // so that what has merged does not split again
	family := o.families[w.key]
	elders := family[:slices.Index(family, w)]
	if len(elders) > 0 && (!w.Listed || w.active == 0) {
		return elders[0], false
	}
	own, ok := w.asUnit()
	if !ok {
		return nil, false
	}
	compared, near := false, false
	for _, older := range elders {
		other, ok := older.asUnit()
		switch {
		case !ok:
			continue
		case o.disturbed:
			near = near || alikeUnderAnyMask(other, own, 1)
		case alike(other, own, strictness):
			return older, false
		default:
			near = near || alike(other, own, 1)
		}
		compared = true
	}
	return nil, compared && !near
}
