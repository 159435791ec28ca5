package profiler

import (
	"log/slog"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Without masks a probe is a placement that gives its targets as much cache as the CPUs allow. It crowds the other
// workloads meanwhile, which gives a low point of their curves.
//
// Without cache events it is not known at first which neighbours would take that cache. So the first probes shuffle the
// workloads, and show who presses and who suffers. Only then can those that suffer be given plenty.

// A placement is held for a few windows, or for many where the IPC of a target varies and no misses explain that.
const fewWindows, manyWindows = 3, 10

// placing is one such placement. The zero value is none.
type placing struct {
	targets []model.WorkloadID
	pins    map[model.WorkloadID]model.Pin
	domains []int // that it rearranges
	settle  time.Duration
	windows int // so far
	// shuffles is set where the neighbours were chosen at random.
	shuffles bool
	// roomiest is set where no choice of neighbours is known to leave the targets more cache.
	roomiest bool
}

func (p placing) underWay() bool { return len(p.targets) > 0 }

// request keeps the plan's pins for the workloads that the placement leaves alone.
func (p placing) request(in Input) model.Request {
	grants := model.Grants{Of: map[model.WorkloadID]model.Grant{}}
	for _, w := range in.Snapshot.Managed() {
		g := model.OpenGrant(in.Snapshot.Machine, w)
		g.Pin = in.Plan.Grants.Of[w.ID].Pin
		if pin, placed := p.pins[w.ID]; placed && w.WhyUnpinnable(in.Snapshot.Machine) == "" {
			g.Pin = pin
		}
		grants.Of[w.ID] = g
	}
	return model.Request{Grants: grants, Settle: p.settle, Length: in.Settings.ProbeWindow}
}

// wantsPlacing reports whether the workload is due for a placement that shuffles, or for one that gives it plenty.
func (p Profiler) wantsPlacing(in Input, w model.Workload, shuffles bool) bool {
	r, known := p.records[w.ID]
	rested := !r.rest.Holds(in.Now)
	switch {
	case !known || !w.Managed() || w.Quiet || !w.HasRates || w.Ticks < settledTicks:
		return false
	case shuffles:
		return rested && (!r.shuffled || r.inDoubt())
	case !p.HasEvents(in.Snapshot.Machine):
		return r.shuffled && !r.favoured && r.base.Known() && r.base.Sensitive()
	case model.Light(w.Rates) && !r.mayStream:
		return false
	}
	return rested && (!r.favoured || r.inDoubt())
}

func (p Profiler) nextPlacing(in Input, funded Funded) placing {
	if !p.HasEvents(in.Snapshot.Machine) {
		if next := p.mostUrgentPlacing(in, funded, true); next.underWay() {
			return next
		}
	}
	return p.mostUrgentPlacing(in, funded, false)
}

// mostUrgentPlacing is in the NUMA node of the most urgent workload that can have one.
func (p Profiler) mostUrgentPlacing(in Input, funded Funded, shuffles bool) placing {
	m := in.Snapshot.Machine
	var nodes []int
	due := map[int][]model.Workload{}
	for _, w := range byUrgency(in.Snapshot, func(w model.Workload) bool { return p.wantsPlacing(in, w, shuffles) }) {
		node := m.Domains[model.ByPresence(w.Spread)[0]].Node
		if due[node] == nil {
			nodes = append(nodes, node)
		}
		due[node] = append(due[node], w)
	}
	for _, node := range nodes {
		if next := p.placingAmong(in, domainsOfNode(m, node), due[node], funded, shuffles); next.underWay() {
			return next
		}
	}
	return placing{}
}

// placingAmong gives up after a few workloads, since what leaves no room for one seldom leaves any for the next.
func (p Profiler) placingAmong(in Input, domains []int, due []model.Workload, funded Funded, shuffles bool) placing {
	const attempts = 4
	if len(domains) < 2 || slices.ContainsFunc(domains, func(domain int) bool { return !funded(domain) }) {
		return placing{}
	}
	won := winnings(in.Plan, domains...)
	due = slices.DeleteFunc(due, func(w model.Workload) bool { return !p.hasEarnedSweep(in, w, won) })
	if len(due) == 0 {
		return placing{}
	}
	s := p.siteOf(in, domains, shuffles)
	for i := range min(len(due), attempts) {
		if targets, pins, undisturbed := s.favour(due[i], due[i+1:]); len(pins) > 0 {
			next := p.placingOf(in, targets, pins, domains)
			next.shuffles = shuffles
			next.roomiest = undisturbed || !shuffles
			return next
		}
	}
	return placing{}
}

func domainsOfNode(m host.Machine, node int) []int {
	var domains []int
	for i, d := range m.Domains {
		if d.Node == node {
			domains = append(domains, i)
		}
	}
	return domains
}

func (p Profiler) placingOf(in Input, targets []model.Workload, pins map[model.WorkloadID]model.Pin, domains []int) placing {
	next := placing{pins: pins, domains: domains, settle: 2 * in.Settings.ProbeWindow}
	for _, w := range targets {
		next.targets = append(next.targets, w.ID)
		next.settle = max(next.settle, fillTime(in.Snapshot.Machine, w))
	}
	return next
}

// fillTime is how long the workload takes to fill a cache, whose misses fall as it does so. Without cache events it is
// taken to miss as a modest program does.
func fillTime(m host.Machine, w model.Workload) time.Duration {
	const fills, modestBytesPerSecond, longest = 2, 3e8, 2 * time.Second
	bytesPerSecond := model.Sum(w.Fetch)
	if bytesPerSecond == 0 {
		bytesPerSecond = modestBytesPerSecond
	}
	seconds := fills * float64(m.Ways) * float64(m.WayBytes) / bytesPerSecond
	return time.Duration(min(seconds, longest.Seconds()) * float64(time.Second))
}

func (p Profiler) windowsFor(in Input, current placing) int {
	isRestless := func(id model.WorkloadID) bool { return p.records[id].visits.areRestless() }
	if !p.HasEvents(in.Snapshot.Machine) || slices.ContainsFunc(current.targets, isRestless) {
		return manyWindows
	}
	return fewWindows
}

// placed takes in a window of a placement. After the last it goes on to the next placement that is due.
func (p Profiler) placed(in Input, r Round, window model.Window, funded Funded) (Profiler, Round, []model.LogLine) {
	p = p.Learned(in, window)
	r.windows++
	r.placing.windows++
	if r.placing.windows < p.windowsFor(in, r.placing) {
		return p, r, nil
	}
	for _, id := range r.placing.targets {
		own := p.records[id]
		own.shuffled = own.shuffled || r.placing.shuffles
		own.favoured = own.favoured || r.placing.roomiest
		own.outdated, own.suspect, own.visits.stale = false, time.Time{}, true
		own.offSpeed, own.rest = own.offSpeed.Quiet(), own.rest.Renewed(in.Now, sweepPause)
		p.records[id] = own
		p.Sweeps++
	}
	p.layouts = p.layouts.probed()
	lines := []model.LogLine{{Level: slog.LevelDebug, Message: "placement probed", Fields: []any{"workloads", in.Snapshot.Names(r.placing.targets)}}}
	r.placing = placing{}
	if r.windows < roundWindows {
		r.placing = p.nextPlacing(in, funded)
	}
	return p, r, lines
}
