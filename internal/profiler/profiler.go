package profiler

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
)

const (
	// surprisesPerPhase is how many ticks in a row must contradict a curve before it is measured again.
	surprisesPerPhase = 2
	// The pause before a workload's next sweep doubles while it keeps needing one.
	firstPause, longestPause = 2 * time.Second, 10 * time.Minute
)

// Identity is what a workload is known by after a restart.
type Identity struct {
	Program string
	Unit    string
	Names   []string // its own first, and then those of its busy threads, which earlier releases saved curves by
}

// Saved is a curve from the store.
type Saved struct {
	*Profile
	Own bool // it was measured in the same unit, and not only on the same program
}

// Store keeps curves across phases and restarts.
type Store interface {
	Add(who Identity, wayBytes int64, profile *Profile)
	// Find fits the curves, newest first, to a cache of the given shape.
	Find(who Identity, ways int, wayBytes int64) []Saved
}

// Curves is the profiles of the managed workloads that have one.
type Curves map[*observe.Workload]*Profile

// Profiler holds each workload's curve, and knows when to measure it again.
type Profiler struct {
	Settings config.Config
	Sweeps   int // finished so far

	store   Store
	log     *slog.Logger
	states  map[*observe.Workload]*state
	budgets map[int]*experiment.Budget // by domain ID
	cache   [2]int64                   // the ways and their bytes that the curves are for
	// distrust is why the cache events are not used, although they count; "" while they agree with the monitors.
	distrust string
}

type state struct {
	profile   *Profile
	origin    string
	usual     host.Rates // how it ran when it got the profile, which neighbours may have pushed off the curve
	surprises int
	natural   []float64 // by domain, the ways that it holds on the host left alone

	wantsSweep   bool
	sweptAt      time.Time
	sweptWaySize float64 // of the last sweep's domain; see host.Machine.WaySize
	pause        time.Duration
	sharingTried bool
	separated    bool // see Unrivalled
}

// New returns a profiler that knows no workload yet.
func New(settings config.Config, store Store, log *slog.Logger) *Profiler {
	return &Profiler{Settings: settings, store: store, log: log, states: map[*observe.Workload]*state{}, budgets: map[int]*experiment.Budget{}}
}

// Curves is a copy.
func (p *Profiler) Curves() Curves {
	curves := Curves{}
	for w, st := range p.states {
		if w.Managed() && st.profile != nil {
			curves[w] = st.profile
		}
	}
	return curves
}

// Origin says where the workload's curve came from, in the words of package status.
func (p *Profiler) Origin(w *observe.Workload) string {
	if st := p.states[w]; st != nil {
		return st.origin
	}
	return ""
}

// Distrust says why the cache events are no longer used, or is "".
func (p *Profiler) Distrust() string { return p.distrust }

// HasEvents reports whether references and misses can be believed.
func (p *Profiler) HasEvents(m host.Machine) bool { return m.CacheEvents && p.distrust == "" }

// Doubt has every measured curve measured again, as is due when a plan made from them has lost.
func (p *Profiler) Doubt() {
	for _, st := range p.states {
		if st.profile != nil && st.profile.Measured {
			doubted := *st.profile
			doubted.SharingMeasured = false
			st.profile, st.wantsSweep = &doubted, true
		}
	}
}

// Adapt takes on a changed machine. Curves stay unless the cache has another shape.
func (p *Profiler) Adapt(s observe.Snapshot) {
	if cache := [2]int64{int64(s.Machine.Ways), s.Machine.WayBytes}; cache != p.cache {
		p.cache = cache
		clear(p.states)
	}
	for w, st := range p.states {
		if st.natural = nil; w.Managed() {
			st.natural = p.naturalWays(s, w, domainTraffic(s))
		}
	}
}

// Admit finds a curve for each workload that has been listed since the last tick.
func (p *Profiler) Admit(s observe.Snapshot, inForce *grant.Set) {
	s.Managed = slices.DeleteFunc(slices.Clone(s.Managed), func(w *observe.Workload) bool { return p.states[w] != nil })
	p.Review(s, inForce)
}

// Review finds a curve for each workload that has none, or that has left its own.
func (p *Profiler) Review(s observe.Snapshot, inForce *grant.Set) {
	maps.DeleteFunc(p.states, func(w *observe.Workload, _ *state) bool { return w.Gone })
	if s.Machine.Ways == 0 {
		return
	}
	traffic := domainTraffic(s)
	for _, w := range s.Managed {
		st := p.states[w]
		if st == nil {
			st = &state{}
			p.states[w] = st
		}
		if len(st.natural) != len(traffic) || inForce == nil && !s.Disturbed {
			st.natural = p.naturalWays(s, w, traffic)
		}
		st.revisitSharing(w)
		switch {
		case st.profile == nil:
			p.findProfile(s, w, inForce)
		case s.Disturbed && st.profile.Measured:
		case !p.surprising(s.Machine, w, inForce):
			st.surprises = 0
		default:
			if st.surprises++; st.surprises >= surprisesPerPhase {
				p.findProfile(s, w, inForce)
			}
		}
	}
}

func domainTraffic(s observe.Snapshot) []float64 {
	traffic := make([]float64, len(s.Machine.Domains))
	for _, w := range s.Listed {
		for domain, fetch := range w.Fetch {
			traffic[domain] += fetch
		}
	}
	return traffic
}

// naturalWays guesses a workload's occupancy: those who share ways split them by their miss rates.
// Without those, they split them by their CPUs.
func (p *Profiler) naturalWays(s observe.Snapshot, w *observe.Workload, traffic []float64) []float64 {
	const least = 0.25
	held := make([]float64, len(traffic))
	for domain, d := range s.Machine.Domains {
		share := (w.Fetch[domain] + 1) / (traffic[domain] + 1)
		if !p.HasEvents(s.Machine) {
			share = min(w.Spread[domain]/max(s.Busy[domain], least), 1)
		}
		held[domain] = max(float64(d.Ways.Count())*share, least)
	}
	return held
}

// heldWays is the same guess under the grants in force.
func (p *Profiler) heldWays(s observe.Snapshot, w *observe.Workload, domain int, inForce *grant.Set) float64 {
	own, granted := inForce.Get(w)
	if !granted {
		return p.states[w].natural[domain]
	}
	traffic := 1.0
	for other, g := range inForce.Of {
		if g.Shares[domain].Mask&own.Shares[domain].Mask != 0 && other.Listed {
			traffic += other.Fetch[domain]
		}
	}
	const least = 0.25
	return min(max(float64(own.Shares[domain].Mask.Count())*(w.Fetch[domain]+1)/traffic, least), float64(s.Machine.Ways))
}

// ipcFactor is how far IPC may be from the curve in one phase. A busy SMT sibling takes 40% of it.
func ipcFactor(m host.Machine) float64 {
	const phases, sibling = 1.3, 2
	if slices.ContainsFunc(m.Domains, func(d host.Domain) bool { return len(d.CPUs.List()) > len(d.Cores) }) {
		return sibling
	}
	return phases
}

func (p *Profiler) surprising(m host.Machine, w *observe.Workload, inForce *grant.Set) bool {
	const unchanged = 0.1
	st, r := p.states[w], w.Rates
	switch {
	case !w.HasRates || nearCount(r.APKI, st.usual.APKI, unchanged) && near(r, st.usual.IPC, st.usual.MPKI, unchanged):
		return false
	case !p.HasEvents(m):
		return !inForce.Throttled(observe.NoDomain) && !st.profile.spans(r.IPC, ipcFactor(m))
	case !st.profile.Measured && Light(st.usual):
		return !Light(r)
	case st.origin == status.FromUnchecked || inForce.Throttled(observe.NoDomain):
		return !st.profile.SameReferences(r, 2*unchanged)
	}
	return st.profile.Contradicts(r, ipcFactor(m))
}

// spans reports whether the IPC is within that factor of the curve's range.
func (p *Profile) spans(ipc, factor float64) bool {
	lowest, _ := p.at(0)
	return ipc >= lowest/factor && ipc <= p.IPC[len(p.IPC)-1]*factor
}

func identify(w *observe.Workload) Identity {
	who := Identity{Program: w.Program, Unit: w.Unit(), Names: []string{w.Command}}
	if len(w.Processes()) == 0 {
		who.Names[0] = w.Split()[0].Name
	}
	for _, t := range w.Busy {
		if !slices.Contains(who.Names, t.Name) {
			who.Names = append(who.Names, t.Name)
		}
	}
	return who
}

// findProfile takes the cheapest curve that the live counters bear out. Until a sweep, the last measured
// one stands in, or else an estimate.
func (p *Profiler) findProfile(s observe.Snapshot, w *observe.Workload, inForce *grant.Set) {
	st, m, r := p.states[w], s.Machine, w.Rates
	if !w.HasRates && !p.Settings.DryRun || st.wantsSweep && st.profile == nil {
		return
	}
	events := w.HasRates && p.HasEvents(m)
	saved := p.store.Find(identify(w), m.Ways, m.WayBytes)
	for _, fits := range []func(Saved) bool{
		func(c Saved) bool { return events && c.Explains(r, Alike) },
		func(c Saved) bool { return events && c.Own && !c.Contradicts(r, ipcFactor(m)) },
		func(c Saved) bool { return !events && w.HasRates && c.Own && c.spans(r.IPC, 1+Alike) },
	} {
		if i := slices.IndexFunc(saved, func(c Saved) bool { return c.Measured && fits(c) }); i >= 0 {
			st.give(w, saved[i].Profile, status.FromSaved)
			return
		}
	}
	// Another host's IPC differs, and a VM has none to compare. That is good enough to show, not to enforce.
	plausible := func(c Saved) bool { return !events || c.SameReferences(r, 2*Alike) }
	switch i := slices.IndexFunc(saved, plausible); {
	case i >= 0 && p.Settings.DryRun:
		st.give(w, saved[i].Profile, status.FromUnchecked)
	case !events || st.profile != nil && st.profile.Measured && !Light(r) && p.Settings.ProbeBudget > 0 && !p.Settings.DryRun:
		st.usual, st.surprises, st.wantsSweep = r, 0, w.HasRates
	default:
		domain := slices.Index(w.Spread, slices.Max(w.Spread))
		estimate := Estimate(r, p.heldWays(s, w, domain, inForce)*m.WaySize(domain), m.Ways)
		estimate.CPUs = w.Spread[domain]
		st.give(w, estimate, status.FromMissRates)
		st.wantsSweep = !Light(r)
	}
}

// revisitSharing drops the supposition of shared data once other busy processes have joined the workload.
func (st *state) revisitSharing(w *observe.Workload) {
	if st.profile != nil && st.profile.Sharing > 0 && !st.profile.SharingMeasured && w.Steady &&
		slices.ContainsFunc(w.Busy, func(t *observe.Thread) bool { return t.Process != w.Busy[0].Process }) {
		private := *st.profile
		private.Sharing, st.profile = 0, &private
	}
}

// give supposes that the threads of one process share their data and that processes do not, until that is measured.
func (st *state) give(w *observe.Workload, profile *Profile, origin string) {
	if !profile.SharingMeasured && !w.Forks && !slices.ContainsFunc(w.Active, func(t *observe.Thread) bool { return t.Process != w.Active[0].Process }) {
		profile.Sharing = 1
	}
	st.profile, st.origin, st.usual, st.surprises, st.wantsSweep, st.sharingTried = profile, origin, w.Rates, 0, false, false
}
