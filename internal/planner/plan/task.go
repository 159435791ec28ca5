package plan

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// lossMargin is the part of max_loss that a plan may use. The rest is for the error of the model.
const lossMargin = 0.8

// spreads is each workload's CPUs by domain.
type spreads map[model.WorkloadID][]float64

// task is one round of planning.
type task struct {
	Input
	Machine   host.Machine
	current   Plan
	workloads []*model.Workload // those that are modelled, oldest first
	others    []float64         // CPUs that the rest want, by domain
	alone     map[model.WorkloadID]forecast
	// waivesFloors is set where the floors and the rules' min_ways do not fit together.
	waivesFloors bool
	waived       waivers
}

// part is the CPUs of one workload in one domain.
type part struct {
	*model.Workload
	domain int
	cpus   float64
	top    float64 // its speed with all of that domain's ways, where 1 is the top of the workload's curve
}

func newTask(in Input, current Plan) *task {
	t := &task{Input: in, Machine: in.Snapshot.Machine, current: current, waived: current.waived, others: make([]float64, len(in.Snapshot.Machine.Domains))}
	t.Curves = model.Curves{}
	homes := spreads{}
	for i := range in.Snapshot.Workloads {
		w := &in.Snapshot.Workloads[i]
		curve := in.curveOf(w)
		if !curve.Known() {
			for domain, cpus := range w.Spread {
				t.others[domain] += cpus
			}
			continue
		}
		t.workloads, t.Curves[w.ID], homes[w.ID] = append(t.workloads, w), curve, homeOf(w)
	}
	t.alone = t.evaluate(homes, model.Grants{})
	return t
}

func homeOf(w *model.Workload) []float64 {
	if model.Sum(w.Home) == 0 {
		return w.Spread
	}
	return w.Home
}

// unpinnedSpreads is where the workloads would run without pins. One whose pin did harm is left where it is.
func (t *task) unpinnedSpreads() spreads {
	all := spreads{}
	for _, w := range t.workloads {
		all[w.ID] = w.Spread
		if t.current.Wanted() && t.current.Grants.Pins(w.ID) && t.whyUnpinnable(w) == "" {
			all[w.ID] = homeOf(w)
		}
	}
	return all
}

func asksForPin(w *model.Workload) bool { return w.Policy.Pin != config.PinAuto }

// choosePins returns the plan with only the pins that the settings ask for, unless more pins win enough.
func (t *task) choosePins() (Plan, error) {
	best, err := t.withAskedPins()
	allAsk := !slices.ContainsFunc(t.workloads, func(w *model.Workload) bool { return !asksForPin(w) })
	if err != nil || len(t.Machine.Domains) == 1 || allAsk {
		return best, err
	}
	why := "the host has no CPU to spare, so a pin could make threads wait"
	if t.spareCPUs() >= 0 {
		placed, err := t.candidate(func(*model.Workload) bool { return true })
		if err != nil || t.pinsPay(placed, best) {
			return placed, err
		}
		why = "masks alone win as much"
		if t.placesAlone() {
			why = "no placement wins enough"
		}
	}
	for id, o := range best.Outlook {
		if o.Modelled && o.Unpinned == "" && !best.Grants.Pins(id) {
			o.Unpinned = why
			best.Outlook[id] = o
		}
	}
	return best, nil
}

// withAskedPins also tries those pins where the workloads are, since a placement is made for a simpler model
// than the one that judges it.
func (t *task) withAskedPins() (Plan, error) {
	moved, err := t.candidate(asksForPin)
	if err != nil || moved.Wanted() && moved.won >= 0 || !slices.ContainsFunc(t.workloads, asksForPin) {
		return moved, err
	}
	still, err := t.divide(t.stay(asksForPin))
	if err != nil || still.won > moved.won {
		return still, err
	}
	return moved, nil
}

func (t *task) pinsPay(placed, unpinned Plan) bool {
	switch {
	case placed.Crossed:
		return true
	case placed.HasMinWays != unpinned.HasMinWays:
		return placed.HasMinWays
	}
	return placed.Wanted() && (!unpinned.Wanted() || placed.won-unpinned.won > t.threshold(leastShare))
}

// spareCPUs is negative where the host's work wants more CPUs than there are.
func (t *task) spareCPUs() float64 {
	room := planner.Slack - model.Sum(t.others)
	for _, d := range t.Machine.Domains {
		room += float64(len(d.CPUs.List()))
	}
	for _, w := range t.workloads {
		room -= w.Demand
	}
	return room
}

// outgrown reports whether the plan has pins that nobody asked for, on a host that has since filled up.
func (t *task) outgrown(p Plan) bool {
	const hysteresis = 0.5 // CPUs
	optional := func(w *model.Workload) bool { return p.Grants.Pins(w.ID) && !asksForPin(w) }
	return slices.ContainsFunc(t.workloads, optional) && t.spareCPUs() < -hysteresis
}

func (t *task) candidate(mayMove func(*model.Workload) bool) (Plan, error) {
	placement, err := t.place(mayMove)
	if err != nil {
		return Plan{}, err
	}
	return t.divide(placement)
}

// parts lists those that are large enough to count.
func (t *task) parts(all spreads) []part {
	var parts []part
	for _, w := range t.workloads {
		least := model.Trace * model.Sum(all[w.ID])
		for domain, cpus := range all[w.ID] {
			if cpus > least {
				parts = append(parts, part{Workload: w, domain: domain, cpus: cpus})
			}
		}
	}
	return parts
}

// thread describes a part to the planner, for ways of the given size. The planner's speeds are relative to
// the top of that curve, so the part notes how high that is.
func (t *task) thread(p *part, waySize float64) planner.Thread {
	curve := t.Curves[p.ID]
	ipc, mpki := curve.For(p.cpus, waySize)
	p.top = ipc[len(ipc)-1] / curve.Top()
	return planner.Thread{
		Name: p.Name, IPC: ipc, MPKI: mpki, Weight: p.Policy.Weight * p.top, Demand: p.cpus,
		MinWays: min(t.minWays(p.Workload), float64(len(ipc))), Now: planner.Assignment{Domain: p.domain},
	}
}

// leastSpeed turns max_loss into the planner's terms. A workload that is spread as it is without the plan
// is held to it in each domain, and any other to its average.
func (t *task) leastSpeed(p part, moved bool) float64 {
	without, known := t.alone[p.ID].speedByDomain[p.domain]
	if moved || !known {
		without = t.alone[p.ID].cacheSpeed
	}
	return min(without*(1-t.allowedLoss(p))/p.top, 1)
}

// allowedLoss is the share of its speed that a plan may take from the part. It is none where the planner would
// misjudge the cost: a poller's requests slow by more than its curve shows, and a slow part holds back its whole team.
func (t *task) allowedLoss(p part) float64 {
	isPartOfTeam := t.inLockstep(p.Workload) && len(t.alone[p.ID].speedByDomain) > 1
	polls := t.Curves[p.ID].Progress == model.ByMisses
	switch {
	case isPartOfTeam, polls && !t.placesAlone():
		return 0
	case polls:
		return lossMargin * p.Policy.MaxLoss * leastMemoryShare(p.Rates)
	}
	return lossMargin * p.Policy.MaxLoss
}

// leastMemoryShare is the share of its time that a poller's curve has it spend on the L3 and memory. Without masks nearly
// every move changes what it holds, so there it may lose a little: as much as keeps its max_loss even if its requests
// consist of nothing but that time.
func leastMemoryShare(r host.Rates) float64 {
	referencesPerCycle := r.APKI * r.IPC / 1000
	return min(model.LeastMissCycles*referencesPerCycle*model.MemoryTime(model.MissRatio(r.MPKI, r.APKI)), 1)
}

// problem has one fixed thread for each part. Each domain offers the CPUs that the other workloads leave.
func (t *task) problem(parts []part, pinned func(model.WorkloadID) bool, all spreads) planner.Problem {
	problem := planner.Problem{Machine: t.machine(func(d host.Domain) int { return len(d.CPUs.List()) })}
	for i := range parts {
		p := &parts[i]
		thread := t.thread(p, t.Machine.WaySize(p.domain))
		thread.Fixed, thread.Light = true, !t.usesCache(*p.Workload)
		thread.MinSpeed = t.leastSpeed(*p, pinned(p.ID) && !slices.Equal(all[p.ID], p.Home))
		if pinned(p.ID) && p.cpus == model.Sum(all[p.ID]) {
			thread.Allowed = t.choices(p.Workload, p.domain) // This is for those who ask what a move would do.
		}
		problem.Threads = append(problem.Threads, thread)
	}
	return problem
}

func (t *task) machine(cpus func(host.Domain) int) planner.Machine {
	// With one group, the default group serves as the second class.
	m := planner.Machine{Ways: t.Machine.Ways, Classes: max(t.Machine.Classes, 2), MinBits: t.Machine.MinBits}
	if t.placesAlone() {
		m.Classes = 1
	}
	for i, d := range t.Machine.Domains {
		m.Domains = append(m.Domains, planner.Domain{Node: d.Node, Cores: max(float64(cpus(d))-t.others[i], 0), Ways: d.Ways, Shareable: d.Shareable})
	}
	return m
}

// decision is the problem of those parts.
func (t *task) decision(problem planner.Problem, options planner.Options, parts []part) Decision {
	d := Decision{Problem: problem, Options: options}
	for _, p := range parts {
		d.Parts = append(d.Parts, model.Part{Workload: p.ID, Domain: p.domain})
	}
	for _, w := range t.workloads {
		d.Baseline += w.Policy.Weight * w.Demand * t.alone[w.ID].Speed
	}
	return d
}
