package observe

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
)

// A member must run unlike the rest for splitTicks to leave, and a workload like an older one for
// mergeTicks to join it. On silicon IPC differs by 17% one time in ten between seconds, but seldom thrice in a row.
const splitTicks, mergeTicks = 3, 10

// A member that ran for only a part of the tick has met other phases than the rest, so it takes longer to leave.
const wholeTick, partTimeSplitTicks = 0.9, 10

// unit is a process or a thread that could be a workload of its own, or the rest of a workload.
type unit struct {
	*member
	rates   host.Rates
	name    string
	limits  string // on its CPUs; a workload is pinned as one, so only members with the same limits are alike
	process *Process
	thread  *Thread
}

// alike reports whether two units could be one program. A strictness above 1 narrows the tolerances.
//
// References per instruction do not depend on the cache that a unit holds. IPC and misses do, so in
// different domains they need only agree on a plausible cost of a miss.
func alike(a, b unit, strictness float64) bool {
	const (
		references, speed, missRatio = 0.12, 0.15, 0.15
		missRatioApart, missCycles   = 0.45, 120
		otherName                    = 3 // those who name threads apart often give them other work
	)
	if a.name != b.name {
		strictness *= otherName
	}
	if a.rates.MPKI > b.rates.MPKI {
		a, b = b, a
	}
	x, y := a.rates, b.rates
	apki := max(x.APKI, y.APKI)
	slowdown, misses := x.IPC/y.IPC-1, (y.MPKI-x.MPKI)/(apki+1)
	switch {
	case a.limits != b.limits || math.Abs(x.APKI-y.APKI) > references/strictness*(apki+4):
		return false
	case a.domain == b.domain || strictness > 1:
		return math.Abs(slowdown) <= speed/strictness && misses <= missRatio/strictness
	}
	return misses <= missRatioApart && slowdown >= -speed && slowdown <= speed+missCycles*(y.MPKI-x.MPKI)/1000*x.IPC
}

// splitMembers looks first at each workload's processes, and then at each process's threads. Under an
// experiment the domains differ too much, so then only the newly busy are looked at.
func (o *Observer) splitMembers(length time.Duration) {
	busy := func(c host.Counts, contention float64) (host.Rates, bool) {
		rates, ok := c.Rates()
		return rates, ok && c.Time.Seconds() >= candidateShare*length.Seconds() && o.isBusy(false, c.Time.Seconds()/length.Seconds()*(1+contention))
	}
	processes := map[*Workload][]unit{}
	for _, p := range o.ranProcesses {
		if w := p.workload; w != nil && w.key.excluded == "" {
			if rates, ok := busy(p.tick, w.Contention); ok {
				processes[w] = append(processes[w], unit{&p.member, rates, p.Process, p.obstacle + p.Allowed.String(), p, nil})
			}
		}
	}
	threads := func() map[*Workload][]unit {
		units := map[*Workload][]unit{}
		for _, t := range o.ranThreads {
			if t.busy && t.HasRates && t.Workload().key.excluded == "" && (t.own != nil || len(t.Process.threads) > 1) {
				units[t.Workload()] = append(units[t.Workload()], unit{&t.member, t.Rates, stem(t.Name), t.Process.obstacle + t.Allowed.String(), t.Process, t})
			}
		}
		return units
	}
	for _, find := range []func() map[*Workload][]unit{func() map[*Workload][]unit { return processes }, threads} {
		units := find()
		for _, w := range Sorted(units) {
			slices.SortFunc(units[w], func(a, b unit) int { return cmp.Compare(a.id(), b.id()) })
			rest := w.tick.Counts
			for _, u := range units[w] {
				rest.Subtract(u.tick)
			}
			if rates, ok := busy(rest, w.Contention); ok {
				first := units[w][0]
				units[w] = slices.Insert(units[w], 0, unit{member: &member{tick: rest, domain: NoDomain}, rates: rates, name: first.name, limits: first.limits})
			}
			if w.separate && units[w][0].process != nil && units[w][0].thread == nil {
				o.keepOne(w, units[w])
			} else {
				o.split(w, units[w], length)
			}
			w.separate = false
		}
	}
}

// Separate has the next tick leave the workload one of its busy processes, and make the others a workload
// of their own. They return once they have run alike for long enough.
func (o *Observer) Separate(w *Workload) { w.separate = true }

// keepOne keeps a process that has another beside it in its domain.
func (o *Observer) keepOne(w *Workload, units []unit) {
	kept := slices.IndexFunc(units, func(u unit) bool {
		return slices.ContainsFunc(units, func(other unit) bool { return other.member != u.member && other.domain == u.domain })
	})
	var to *Workload
	for i, u := range units {
		if kept >= 0 && i != kept {
			if to == nil {
				to = o.destination(w, u)
			}
			o.transfer(u, w, to)
		}
	}
}

func (u unit) id() int {
	if u.thread != nil {
		return u.thread.TID
	}
	return u.process.PID
}

// stem drops the digits that number the threads of a pool.
func stem(name string) string {
	return string(slices.DeleteFunc([]byte(name), func(c byte) bool { return c >= '0' && c <= '9' }))
}

// split sorts the units into clusters. The one with the rest of the workload stays, or else the busiest.
func (o *Observer) split(w *Workload, units []unit, length time.Duration) {
	var clusters [][]unit
	for _, u := range units {
		if i := slices.IndexFunc(clusters, func(cluster []unit) bool {
			return slices.ContainsFunc(cluster[:min(len(cluster), panel)], func(other unit) bool { return alike(other, u, 1) })
		}); i >= 0 {
			clusters[i] = append(clusters[i], u)
		} else {
			clusters = append(clusters, []unit{u})
		}
	}
	if units[0].process != nil {
		veterans := func(cluster []unit) (count int) {
			for _, u := range cluster {
				count += min(u.ticks, splitTicks+1)
			}
			return count
		}
		slices.SortStableFunc(clusters, func(a, b []unit) int { return veterans(b) - veterans(a) })
	}
	for _, u := range clusters[0] {
		u.unlike = 0
	}
	for _, cluster := range clusters[1:] {
		var to *Workload
		for _, u := range cluster {
			if !o.disturbed {
				u.unlike++
			}
			if !u.mayLeave(w, length) {
				continue
			}
			if to == nil {
				to = o.destination(w, u)
			}
			o.transfer(u, w, to)
		}
	}
}

// mayLeave reports whether the unit has run unlike the rest for long enough. A newly busy one leaves at once.
func (u unit) mayLeave(w *Workload, length time.Duration) bool {
	partTime := !w.Steady && u.tick.Time.Seconds()/length.Seconds()*(1+w.Contention) < wholeTick
	if u.thread != nil { // a pool's threads take turns, so one that ran for this whole tick may not in the next
		partTime = w.Listed && !w.Steady || u.thread.Demand < wholeTick && (w.Listed || partTime)
	}
	switch {
	case u.ticks < 2: // its first tick may cover only its start
		return false
	case partTime:
		return u.unlike >= partTimeSplitTicks
	}
	return !w.Listed || u.unlike >= splitTicks || u.ticks <= splitTicks
}

// destination is a workload of the family that runs like the unit, or a new one.
func (o *Observer) destination(from *Workload, u unit) *Workload {
	for _, w := range o.families[from.key] {
		if other, ok := w.asUnit(); ok && w != from && alike(other, u, 1) {
			return w
		}
	}
	who := u.process.Thread
	if u.thread != nil {
		who = u.thread.identity()
	}
	w := o.newWorkload(from.key, who)
	w.active, w.Contention = 1, from.Contention
	return w
}

// asUnit stands for a workload whose members are alike by its first busy thread.
func (w *Workload) asUnit() (unit, bool) {
	if !w.Listed || len(w.Busy) == 0 || !w.Busy[0].HasRates {
		return unit{}, false
	}
	t := w.Busy[0]
	name := t.Process.Process
	if t.own != nil || len(t.Process.threads) > 1 {
		name = stem(t.Name)
	}
	return unit{&t.member, t.Rates, name, t.Process.obstacle + t.Allowed.String(), t.Process, t}, true
}

// transfer takes the unit's counts of this tick along.
func (o *Observer) transfer(u unit, from, to *Workload) {
	u.unlike, o.live[to] = 0, true
	from.tick.Subtract(u.tick)
	to.tick.Add(u.tick)
	if u.domain != NoDomain && u.domain < len(from.tick.ByDomain) {
		from.tick.ByDomain[u.domain].Subtract(u.tick)
		part := Activity{ByDomain: make([]host.Counts, len(from.tick.ByDomain))}
		part.ByDomain[u.domain] = u.tick
		to.tick.add(&part)
	}
	from.homeTime = nil
	if u.thread != nil {
		o.moveThread(u.thread, to)
	} else {
		o.moveProcess(u.process, to)
	}
}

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
