package plan

import (
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// lossMargin is the part of max_loss that a plan may use. The rest is for the error of the model.
const lossMargin = 0.8

// spreads is each workload's CPUs by domain.
type spreads map[*observe.Workload][]float64

// task is one round of planning.
type task struct {
	*Planner
	observe.Snapshot
	curves    profiler.Curves
	workloads []*observe.Workload
	others    []float64
	alone     outcome // the host left alone
}

// part is the CPUs of one workload in one domain.
type part struct {
	*observe.Workload
	domain int
	cpus   float64
	top    float64 // its speed with all of that domain's ways, where 1 is the top of the workload's curve
}

// outcome is what the model makes of some masks.
type outcome struct {
	speed      map[*observe.Workload]float64
	cacheSpeed map[*observe.Workload]float64 // if no thread had to wait for a CPU
	ways       map[*observe.Workload]float64
	parts      map[*observe.Workload]map[int]float64
}

func (p *Planner) newTask(s observe.Snapshot, curves profiler.Curves) *task {
	t := &task{Planner: p, Snapshot: s, curves: curves, workloads: observe.Sorted(p.inputs.workloads), others: p.inputs.others}
	homes := spreads{}
	for _, w := range t.workloads {
		if homes[w] = w.Home; observe.Sum(w.Home) == 0 {
			homes[w] = w.Spread
		}
	}
	t.alone = t.evaluate(homes, nil)
	return t
}

// unpinnedSpreads is where the workloads would run without pins. One whose pin did harm is left where it is.
func (t *task) unpinnedSpreads() spreads {
	all := spreads{}
	for _, w := range t.workloads {
		all[w] = w.Spread
		if t.current.Wanted() && !t.current.Grants.Of[w].Pin.Empty() && t.whyUnpinnable(t.Snapshot, w) == "" && observe.Sum(w.Home) > 0 {
			all[w] = w.Home
		}
	}
	return all
}

// solve returns the plan with only the pins that the settings ask for, unless more pins win enough.
func (t *task) solve() (*Plan, error) {
	asked := func(w *observe.Workload) bool { return w.Policy.Pin != config.PinAuto }
	best, err := t.candidate(asked)
	if err == nil && (!best.Wanted() || best.won < 0) && slices.ContainsFunc(t.workloads, asked) {
		var still *Plan // the placement was made for a simpler model than the one that judges it
		if still, err = t.divide(t.stay(asked)); err == nil && still.won > best.won {
			best = still
		}
	}
	if err != nil || len(t.Machine.Domains) == 1 || !slices.ContainsFunc(t.workloads, func(w *observe.Workload) bool { return !asked(w) }) {
		return best, err
	}
	why := "the host has no CPU to spare, so a pin could make threads wait"
	if t.hasRoom() {
		placed, err := t.candidate(func(*observe.Workload) bool { return true })
		if err != nil {
			return nil, err
		}
		gains := placed.won-best.won > t.threshold(pinShare) && placed.Wanted() || placed.Wanted() && !best.Wanted()
		if placed.Crossed || placed.Promised && !best.Promised || gains && placed.Promised == best.Promised {
			return placed, nil
		}
		why = "masks alone win as much"
	}
	for w, outlook := range best.Outlook {
		if outlook.Unpinned == "" && best.Grants.Of[w].Pin.Empty() {
			outlook.Unpinned = why
		}
	}
	return best, nil
}

func (t *task) hasRoom() bool {
	room := planner.Slack - observe.Sum(t.others)
	for _, d := range t.Machine.Domains {
		room += float64(len(d.CPUs.List()))
	}
	for _, w := range t.workloads {
		room -= w.Demand
	}
	return room >= 0
}

func (t *task) candidate(mayMove func(*observe.Workload) bool) (*Plan, error) {
	placement, err := t.place(mayMove)
	if err != nil {
		return nil, err
	}
	return t.divide(placement)
}

// parts lists those that are large enough to count.
func (t *task) parts(all spreads) (parts []part) {
	for _, w := range t.workloads {
		for domain, cpus := range all[w] {
			if cpus > observe.Trace*observe.Sum(all[w]) {
				parts = append(parts, part{Workload: w, domain: domain, cpus: cpus})
			}
		}
	}
	return parts
}

// thread describes a part to the planner, for ways of the given size. The planner's speeds are relative to
// the top of that curve, so the part notes how high that is.
func (t *task) thread(p *part, waySize float64) planner.Thread {
	profile := t.curves[p.Workload]
	ipc, mpki := profile.For(p.cpus, waySize)
	p.top = ipc[len(ipc)-1] / profile.IPC[len(ipc)-1]
	return planner.Thread{
		Name: p.Name, IPC: ipc, MPKI: mpki, Weight: p.Policy.Weight * p.top, Demand: p.cpus,
		MinWays: min(max(p.Policy.MinWays, t.record(p.Workload).spared), len(ipc)), Now: planner.Seat{Domain: p.domain},
	}
}

// leastSpeed turns max_loss into the planner's terms. A workload that is spread as it is without the plan
// is held to it in each domain, and any other to its average.
func (t *task) leastSpeed(p part, moved bool) float64 {
	without, known := t.alone.parts[p.Workload][p.domain]
	if moved || !known {
		without = t.alone.cacheSpeed[p.Workload]
	}
	return min(without*(1-lossMargin*p.Policy.MaxLoss)/p.top, 1)
}

// problem has one fixed thread for each part. Each domain offers the CPUs that the other workloads leave.
func (t *task) problem(parts []part) planner.Problem {
	p := planner.Problem{Machine: t.machine(func(d host.Domain) int { return len(d.CPUs.List()) })}
	for i := range parts {
		thread := t.thread(&parts[i], t.Machine.WaySize(parts[i].domain))
		thread.Fixed = true
		p.Threads = append(p.Threads, thread)
	}
	return p
}

func (t *task) machine(cpus func(host.Domain) int) planner.Machine {
	// With one group, the default group serves as the second class.
	m := planner.Machine{Ways: t.Machine.Ways, Classes: max(t.Machine.Classes, 2), MinBits: t.Machine.MinBits}
	for i, d := range t.Machine.Domains {
		m.Domains = append(m.Domains, planner.Domain{Node: d.Node, Cores: max(float64(cpus(d))-t.others[i], 0), Ways: d.Ways, Shareable: d.Shareable})
	}
	return m
}

// evaluate predicts the speeds under the grants, or with nil under no masks.
func (t *task) evaluate(all spreads, grants *grant.Set) outcome {
	parts := t.parts(all)
	problem, seats := t.problem(parts), make([]planner.Seat, len(parts))
	for i, p := range parts {
		if seats[i].Domain = p.domain; grants != nil {
			seats[i].Mask = grants.Of[p.Workload].Shares[p.domain].Mask
		}
	}
	demand, total := make([]float64, len(t.others)), map[*observe.Workload]float64{}
	for _, p := range parts {
		demand[p.domain], total[p.Workload] = demand[p.domain]+p.cpus, total[p.Workload]+p.cpus
	}
	cores := slices.Clone(problem.Machine.Domains)
	for i := range cores {
		problem.Machine.Domains[i].Cores = demand[i]
	}
	o := outcome{map[*observe.Workload]float64{}, map[*observe.Workload]float64{}, map[*observe.Workload]float64{}, map[*observe.Workload]map[int]float64{}}
	prediction := planner.Predict(problem, seats)
	for i, speed := range prediction.Speeds {
		p, w := parts[i], parts[i].Workload
		if speed *= p.top; o.parts[w] == nil {
			o.parts[w] = map[int]float64{}
		}
		const leastCPU = 0.1 // where other workloads want a whole domain, the scheduler still shares it
		cpu := min((max(cores[p.domain].Cores, leastCPU)+planner.Slack)/demand[p.domain], 1)
		o.parts[w][p.domain] = speed
		o.ways[w] += prediction.Ways[i] * p.cpus / total[w]
		o.cacheSpeed[w] += speed * p.cpus / total[w]
		o.speed[w] += cpu * speed * p.cpus / total[w]
	}
	return o
}

// predict fills in what the plan's grants promise.
func (t *task) predict(plan *Plan, all spreads) {
	with := t.evaluate(all, plan.Grants)
	var threads []planner.Thread
	var after, before []float64
	plan.Outlook, plan.won, plan.Settle = map[*observe.Workload]*Outlook{}, 0, 0
	for _, w := range t.workloads {
		plan.Outlook[w] = &Outlook{
			With: with.speed[w], Without: t.alone.speed[w], WaysWith: with.ways[w], WaysWithout: t.alone.ways[w], Unpinned: t.whyUnpinnable(t.Snapshot, w),
		}
		threads = append(threads, planner.Thread{Weight: w.Policy.Weight, Demand: w.Demand})
		after, before = append(after, with.speed[w]), append(before, t.alone.speed[w])
		plan.won += w.Policy.Weight * w.Demand * (with.speed[w] - t.alone.speed[w])
	}
	objective := planner.Objective(t.settings.Objective)
	if plan.Gain = objective.Score(threads, after)/objective.Score(threads, before) - 1; t.fair() {
		plan.won = plan.Gain
	}
	for _, p := range t.parts(all) {
		plan.Settle = max(plan.Settle, t.fillTime(p, plan.Grants.Of[p.Workload].Shares[p.domain]))
	}
	plan.Worthwhile = plan.won >= t.minGain() && plan.won > 0 && t.keepsLosses(plan)
}

// keepsLosses reports whether the model expects every workload to stay within its max_loss.
func (t *task) keepsLosses(plan *Plan) bool {
	const tolerance = 0.003 // the planner interpolates in tables
	return !slices.ContainsFunc(t.workloads, func(w *observe.Workload) bool {
		outlook := plan.Outlook[w]
		return outlook.With < outlook.Without*(1-w.Policy.MaxLoss)-tolerance
	})
}

// fillTime is how long a part takes to win most of the speed that its ways give it. It fills at the rate
// of its misses, and ever fewer of those replace a stranger's line.
func (t *task) fillTime(p part, share host.Share) time.Duration {
	const nearly, longest = 0.985, 5 * time.Second
	profile, ways := t.curves[p.Workload], share.Mask.Count()
	if !profile.Sensitive() || !p.HasRates || ways == 0 {
		return 0
	}
	ipc, mpki := profile.For(p.cpus, t.Machine.WaySize(p.domain))
	seconds := 0.0
	for held := 1; held < ways && ipc[held-1] < nearly*ipc[ways-1]; held++ {
		bytesPerSecond := p.cpus * p.Rates.Hertz * (ipc[held-1]*mpki[held-1] + ipc[held]*mpki[held]) / 2000 * host.LineBytes
		seconds += t.Machine.BytesPerWay(p.domain) / (bytesPerSecond*(1-(float64(held)+0.5)/float64(ways)) + 1)
	}
	return time.Duration(math.Min(seconds, longest.Seconds()) * float64(time.Second))
}
