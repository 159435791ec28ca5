package profiler

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
)

// Identity is what a workload is known by after a restart.
type Identity struct {
	Program string
	Unit    string
	Names   []string // its own first, and then those of its busy threads, which earlier releases saved curves by
}

// Saved is a curve from the store.
type Saved struct {
	model.Curve
	Own bool // it was measured in the same unit, and not only on the same program
}

// Store keeps curves across phases and restarts. It is immutable.
type Store interface {
	// With is the store with one more curve.
	With(who Identity, wayBytes int64, curve model.Curve) Store
	// Find fits the curves, newest first, to a cache of the given shape.
	Find(who Identity, ways int, wayBytes int64) []Saved
}

func identify(w model.Workload) Identity {
	who := Identity{Program: w.Program, Unit: w.Unit, Names: []string{w.Command}}
	if len(w.Processes) == 0 && len(w.Split) > 0 {
		who.Names[0] = w.Split[0].Name
	}
	for _, t := range w.Busy {
		if !slices.Contains(who.Names, t.Name) {
			who.Names = append(who.Names, t.Name)
		}
	}
	return who
}

// savedCurve is the newest one that the live counters bear out, or no curve.
func (p Profiler) savedCurve(in Input, w model.Workload) model.Curve {
	m, r := in.Snapshot.Machine, w.Rates
	events := w.HasRates && p.HasEvents(m)
	saved := p.Store.Find(identify(w), m.Ways, m.WayBytes)
	sameProgram := func(c Saved) bool { return events && c.Measured && explains(c.Curve, r, alike) }
	sameUnit := func(c Saved) bool {
		switch {
		case !c.Own || !c.Measured || !w.HasRates:
			return false
		case !events:
			return outsideRange(c.Curve, r.IPC) <= alike
		}
		return misfitOf(c.Curve, r, 0, isRoomier(c.Curve, slices.Max(w.Spread))).excess(ipcFactor(m)) <= 0
	}
	// Another host's IPC differs, and a VM has none to compare. That is good enough to show, not to enforce.
	plausible := func(c Saved) bool { return in.Settings.DryRun && (!events || sameReferences(c.Curve, r, 2*alike)) }
	for _, match := range []struct {
		fits   func(Saved) bool
		origin string
	}{{sameProgram, model.FromSaved}, {sameUnit, model.FromSaved}, {plausible, model.FromUnchecked}} {
		if i := slices.IndexFunc(saved, match.fits); i >= 0 {
			found := saved[i].Curve
			found.Origin = match.origin
			return found
		}
	}
	return model.Curve{}
}
