// Package profiler is the second stage of the loop: windows in, curves out.
//
// Each workload gets the cheapest curve that its live counters bear out: a saved one, an estimate from its miss
// rates, or one from a sweep of its mask or from several placements. Every window then corrects that curve, or contradicts it.
package profiler

import (
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// settledTicks is how many ticks a workload must have run in, before its rates are taken for its usual ones and
// its unlike members have been split off.
const settledTicks = 2

// Input is what the profiler is told at each call.
type Input struct {
	Now       time.Time
	Snapshot  model.Snapshot
	Settings  config.Config
	Enforcing bool       // masks and pins may be changed
	Plan      model.Plan // the one in force; zero where the host is left alone
	Limits    model.Limits
}

// Profiler is what is known of each workload's curve. It is a value: its methods return the next one.
type Profiler struct {
	Store  Store
	Sweeps int // finished so far

	records   map[model.WorkloadID]record
	cache     cacheShape   // that the curves are for
	lastUnder model.Grants // of the last window that was learned from
	distrust  distrust
	screening screening
	layouts   layouts // only without masks and without cache events
	// keepsLostWays is set once an unaided sweep has shown that only other workloads' misses drain a way.
	keepsLostWays bool
}

type cacheShape struct {
	ways     int
	wayBytes int64
}

// record is what is known of one workload.
type record struct {
	curve  model.Curve // as it is handed on
	base   model.Curve // from a sweep or the store, without corrections; zero while there is only an estimate
	lookup lookup      // the last in the store, since a base was lost
	listed time.Time   // when the workload was last seen
	live

	// suspect is since when a sweep is wanted although there is a base, or zero.
	suspect      time.Time
	outdated     bool // it is wanted whatever the live windows show
	rest         model.BackOff
	sweptWaySize float64 // of the last sweep's domain; see host.Machine.WaySize
	sharingTried bool
	separated    bool // see Separate
	favoured     bool // a probe has given it the roomiest placement that it can have
	shuffled     bool // a probe has given it neighbours at random; see placing
	mayStream    bool // its events call it light, but its domain moves more than they count
}

// inDoubt reports whether a further probe is wanted, whatever the earlier ones have found.
func (r record) inDoubt() bool { return r.outdated || !r.suspect.IsZero() }

// lookup is when the store was asked. It is asked at once, again when the first rates no longer have a cold start
// in them, and after each sweep, which may have been of the same program.
type lookup struct{ ticks, sweeps int }

// Curves is those of the managed workloads that have one.
func (p Profiler) Curves(s model.Snapshot) model.Curves {
	curves := make(model.Curves, len(s.Workloads))
	for id, r := range p.records {
		if r.curve.Known() && s.Manages(id) {
			curves[id] = r.curve
		}
	}
	return curves
}

// edited is a copy whose records may be changed.
func (p Profiler) edited() Profiler {
	records := make(map[model.WorkloadID]record, len(p.records))
	maps.Copy(records, p.records)
	p.records = records
	return p
}

// WithOutdatedCurves has those measured curves measured again, as is due when a plan made from them has lost.
func (p Profiler) WithOutdatedCurves(ids ...model.WorkloadID) Profiler {
	p = p.edited()
	for _, id := range ids {
		if r := p.records[id]; r.base.Measured {
			r.base.SharingMeasured, r.outdated = false, true
			p.records[id] = r
		}
	}
	return p
}

// Reviewed brings each managed workload's curve up to date with what the windows have shown.
func (p Profiler) Reviewed(in Input) Profiler {
	// A workload that is quiet for a while keeps its curve.
	const memory = 10 * time.Minute
	m := in.Snapshot.Machine
	p = p.edited()
	if shape := (cacheShape{m.Ways, m.WayBytes}); shape != p.cache {
		p.cache = shape
		clear(p.records)
		p.layouts = layouts{}
	}
	if m.Ways == 0 {
		return p
	}
	p = p.withInferredCurves(in)
	for _, w := range in.Snapshot.Workloads {
		if w.Managed() {
			p.records[w.ID] = p.reviewed(in, w, p.records[w.ID])
		}
	}
	maps.DeleteFunc(p.records, func(id model.WorkloadID, r record) bool {
		return !in.Snapshot.Manages(id) && (!r.base.Known() || in.Now.Sub(r.listed) > memory)
	})
	return p.retestingEvents(in)
}

func (p Profiler) reviewed(in Input, w model.Workload, r record) record {
	r.listed = in.Now
	switch {
	case r.offShape.Fired():
		r = r.withoutBase(in.Now)
	case r.offSpeed.Fired() && r.suspect.IsZero():
		r.suspect = in.Now
		r = r.withBase(w, p.savedCurve(in, w)) // It may have returned to an earlier phase.
	case r.offSpeed.Level() == 0 && r.base.Known():
		r.suspect = time.Time{}
	}
	wanted := lookup{ticks: max(r.lookup.ticks, min(max(w.Ticks, 1), settledTicks)), sweeps: p.Sweeps}
	if !r.base.Known() && r.lookup != wanted && (w.HasRates || in.Settings.DryRun) {
		r.lookup = wanted
		r = r.withBase(w, p.savedCurve(in, w))
	}
	m := in.Snapshot.Machine
	if model.CapabilitiesOf(m).Placement {
		r = r.withVisitedCurve(m, w)
	} else {
		r.outdated = r.outdated || r.base.Origin == model.FromPlacements || hasOutgrown(m, w, r)
	}

	next := p.curveOf(in, w, r)
	if !next.Known() {
		return r
	}
	next = withSharing(w, ForPlanning(next))
	if differsMuch(r.curve, next) {
		r.curve = next
	}
	return r
}

// withBase takes on a measured curve. No curve changes nothing.
func (r record) withBase(w model.Workload, base model.Curve) record {
	if !base.Known() {
		return r
	}
	r.base, r.suspect, r.outdated, r.sharingTried = base, time.Time{}, false, false
	r.offShape, r.offSpeed, r.apki = r.offShape.Quiet(), r.offSpeed.Quiet(), referencesOf(base)
	r.curve = withSharing(w, ForPlanning(base))
	return r
}

// withoutBase falls back on an estimate, since the live misses contradict the measured curve.
func (r record) withoutBase(now time.Time) record {
	r.base, r.lookup, r.suspect = model.Curve{}, lookup{}, now
	r.offShape, r.offSpeed, r.missCost, r.work = r.offShape.Quiet(), r.offSpeed.Quiet(), regression{}, trend{}
	r.visits, r.favoured, r.shuffled = visits{}, false, false
	return r
}

// curveOf is the best that can be said now, or no curve.
func (p Profiler) curveOf(in Input, w model.Workload, r record) model.Curve {
	m := in.Snapshot.Machine
	events := p.HasEvents(m)
	switch {
	case r.base.Known() && (!events || r.base.Origin == model.FromUnchecked):
		return r.base
	case r.base.Known():
		return corrected(r.base, r.missCost, r.apki)
	case !events && w.HasRates && in.Enforcing && model.CapabilitiesOf(m).Placement:
		return asStream(w.Rates, m.Ways)
	case !events || !w.HasRates:
		return model.Curve{}
	}
	domain := model.ByPresence(w.Spread)[0]
	seen := r.seen
	if len(seen) == 0 {
		seen = sightings{{r.heldIn(m, domain) * m.WaySize(domain), model.MissRatio(w.Rates.MPKI, w.Rates.APKI)}}
	}
	c := corrected(estimate(w.Rates, seen, m.Ways), r.missCost, w.Rates.APKI)
	// One sighting cannot tell a stream from a job that is short of cache. A new job is taken to stream, so that a
	// plan puts it in the common class at once. The step in its misses there gives the second sighting.
	if in.Enforcing && w.IsNew(in.Now) && !w.Protected() && len(seen) == 1 {
		c = flat(w.Rates, seen[0].ways, m.Ways)
	}
	c.CPUs, c.Progress = w.Spread[domain], estimatedProgress(c, r.work)
	return c
}

// withSharing keeps to what is supposed, until that is measured.
func withSharing(w model.Workload, c model.Curve) model.Curve {
	if !c.SharingMeasured {
		c.Sharing = supposedSharing(w)
	}
	return c
}

// supposedSharing has the threads of one process share their data, and processes not.
func supposedSharing(w model.Workload) float64 {
	threads := w.Active
	if w.Steady {
		threads = w.Busy
	}
	if w.Forks || slices.ContainsFunc(threads, func(t model.Thread) bool { return t.Process != threads[0].Process }) {
		return 0
	}
	return 1
}

// hasOutgrown reports whether the workload runs in a larger cache than its curve was measured in, so that the
// rest of that curve is only extrapolated.
func hasOutgrown(m host.Machine, w model.Workload, r record) bool {
	if !r.base.Measured {
		return false
	}
	here := m.WaySize(slices.Index(w.Spread, slices.Max(w.Spread)))
	last := r.base.Points[len(r.base.Points)-1]
	for domain := range m.Domains {
		size := m.WaySize(domain)
		if max(size, r.sweptWaySize) < here && last.Ways <= size*float64(m.Ways) && !exhausted(last) {
			return true
		}
	}
	return false
}
