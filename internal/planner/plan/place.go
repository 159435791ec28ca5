package plan

import (
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// Costs and gains are in CPUs at full speed.
const (
	moveCost      = 0.002 // a cold cache for a few milliseconds, and a tie-break
	crossNodeCost = 0.03  // remote memory until the pages have followed
	maskGain      = 0.005 // what a change to a domain's masks must win
)

// crossNodeStay keeps a workload's memory from being migrated back and forth.
const crossNodeStay = 5 * time.Minute

// placement is where each workload is to run.
type placement struct {
	spreads spreads
	pieces  map[model.WorkloadID][]piece // of those that get a pin
}

func (t *task) options() planner.Options {
	return planner.Options{
		Objective: planner.Objective(t.Settings.Objective), Refine: t.Settings.Refine, CrossNode: t.Settings.CrossNode,
		MoveCost: moveCost, CrossNodeCost: crossNodeCost, MinGain: maskGain,
	}
}

// stay pins the given workloads where they are.
func (t *task) stay(pinned func(*model.Workload) bool) placement {
	result := placement{t.unpinnedSpreads(), map[model.WorkloadID][]piece{}}
	for _, w := range t.workloads {
		if !pinned(w) || t.whyUnpinnable(w) != "" {
			continue
		}
		result.spreads[w.ID] = w.Spread
		if w.Steady {
			result.pieces[w.ID] = t.threadPieces(w)
			continue
		}
		for _, p := range t.parts(spreads{w.ID: w.Spread}) {
			result.pieces[w.ID] = append(result.pieces[w.ID], piece{part: p})
		}
	}
	return result
}

// place lets the planner move the given workloads. Where gathered ones overfill a domain, those that
// gain least from the cache are left as they are, until the rest fit.
func (t *task) place(mayMove func(*model.Workload) bool) (placement, error) {
	result := t.stay(func(w *model.Workload) bool { return mayMove(w) && w.Policy.Pin != config.PinAuto })
	movable := map[model.WorkloadID][]piece{}
	for _, w := range t.workloads {
		if mayMove(w) && len(t.Machine.Domains) > 1 && t.whyUnpinnable(w) == "" {
			if pieces := t.pieces(w); pieces != nil {
				movable[w.ID] = pieces
			}
		}
	}
	for len(movable) > 0 {
		crowded, err := t.move(movable, result.spreads)
		if err != nil {
			return result, err
		}
		if len(crowded) == 0 {
			break
		}
		for _, id := range crowded {
			delete(movable, id)
		}
	}
	for id, pieces := range movable {
		result.pieces[id], result.spreads[id] = pieces, t.spreadOf(pieces)
	}
	if len(movable) > 0 {
		t.displace(result)
	}
	return result, nil
}

func (t *task) spreadOf(pieces []piece) []float64 {
	spread := make([]float64, len(t.Machine.Domains))
	for _, p := range pieces {
		spread[p.domain] += p.cpus
	}
	return spread
}

// floats reports whether the scheduler takes an unpinned workload to wherever CPUs are free, as it does
// with threads that sleep and wake and with new processes.
func (t *task) floats(w *model.Workload) bool {
	return !w.Steady && !slices.ContainsFunc(t.Machine.Domains, func(d host.Domain) bool { return !w.Allowed.Covers(d.CPUs) })
}

// move sets the domains of the pieces. It returns gathered workloads that should give way, if a domain is overfull.
func (t *task) move(movable map[model.WorkloadID][]piece, resting spreads) ([]model.WorkloadID, error) {
	problem, largest := t.commonScale()
	var pieces []*piece
	for _, id := range model.IDs(movable) {
		for i := range movable[id] {
			p := &movable[id][i]
			thread := t.thread(&p.part, largest)
			thread.Headroom, thread.Allowed, thread.MinSpeed = p.headroom, t.choices(p.Workload, p.domain), t.leastSpeed(p.part, true)
			pieces, problem.Threads = append(pieces, p), append(problem.Threads, thread)
		}
	}
	for _, p := range t.parts(resting) {
		if movable[p.ID] == nil {
			thread := t.thread(&p, largest)
			thread.Fixed, thread.MinSpeed = true, t.leastSpeed(p, false)
			problem.Threads = append(problem.Threads, thread)
			if t.floats(p.Workload) && p.Policy.Pin == config.PinAuto {
				problem.Machine.Domains[p.domain].Cores += p.cpus // it fills the cache, but makes way
			}
		}
	}
	assignments, _, err := solveAnyway(problem, t.options())
	if err != nil {
		return nil, err
	}
	if crowded := t.crowded(problem, assignments, pieces); len(crowded) > 0 {
		return crowded, nil
	}
	for i, p := range pieces {
		p.domain = assignments[i].Domain
	}
	return nil, nil
}

// commonScale describes the machine in ways of one size, which one curve for each piece needs. A smaller cache has fewer of them.
func (t *task) commonScale() (planner.Problem, float64) {
	p, largest := planner.Problem{Machine: t.machine(func(d host.Domain) int { return len(d.Cores) })}, 0.0
	for i := range p.Machine.Domains {
		largest = max(largest, t.Machine.WaySize(i))
	}
	for i := range p.Machine.Domains {
		if d := &p.Machine.Domains[i]; t.Machine.WaySize(i) < largest {
			ways := int(math.Round(float64(d.Ways.Count()) * t.Machine.WaySize(i) / largest))
			d.Ways, d.Shareable = cbm.Run(0, min(max(ways, 2*t.Machine.MinBits), d.Ways.Count())), 0
		}
	}
	return p, largest
}

// choices lists the domains that a piece may go to from the given one.
func (t *task) choices(w *model.Workload, from int) []int {
	home := t.Machine.Domains[from]
	mayCross := t.Now.Sub(t.Limits[w.ID].Crossed) >= crossNodeStay && home.Slices <= 1
	if t.placesAlone() && !t.Curves[w.ID].Measured { // Memory is not moved back, so it is not moved on a guess.
		mayCross = false
	}
	var choices []int
	for i, d := range t.Machine.Domains {
		crosses := mayCross && d.Slices <= 1 && w.Nodes.Has(d.Node)
		if i == from || w.Allowed.Covers(d.CPUs) && (d.Node == home.Node || crosses) {
			choices = append(choices, i)
		}
	}
	return choices
}

// crowded names, for each domain that is fuller than the scheduler would leave it, the gathered workload there
// that gains least from the cache.
func (t *task) crowded(problem planner.Problem, assignments []planner.Assignment, pieces []*piece) (workloads []model.WorkloadID) {
	load := make([]float64, len(t.others))
	cores := 0.0
	for i, thread := range problem.Threads {
		load[assignments[i].Domain] += thread.Demand + thread.Headroom
	}
	for _, d := range problem.Machine.Domains {
		cores += d.Cores
	}
	stake := func(p *piece) float64 { return p.Policy.Weight * p.Demand * t.Curves[p.ID].Sensitivity() }
	for domain, d := range problem.Machine.Domains {
		limit := d.Cores + planner.Slack
		if smt := len(t.Machine.Domains[domain].CPUs.List()) - len(t.Machine.Domains[domain].Cores); model.Sum(load) > cores {
			limit = max(limit, min(d.Cores*model.Sum(load)/max(cores, 1)+1, limit+float64(smt)))
		}
		var least *piece
		for i, p := range pieces {
			if assignments[i].Domain == domain && load[domain] > limit && len(p.threads) != 1 && (least == nil || stake(p) < stake(least)) {
				least = p
			}
		}
		if least != nil {
			workloads = append(workloads, least.ID)
		}
	}
	return workloads
}

// displace spreads the floating workloads over the CPUs that the others leave.
func (t *task) displace(p placement) {
	const least = 0.05 // CPUs; a full domain still gets a visit now and then
	free := make([]float64, len(t.others))
	var floating []*model.Workload
	for i, d := range t.Machine.Domains {
		free[i] = float64(len(d.CPUs.List())) - t.others[i]
	}
	for _, w := range t.workloads {
		if p.pieces[w.ID] == nil && t.floats(w) {
			floating = append(floating, w)
			continue
		}
		for domain, cpus := range p.spreads[w.ID] {
			free[domain] -= cpus
		}
	}
	for _, w := range floating {
		next := make([]float64, len(free))
		for domain, d := range t.Machine.Domains { // a thread that wakes seldom leaves its node
			var cpus, room float64
			for i, other := range t.Machine.Domains {
				if other.Node == d.Node {
					cpus, room = cpus+p.spreads[w.ID][i], room+max(free[i], least)
				}
			}
			next[domain] = cpus * max(free[domain], least) / room
		}
		p.spreads[w.ID] = next
	}
}

// solveAnyway plans without the guarantees where they do not fit, and then says why.
func solveAnyway(problem planner.Problem, options planner.Options) (assignments []planner.Assignment, unkept, err error) {
	assignments, err = planner.Solve(problem, options)
	if err == nil || !slices.ContainsFunc(problem.Threads, func(t planner.Thread) bool { return t.MinWays > 0 }) {
		return assignments, nil, err
	}
	for i := range problem.Threads {
		problem.Threads[i].MinWays = 0
	}
	assignments, again := planner.Solve(problem, options)
	return assignments, err, again
}
