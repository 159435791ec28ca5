package profiler

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// By the law of sharing a workload holds its share of a domain's pressure, and its CPI rises with its hunger there.
// The pressures are those under which that explains all layouts best. They are relative, and 1 is usual.

const (
	// pressureSpread is the deviation of the logarithm of a pressure, before anything is known.
	pressureSpread = 1.5
	// inferredMisses turns a pressure into misses for each 1000 cycles. Only their ratios matter to the planner.
	inferredMisses = 10
	// streamPressure is what a new job is taken to have.
	streamPressure = 3
)

// hunger is the part of its loss without any cache that a workload still has with that share of one. Most curves of
// SPEC CPU fall about so.
func hunger(share float64) float64 { return math.Exp(-3 * share) }

// observation is a presence, in the indices of an inference.
type observation struct {
	workload, cache int // a cache is one domain in one layout
	cpus, cpi       float64
}

// inference is the present guess. Its slices are by the position in workloads.
type inference struct {
	workloads         []model.Workload
	seen              [][]observation
	caches            int
	pressure, sharing []float64
}

// infer changes one workload's guess at a time. On a large host the less busy ones keep the usual pressure.
func infer(s model.Snapshot, all []layout) inference {
	const passes, mostGuessed = 3, 32
	f := inference{workloads: slices.Clone(s.Workloads), caches: len(all) * len(s.Machine.Domains)}
	slices.SortStableFunc(f.workloads, func(a, b model.Workload) int { return cmp.Compare(b.Demand, a.Demand) })
	index := map[model.WorkloadID]int{}
	for i, w := range f.workloads {
		index[w.ID] = i
		f.pressure, f.sharing = append(f.pressure, 1), append(f.sharing, supposedSharing(w))
	}
	f.seen = make([][]observation, len(f.workloads))
	for at, l := range all {
		departed := slices.ContainsFunc(l.present, func(p presence) bool { return !s.Lists(p.Workload) })
		for _, p := range l.present {
			if !departed { // Its pressure is no longer of use, and would take the blame from others.
				i := index[p.Workload]
				f.seen[i] = append(f.seen[i], observation{i, at*len(s.Machine.Domains) + p.Domain, p.cpus, p.cpi})
			}
		}
	}
	for range passes {
		for i := range min(len(f.workloads), mostGuessed) {
			f.choose(&f.pressure[i], 1.0/32, 1.0/8, 1.0/3, 1, 2, 4, 8)
			if f.workloads[i].Demand >= severalCPUs {
				f.choose(&f.sharing[i], 0, 1)
			}
		}
	}
	return f
}

// choose sets the value to the choice that fits best.
func (f inference) choose(value *float64, choices ...float64) {
	best, least := *value, f.misfit()
	for _, *value = range choices {
		if misfit := f.misfit(); misfit < least {
			best, least = *value, misfit
		}
	}
	*value = best
}

func (f inference) totals() []float64 {
	totals := make([]float64, f.caches)
	for i, seen := range f.seen {
		for _, o := range seen {
			totals[o.cache] += f.pressure[i] * o.cpus
		}
	}
	return totals
}

// share is the part of a cache that the observation is worth to one CPU of the workload.
func (f inference) share(o observation, totals []float64) float64 {
	share := f.pressure[o.workload] * o.cpus / totals[o.cache]
	if f.sharing[o.workload] == 0 {
		share /= max(o.cpus, 1)
	}
	return share
}

// trend is of one workload's CPI on its hunger.
func (f inference) trend(workload int, totals []float64) trend {
	return trendOf(f.seen[workload], func(o observation) float64 { return hunger(f.share(o, totals)) }, func(o observation) float64 { return o.cpi })
}

// plausibleSlope has no workload gain by hunger, or run less than a third as fast without any cache.
func plausibleSlope(t trend) float64 { return min(max(t.slope(), 0), math.Log(3)) }

// misfit is the negative logarithm of the guess's probability, where each workload has a noise of its own.
func (f inference) misfit() float64 {
	const leastNoise, surprise = 0.005, 1 // the latter for sharing that is not as supposed
	totals, misfit := f.totals(), 0.0
	for i, w := range f.workloads {
		misfit += square(math.Log(f.pressure[i])/pressureSpread) / 2
		if f.sharing[i] != supposedSharing(w) {
			misfit += surprise
		}
		if t := f.trend(i, totals); t.count > 2 {
			slope := plausibleSlope(t)
			residual := t.yy - 2*slope*t.xy + square(slope)*t.xx
			misfit += (t.count - 2) / 2 * math.Log(residual/t.count+square(leastNoise))
		}
	}
	return misfit
}

// curve is flat unless the workload surely slows with its hunger. It is unknown for one that has had a single layout.
func (f inference) curve(workload int, m host.Machine) model.Curve {
	seen, totals := f.seen[workload], f.totals()
	inOtherLayout := func(o observation) bool { return o.cache/len(m.Domains) != seen[0].cache/len(m.Domains) }
	if !slices.ContainsFunc(seen, inOtherLayout) {
		return model.Curve{}
	}
	t, slope := f.trend(workload, totals), 0.0
	if t.rises() {
		slope = plausibleSlope(t)
	}
	usual := mean(seen, func(o observation) float64 { return o.cpi - slope*hunger(f.share(o, totals)) })
	c := model.Curve{Measured: true, MissesInferred: true, Origin: model.FromPlacements}
	c.Sharing, c.SharingMeasured = f.sharing[workload], f.sharing[workload] != supposedSharing(f.workloads[workload])
	for way := 1; way <= m.Ways; way++ {
		ipc := math.Exp(-usual - slope*hunger(float64(way)/float64(m.Ways)))
		c.IPC, c.MPKI = append(c.IPC, ipc), append(c.MPKI, inferredMisses*f.pressure[workload]/ipc)
	}
	for _, o := range seen {
		c.Points = append(c.Points, model.Point{Ways: f.share(o, totals) * float64(m.Ways), IPC: math.Exp(-o.cpi), Error: placedError})
	}
	slices.SortStableFunc(c.Points, func(a, b model.Point) int { return cmp.Compare(a.Ways, b.Ways) })
	return c
}

// asStream is the curve of a workload of which nothing has been inferred yet.
func asStream(r host.Rates, ways int) model.Curve {
	r.MPKI = inferredMisses * streamPressure / r.IPC
	c := flat(r, 1, ways)
	c.Origin, c.MissesInferred = model.FromPlacements, true
	return c
}

// pressureOf is the usual one where none has been inferred.
func (ls layouts) pressureOf(id model.WorkloadID) float64 { return cmp.Or(ls.pressures[id], 1) }

// pressureToTry varies the inferred pressure from probe to probe, so that a workload meets other neighbours in each.
func (ls layouts) pressureToTry(id model.WorkloadID, probe int) float64 {
	random := rand.New(rand.NewPCG(uint64(id), uint64(probe)))
	return ls.pressureOf(id) * math.Exp(pressureSpread*random.NormFloat64())
}
