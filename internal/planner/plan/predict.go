package plan

import (
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// forecast is what the model makes of one workload under some masks.
type forecast struct {
	speed      float64
	cacheSpeed float64         // if no thread had to wait for a CPU
	ways       float64         // that it holds in a domain
	byDomain   map[int]float64 // its cacheSpeed there
	Contention
}

// evaluate predicts the speeds under the grants, or with nil under no masks. Under sub-NUMA clustering
// each node's slice of a domain is a cache of its own, with the domain's masks.
func (t *task) evaluate(all spreads, grants *grant.Set) map[*observe.Workload]forecast {
	machine := t.machine(func(d host.Domain) int { return len(d.CPUs.List()) })
	problem, first := planner.Problem{Machine: machine}, make([]int, len(machine.Domains))
	problem.Machine.Domains = nil
	for i, d := range machine.Domains {
		first[i], d.Cores = len(problem.Machine.Domains), math.Inf(1)
		problem.Machine.Domains = append(problem.Machine.Domains, slices.Repeat([]planner.Domain{d}, max(len(t.Machine.Domains[i].SliceCPUs), 1))...)
	}
	var pieces []part
	var seats []planner.Seat
	demand, total := make([]float64, len(first)), map[*observe.Workload]float64{}
	for _, p := range t.parts(all) {
		demand[p.domain], total[p.Workload] = demand[p.domain]+p.cpus, total[p.Workload]+p.cpus
		for slice, share := range sliceShares(p.Workload, t.Machine.Domains[p.domain].SliceCPUs) {
			if share == 0 {
				continue
			}
			piece, seat := part{Workload: p.Workload, domain: p.domain, cpus: share * p.cpus}, planner.Seat{Domain: first[p.domain] + slice}
			if grants != nil {
				seat.Mask = grants.Of[p.Workload].Shares[p.domain].Mask
			}
			problem.Threads = append(problem.Threads, t.thread(&piece, t.Machine.WaySize(p.domain)))
			pieces, seats = append(pieces, piece), append(seats, seat)
		}
	}
	prediction, forecasts := planner.Predict(problem, seats), map[*observe.Workload]forecast{}
	for i, p := range pieces {
		const leastCPU = 0.1 // where other workloads want a whole domain, the scheduler still shares it
		cpu := min((max(machine.Domains[p.domain].Cores, leastCPU)+planner.Slack)/demand[p.domain], 1)
		f, speed, share := forecasts[p.Workload], prediction.Speeds[i]*p.top, p.cpus/total[p.Workload]
		if f.byDomain == nil {
			f.byDomain, f.Ways = map[int]float64{}, map[int]float64{}
		}
		f.byDomain[p.domain] += speed * p.cpus / all[p.Workload][p.domain]
		f.speed, f.cacheSpeed, f.ways = f.speed+share*cpu*speed, f.cacheSpeed+share*speed, f.ways+share*prediction.Ways[i]
		f.Loss, f.Ways[p.domain] = f.Loss+share*max(1-prediction.Speeds[i], 0), f.Ways[p.domain]+prediction.Ways[i]
		forecasts[p.Workload] = f
	}
	return forecasts
}

// sliceShares divides a workload's CPUs in one domain among its slices: as its steady threads are, or else evenly.
func sliceShares(w *observe.Workload, sliceCPUs []cpuset.Set) []float64 {
	shares := make([]float64, max(len(sliceCPUs), 1))
	for _, t := range w.Busy {
		if i := slices.IndexFunc(sliceCPUs, func(cpus cpuset.Set) bool { return cpus.Has(t.CPU) }); i >= 0 && w.Steady {
			shares[i] += t.Demand
		}
	}
	total := observe.Sum(shares)
	for i := range shares {
		if shares[i] /= total; total == 0 {
			shares[i] = 1 / float64(len(shares))
		}
	}
	return shares
}

// predict fills in what the plan's grants promise.
func (t *task) predict(plan *Plan, all spreads) {
	with := t.evaluate(all, plan.Grants)
	var threads []planner.Thread
	var after, before []float64
	plan.Outlook, plan.won, plan.Settle = map[*observe.Workload]*Outlook{}, 0, 0
	for _, w := range t.workloads {
		plan.Outlook[w] = &Outlook{
			With: with[w].speed, Without: t.alone[w].speed, WaysWith: with[w].ways, WaysWithout: t.alone[w].ways, Unpinned: t.whyUnpinnable(t.Snapshot, w),
			Planned: with[w].Contention, Unplanned: t.alone[w].Contention,
		}
		threads = append(threads, planner.Thread{Weight: w.Policy.Weight, Demand: w.Demand})
		after, before = append(after, with[w].speed), append(before, t.alone[w].speed)
		plan.won += w.Policy.Weight * w.Demand * (with[w].speed - t.alone[w].speed)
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
