package observe

import "slices"

// isAway reports whether a pin has moved one of the workload's busy threads. Merged, it could not be taken back.
func (o *Observer) isAway(w *Workload) bool {
	return o.pinned[w] && slices.ContainsFunc(w.Busy, func(t *Thread) bool { return t.Domain != t.Home })
}

// mergeWorkloads returns a workload's members to an older one of its family, once it has long been idle or has run like that one.
func (o *Observer) mergeWorkloads() {
	const strictness = 2 // so that what has merged does not split again
	var younger []*Workload
	for _, family := range o.families {
		younger = append(younger, family[1:]...)
	}
	slices.SortFunc(younger, func(a, b *Workload) int { return a.ID - b.ID })
	for _, w := range younger {
		family := o.families[w.key]
		into := family[0]
		if own, ok := w.asUnit(); ok && !o.disturbed {
			i := slices.IndexFunc(family, func(older *Workload) bool {
				other, ok := older.asUnit()
				return ok && alike(other, own, strictness)
			})
			if w.alike++; i < 0 || family[i] == w {
				w.alike = 0
				continue
			}
			into = family[i]
		} else if !w.Listed {
			w.unlisted++
		}
		if into == w || w.alike < mergeTicks && w.unlisted < mergeTicks || w.Listed && (o.disturbed || o.isAway(w)) {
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
