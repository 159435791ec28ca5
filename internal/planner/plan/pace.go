package plan

import "time"

// Each kind of search earns a rest for each workload, which keeps it to about 0.1% of a slow core for every four
// domains. Placing threads costs far more than dividing ways.
const divideRest, placeRest = 700 * time.Millisecond, 14 * time.Second

// placeRest is shorter without masks, since there are no classes to search.
func (in Input) placeRest() time.Duration {
	if in.placesAlone() {
		return placeRest / 4
	}
	return placeRest
}

// ahead is how many searches may come before their time, when the stakes change.
const ahead = 3

// pace spaces out the searches of one kind. The zero value is before the first.
type pace struct {
	basis    basis // of the last search
	at       time.Time
	rest     time.Duration // that it earned
	restedAt time.Time     // when the rests of all searches so far are over
}

// due reports whether enough has changed, and enough time has passed. A workload that needs cache and has come,
// gone or been measured may bring a few searches forward. After those a new measurement still waits for only a part of a
// rest, since the probes have a budget of their own.
func (p pace) due(at time.Time, now basis) bool {
	const routineGap, urgentGap, haste = 10 * time.Second, time.Second, 8
	switch elapsed, restLeft := at.Sub(p.at), p.restedAt.Sub(at); {
	case p.basis.hasOtherStakes(now):
		return elapsed >= urgentGap && (restLeft <= ahead*p.rest || p.basis.lacksMeasurementsOf(now) && elapsed >= p.rest/haste)
	case p.basis.differs(now):
		return elapsed >= routineGap && restLeft <= 0
	}
	return false
}

// after is the pace once a search has run. One that could not wait runs up no debt beyond what due allows.
func (p pace) after(in Input, searched basis, restEach time.Duration) pace {
	rest := restEach * time.Duration(len(searched.workloads)) / time.Duration(max(len(in.Snapshot.Machine.Domains)/4, 1))
	restLeft := max(p.restedAt.Sub(in.Now), 0) + rest
	return pace{basis: searched, at: in.Now, rest: rest, restedAt: in.Now.Add(min(restLeft, (ahead+1)*rest))}
}
