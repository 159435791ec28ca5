package plan

import (
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// forecast is what the model makes of one workload under some masks.
type forecast struct {
	model.Forecast
	cacheSpeed    float64         // if no thread had to wait for a CPU
	speedByDomain map[int]float64 // its cacheSpeed there
}

// evaluate predicts the speeds under the fixed classes and the grants, which may be none. Under sub-NUMA clustering
// each node's slice of a domain is a cache of its own, with the domain's masks.
func (t *task) evaluate(all spreads, grants model.Grants) map[model.WorkloadID]forecast {
	grants = t.Snapshot.WithFixed(grants)
	machine := t.machine(func(d host.Domain) int { return len(d.CPUs.List()) })
	problem, first := planner.Problem{Machine: machine}, make([]int, len(machine.Domains))
	problem.Machine.Domains = nil
	for i, d := range machine.Domains {
		first[i], d.Cores = len(problem.Machine.Domains), math.Inf(1)
		problem.Machine.Domains = append(problem.Machine.Domains, slices.Repeat([]planner.Domain{d}, max(len(t.Machine.Domains[i].SliceCPUs), 1))...)
	}
	var pieces []part
	var assignments []planner.Assignment
	demand, total := make([]float64, len(first)), map[model.WorkloadID]float64{}
	for _, p := range t.parts(all) {
		demand[p.domain] += p.cpus
		total[p.ID] += p.cpus
		for slice, share := range p.SliceShares(t.Machine.Domains[p.domain]) {
			if share == 0 {
				continue
			}
			piece, assignment := part{Workload: p.Workload, domain: p.domain, cpus: share * p.cpus}, planner.Assignment{Domain: first[p.domain] + slice}
			assignment.Mask = grants.Mask(t.Machine, p.ID, p.domain)
			problem.Threads = append(problem.Threads, t.thread(&piece, t.Machine.WaySize(p.domain)))
			pieces, assignments = append(pieces, piece), append(assignments, assignment)
		}
	}
	prediction, forecasts := planner.Predict(problem, assignments), map[model.WorkloadID]forecast{}
	for i, p := range pieces {
		const leastCPU = 0.1 // where other workloads want a whole domain, the scheduler still shares it
		cpu := min((max(machine.Domains[p.domain].Cores, leastCPU)+planner.Slack)/demand[p.domain], 1)
		f, speed, share := forecasts[p.ID], prediction.Speeds[i]*p.top, p.cpus/total[p.ID]
		if f.ByDomain == nil {
			f.speedByDomain, f.ByDomain = map[int]float64{}, map[int]float64{}
		}
		f.speedByDomain[p.domain] += speed * p.cpus / all[p.ID][p.domain]
		f.cacheSpeed += share * speed
		f.Speed += share * cpu * speed
		f.Ways += share * prediction.Ways[i]
		f.Loss += share * max(1-prediction.Speeds[i], 0)
		f.ByDomain[p.domain] += prediction.Ways[i]
		forecasts[p.ID] = f
	}
	for _, w := range t.workloads {
		if f, runs := forecasts[w.ID]; runs && t.inLockstep(w) {
			forecasts[w.ID] = f.atSlowestPart(all[w.ID])
		}
	}
	return forecasts
}

// predicted is the plan that the grants make, where the workloads are spread like that. It is worthwhile if it wins
// at least that much.
func (t *task) predicted(grants model.Grants, all spreads, least float64) Plan {
	p := Plan{Plan: model.Plan{Sound: true}, waived: t.waived}
	p.Grants, p.Outlook = grants, make(map[model.WorkloadID]model.Outlook, len(t.Snapshot.Workloads))
	for _, w := range t.Snapshot.Workloads {
		p.Outlook[w.ID] = model.Outlook{Name: w.Name, Demand: w.Demand, Weight: w.Policy.Weight, MaxLoss: w.Policy.MaxLoss, UsesCache: t.usesCache(w)}
	}
	with, guaranteed, keepsMinWays := t.evaluate(all, grants), false, true
	var after, before []model.Contribution
	for _, w := range t.workloads {
		o := p.Outlook[w.ID]
		o.Modelled, o.With, o.Without, o.Unpinned = true, with[w.ID].Forecast, t.alone[w.ID].Forecast, t.whyUnpinnable(w)
		o.Progress, o.Lockstep = t.Curves[w.ID].Progress, t.inLockstep(w)
		o.Shortfall = t.shortfall(w, o)
		p.Outlook[w.ID] = o
		after = append(after, model.Contribution{Weight: o.Weight, CPUs: o.Demand, Speed: o.With.Speed})
		before = append(before, model.Contribution{Weight: o.Weight, CPUs: o.Demand, Speed: o.Without.Speed})
		p.won += o.Weight * o.Demand * (o.With.Speed - o.Without.Speed)
		p.Sound = p.Sound && keepsLoss(o) && holds(o, t.Limits[w.ID].Floor)
		guaranteed = guaranteed || t.ruledWays(w) > 0
		keepsMinWays = keepsMinWays && holds(o, float64(t.ruledWays(w)))
		p.Binding = p.Binding || t.ruledWays(w) > 0 && w.Policy.AskedWays == 0
		// Once its memory has followed, a move no longer shows as a gain. But without the pin it could drift back.
		p.Crossed = p.Crossed || t.Settings.CrossNode && grants.Pins(w.ID) && !t.Limits[w.ID].Crossed.IsZero()
	}
	p.Gain = model.Score(t.Settings.Objective, after)/model.Score(t.Settings.Objective, before) - 1
	if t.fair() {
		p.won = p.Gain
	}
	for _, part := range t.parts(all) {
		p.Settle = max(p.Settle, t.fillTime(part, grants.Mask(t.Machine, part.ID, part.domain).Count()))
	}
	p.PinsOnly = t.placesAlone()
	changesNothing := p.PinsOnly && len(grants.Pinned()) == 0
	p.Worthwhile = p.won >= least && p.won > 0 && p.Sound && !changesNothing
	p.HasMinWays = guaranteed && keepsMinWays
	p.Binding = p.Binding && p.HasMinWays
	return p
}

func (t *task) usesCache(w model.Workload) bool {
	return !t.CacheEvents || !w.HasRates || !model.Light(t.Curves[w.ID].WithUncounted(w.Rates))
}

// keepsLoss reports whether the model expects the workload to stay within its max_loss.
func keepsLoss(o model.Outlook) bool {
	const tolerance = 0.003 // The planner interpolates in tables.
	return o.With.Speed >= o.Without.Speed*(1-o.MaxLoss)-tolerance
}

// fillTime is how long a part takes to win most of the speed that its ways give it. It fills at the rate
// of its misses, and ever fewer of those replace a stranger's line.
func (t *task) fillTime(p part, ways int) time.Duration {
	const nearly, longest = 0.985, 5 * time.Second
	curve := t.Curves[p.ID]
	if !curve.Sensitive() || !p.HasRates || ways == 0 {
		return 0
	}
	ipc, mpki := curve.For(p.cpus, t.Machine.WaySize(p.domain))
	seconds := 0.0
	for held := 1; held < ways && ipc[held-1] < nearly*ipc[ways-1]; held++ {
		bytesPerSecond := p.cpus * p.Rates.Hertz * (ipc[held-1]*mpki[held-1] + ipc[held]*mpki[held]) / 2000 * host.LineBytes
		seconds += t.Machine.BytesPerWay(p.domain) / (bytesPerSecond*(1-(float64(held)+0.5)/float64(ways)) + 1)
	}
	return time.Duration(math.Min(seconds, longest.Seconds()) * float64(time.Second))
}
