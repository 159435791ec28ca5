package plan

import (
	"maps"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// Costs and gains are in CPUs at full speed.
const (
	moveCost      = 0.002 // a cold cache for a few milliseconds, and a tie-break
	crossNodeCost = 0.03  // remote memory until the pages have followed
	maskGain      = 0.005 // what a change to a domain's masks must win
)

// placement is where each workload is to run.
type placement struct {
	spreads spreads
	pieces  map[*observe.Workload][]piece // of those that get a pin
}

// piece is what is placed as one: a whole workload, a part of one that is larger than a domain, or one thread.
type piece struct {
	part
	threads  []*observe.Thread // nil for a pool, whose threads are pinned together
	headroom float64
}

func (t *task) options() planner.Options {
	return planner.Options{
		Objective: planner.Objective(t.settings.Objective), Refine: t.settings.Refine, CrossNode: t.settings.CrossNode,
		MoveCost: moveCost, CrossNodeCost: crossNodeCost, MinGain: maskGain,
	}
}

// stay pins the given workloads where they are.
func (t *task) stay(pinned func(*observe.Workload) bool) placement {
	result := placement{t.unpinnedSpreads(), map[*observe.Workload][]piece{}}
	for _, w := range t.workloads {
		if !pinned(w) || t.whyUnpinnable(t.Snapshot, w) != "" {
			continue
		}
		result.spreads[w] = w.Spread
		if result.pieces[w] = threadPieces(w); !w.Steady {
			result.pieces[w] = nil
			for _, p := range t.parts(spreads{w: w.Spread}) {
				result.pieces[w] = append(result.pieces[w], piece{part: p})
			}
		}
	}
	return result
}

// place lets the planner move the given workloads. Where gathered ones overfill a domain, those that
// gain least from the cache are left as they are, until the rest fit.
func (t *task) place(mayMove func(*observe.Workload) bool) (placement, error) {
	result := t.stay(func(w *observe.Workload) bool { return mayMove(w) && w.Policy.Pin != config.PinAuto })
	movable := map[*observe.Workload][]piece{}
	for _, w := range t.workloads {
		if mayMove(w) && len(t.Machine.Domains) > 1 && t.whyUnpinnable(t.Snapshot, w) == "" {
			if pieces := t.pieces(w); pieces != nil {
				movable[w] = pieces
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
		for _, w := range crowded {
			delete(movable, w)
		}
	}
	for w, pieces := range movable {
		result.pieces[w], result.spreads[w] = pieces, make([]float64, len(t.others))
		for _, p := range pieces {
			result.spreads[w][p.domain] += p.cpus
		}
	}
	if len(movable) > 0 {
		t.displace(result)
	}
	return result, nil
}

// pieces is nil for a workload that nothing is to be won by moving, or nothing known.
func (t *task) pieces(w *observe.Workload) []piece {
	profile := t.curves[w]
	together := slices.Max(w.Spread) >= (1-observe.Trace)*observe.Sum(w.Spread) || !w.Steady && profile.Covers(w.Demand)
	shares := profile.Sharing >= 0.5 && (profile.SharingMeasured || together)
	switch {
	case !profile.Measured && profile.Sensitive() && !t.settings.DryRun: // a guess is not worth a move
		return nil
	case !w.Steady && (!profile.Sensitive() || !shares && !together):
		return nil
	case !w.Steady:
		return t.poolPieces(w)
	case len(w.Busy) == 1 || !profile.Sensitive() || profile.Sharing < 0.5:
		return threadPieces(w)
	case shares:
		return t.teamPieces(w)
	}
	return nil
}

func threadPieces(w *observe.Workload) (pieces []piece) {
	for _, thread := range w.Busy {
		if thread.Domain != observe.NoDomain {
			pieces = append(pieces, piece{part: part{Workload: w, domain: thread.Domain, cpus: thread.Demand}, threads: []*observe.Thread{thread}})
		}
	}
	return pieces
}

// room is the cores of the largest domain that the workload may use.
func (t *task) room(w *observe.Workload) float64 {
	most := 1.0
	for i, d := range t.Machine.Domains {
		if w.Allowed.Covers(d.CPUs) {
			most = max(most, float64(len(d.Cores))-t.others[i])
		}
	}
	return most + planner.Slack
}

// poolPieces divides a pool among as few domains as hold it, starting from those where most of it runs.
func (t *task) poolPieces(w *observe.Workload) (pieces []piece) {
	count := math.Ceil((w.Demand + w.Headroom()) / t.room(w))
	domains := observe.ByPresence(w.Spread)
	domains = slices.DeleteFunc(slices.Clone(domains), func(i int) bool {
		return t.Machine.Domains[i].Node != t.Machine.Domains[domains[0]].Node || !w.Allowed.Covers(t.Machine.Domains[i].CPUs)
	})
	if int(count) > len(domains) {
		return nil
	}
	for _, domain := range domains[:int(count)] {
		pieces = append(pieces, piece{part: part{Workload: w, domain: domain, cpus: w.Demand / count}, headroom: w.Headroom() / count})
	}
	return pieces
}

// teamPieces does the same for steady threads that share data. Each stays on its NUMA node, unless cross_node is set.
func (t *task) teamPieces(w *observe.Workload) (pieces []piece) {
	byNode := map[int][]piece{}
	for _, p := range threadPieces(w) {
		node := t.Machine.Domains[p.domain].Node
		if t.settings.CrossNode {
			node = 0
		}
		byNode[node] = append(byNode[node], p)
	}
	for _, node := range slices.Sorted(maps.Keys(byNode)) {
		members := byNode[node]
		slices.SortStableFunc(members, func(a, b piece) int { return a.domain - b.domain })
		count := int(math.Ceil(float64(len(members)) / math.Floor(t.room(w))))
		for i := range count {
			gathered, spread := piece{part: part{Workload: w}}, make([]float64, len(t.others))
			for _, p := range members[i*len(members)/count : (i+1)*len(members)/count] {
				gathered.cpus, gathered.threads = gathered.cpus+p.cpus, append(gathered.threads, p.threads...)
				spread[p.domain] += p.cpus
			}
			gathered.domain = observe.ByPresence(spread)[0]
			pieces = append(pieces, gathered)
		}
	}
	return pieces
}

// floats reports whether the scheduler takes an unpinned workload to wherever CPUs are free, as it does
// with threads that sleep and wake and with new processes.
func (t *task) floats(w *observe.Workload) bool {
	return !w.Steady && !slices.ContainsFunc(t.Machine.Domains, func(d host.Domain) bool { return !w.Allowed.Covers(d.CPUs) })
}

// move sets the domains of the pieces. It returns gathered workloads that should give way, if a domain is overfull.
func (t *task) move(movable map[*observe.Workload][]piece, resting spreads) ([]*observe.Workload, error) {
	problem, largest := t.commonScale()
	var pieces []*piece
	for _, w := range observe.Sorted(movable) {
		for i := range movable[w] {
			p := &movable[w][i]
			thread := t.thread(&p.part, largest)
			thread.Headroom, thread.Allowed, thread.MinSpeed = p.headroom, t.choices(w, p.domain), t.leastSpeed(p.part, true)
			pieces, problem.Threads = append(pieces, p), append(problem.Threads, thread)
		}
	}
	for _, p := range t.parts(resting) {
		if movable[p.Workload] == nil {
			thread := t.thread(&p, largest)
			thread.Fixed, thread.MinSpeed = true, t.leastSpeed(p, false)
			if problem.Threads = append(problem.Threads, thread); t.floats(p.Workload) && p.Policy.Pin == config.PinAuto {
				problem.Machine.Domains[p.domain].Cores += p.cpus // it fills the cache, but makes way
			}
		}
	}
	seats, _, err := solveAnyway(problem, t.options())
	if err != nil {
		return nil, err
	}
	if crowded := t.crowded(problem, seats, pieces); len(crowded) > 0 {
		return crowded, nil
	}
	for i, p := range pieces {
		p.domain = seats[i].Domain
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
func (t *task) choices(w *observe.Workload, from int) []int {
	home := t.Machine.Domains[from]
	mayCross := t.At.Sub(t.record(w).crossed) >= crossNodeStay && home.Slices <= 1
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
// that gains least from the cache. It also names a pool whose pieces have met in one domain.
func (t *task) crowded(problem planner.Problem, seats []planner.Seat, pieces []*piece) (workloads []*observe.Workload) {
	load := make([]float64, len(t.others))
	cores := 0.0
	for i, thread := range problem.Threads {
		load[seats[i].Domain] += thread.Demand + thread.Headroom
	}
	for _, d := range problem.Machine.Domains {
		cores += d.Cores
	}
	stake := func(p *piece) float64 {
		ipc := t.curves[p.Workload].IPC
		return p.Policy.Weight * p.Demand * (1 - ipc[0]/ipc[len(ipc)-1])
	}
	for domain, d := range problem.Machine.Domains {
		limit := d.Cores + planner.Slack
		if smt := len(t.Machine.Domains[domain].CPUs.List()) - len(t.Machine.Domains[domain].Cores); observe.Sum(load) > cores {
			limit = max(limit, min(d.Cores*observe.Sum(load)/max(cores, 1)+1, limit+float64(smt)))
		}
		var least *piece
		for i, p := range pieces {
			if seats[i].Domain == domain && load[domain] > limit && len(p.threads) != 1 && (least == nil || stake(p) < stake(least)) {
				least = p
			}
		}
		if least != nil {
			workloads = append(workloads, least.Workload)
		}
	}
	return workloads
}

// displace spreads the floating workloads over the CPUs that the others leave.
func (t *task) displace(p placement) {
	const least = 0.05 // CPUs; a full domain still gets a visit now and then
	free := make([]float64, len(t.others))
	var floating []*observe.Workload
	for i, d := range t.Machine.Domains {
		free[i] = float64(len(d.CPUs.List())) - t.others[i]
	}
	for _, w := range t.workloads {
		if p.pieces[w] == nil && t.floats(w) {
			floating = append(floating, w)
			continue
		}
		for domain, cpus := range p.spreads[w] {
			free[domain] -= cpus
		}
	}
	for _, w := range floating {
		next := make([]float64, len(free))
		for domain, d := range t.Machine.Domains { // a thread that wakes seldom leaves its node
			var cpus, room float64
			for i, other := range t.Machine.Domains {
				if other.Node == d.Node {
					cpus, room = cpus+p.spreads[w][i], room+max(free[i], least)
				}
			}
			next[domain] = cpus * max(free[domain], least) / room
		}
		p.spreads[w] = next
	}
}

// solveAnyway plans without the guarantees where they do not fit, and then says why.
func solveAnyway(problem planner.Problem, options planner.Options) (seats []planner.Seat, unkept, err error) {
	seats, err = planner.Solve(problem, options)
	if err == nil || !slices.ContainsFunc(problem.Threads, func(t planner.Thread) bool { return t.MinWays > 0 }) {
		return seats, nil, err
	}
	for i := range problem.Threads {
		problem.Threads[i].MinWays = 0
	}
	seats, again := planner.Solve(problem, options)
	return seats, err, again
}
