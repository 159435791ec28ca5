package profiler

import (
	"log/slog"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
)

// roundWindows is how long a round keeps starting sweeps, before the loop may plan with what is known.
const roundWindows = 100

// The least pauses before a workload's next sweep, after one that failed and after one that gave a curve.
const retryPause, sweepPause = 2 * time.Second, 10 * time.Second

// Round is the probes that run side by side, at most one in each domain. Without masks it is a series of placements.
// The zero value is over.
type Round struct {
	probes  []probe
	placing placing
	windows int
}

// Round begins the sweeps that are due, or else the probes of sharing.
func (p Profiler) Round(in Input, funded Funded) Round {
	if model.CapabilitiesOf(in.Snapshot.Machine).Placement {
		return Round{placing: p.nextPlacing(in, funded)}
	}
	if sweeps := p.withSweeps(in, nil, funded); len(sweeps) > 0 {
		return Round{probes: sweeps}
	}
	return Round{probes: p.sharingProbes(in, funded)}
}

// Over reports whether no probe is left.
func (r Round) Over() bool { return len(r.probes) == 0 && !r.placing.underWay() }

// Domains lists the indices of those that are being probed.
func (r Round) Domains() []int {
	domains := slices.Clone(r.placing.domains)
	for _, p := range r.probes {
		domains = append(domains, p.domain)
	}
	return domains
}

// Request is the next window: the plan in force, but for the probed domains.
func (p Profiler) Request(in Input, r Round) model.Request {
	if r.placing.underWay() {
		return r.placing.request(in)
	}
	m := in.Snapshot.Machine
	request := model.Request{Grants: in.Plan.Grants.Clone(), Length: in.Settings.ProbeWindow}
	for _, w := range in.Snapshot.Workloads {
		if !w.Managed() {
			continue
		}
		g := model.OpenGrant(m, w)
		if planned, granted := in.Plan.Grants.Of[w.ID]; granted {
			g.Shares, g.Pin = slices.Clone(planned.Shares), planned.Pin
		}
		for _, probe := range r.probes {
			g = probe.impose(m, w, g)
		}
		request.Grants.Of[w.ID] = g
	}
	for _, probe := range r.probes {
		delete(request.Grants.Default, m.Domains[probe.domain].ID)
		request.Monitors = append(request.Monitors, probe.part())
	}
	if !p.HasEvents(m) {
		request.Totals = r.Domains()
	}
	return request
}

// Probed takes in the window that the round asked for. It starts a sweep in each domain that falls free.
func (p Profiler) Probed(in Input, r Round, window model.Window, funded Funded) (Profiler, Round, []model.LogLine) {
	if r.placing.underWay() {
		return p.placed(in, r, window, funded)
	}
	var targets []model.WorkloadID
	for _, probe := range r.probes {
		targets = append(targets, probe.target.ID)
	}
	p = p.compared(in, window, targets)
	events := p.HasEvents(in.Snapshot.Machine)
	next := Round{windows: r.windows + 1}
	var lines []model.LogLine
	for _, probe := range r.probes {
		probe = probe.after(in.Snapshot, window, p)
		switch {
		case events && probe.check.failed():
			p = p.withDistrust(probe.check.reason(), in.Now)
			return p, Round{}, append(lines, model.LogLine{Level: slog.LevelWarn, Message: "the cache events are not used", Fields: []any{"reason", p.Distrust()}})
		case !in.Snapshot.Manages(probe.target.ID):
		case probe.Ways() > 0:
			next.probes = append(next.probes, probe)
		case !probe.pin.Empty():
			lines = append(lines, p.finishSharing(in, probe))
		default:
			lines = append(lines, p.finishSweep(in, probe))
			if p.restoresTrust(probe) {
				return p.withDistrust("", in.Now), Round{}, append(lines, model.LogLine{Message: "the cache events agree with the monitors, and are used again"})
			}
		}
	}
	sweeping := r.probes[0].pin.Empty()
	if sweeping && len(next.probes) < len(r.probes) && next.windows < roundWindows {
		next.probes = p.withSweeps(in, next.probes, funded)
	}
	return p, next, lines
}

// restoresTrust reports whether a finished sweep has shown distrusted events to be right.
func (p Profiler) restoresTrust(finished probe) bool {
	base := p.records[finished.target.ID].base
	return p.Distrust() != "" && finished.check.passed() && base.Known() && base.Sensitive()
}

// finishSweep keeps what a sweep has found. The records must be an edited copy.
func (p *Profiler) finishSweep(in Input, finished probe) model.LogLine {
	m := in.Snapshot.Machine
	w, _ := in.Snapshot.Workload(finished.target.ID)
	r, curve := p.records[w.ID], finished.curve(m, p.HasEvents(m))
	pause := retryPause
	if curve.Measured {
		curve.Origin, curve.CPUs = model.FromSweep, finished.CPUs()
		if w.Steady {
			curve.CPUs *= 1 + w.Contention // The data of a waiting thread takes room too.
		}
		if r.base.SharingMeasured {
			curve.Sharing, curve.SharingMeasured = r.base.Sharing, true
		}
		r, pause = r.withBase(w, curve), sweepPause
		p.Store = p.Store.With(identify(w), m.WayBytes, curve)
	}
	r.rest, r.sweptWaySize = r.rest.Renewed(in.Now, pause), m.WaySize(finished.domain)
	p.records[w.ID] = r
	p.keepsLostWays = p.keepsLostWays || finished.keptLostWays
	p.Sweeps++
	return model.LogLine{Level: slog.LevelDebug, Message: "swept", Fields: []any{"workload", w.Name, "cpus", finished.CPUs(), "progress", curve.Progress.String(), "points", curve.Points}}
}
