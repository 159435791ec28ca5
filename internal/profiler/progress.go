package profiler

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
)

// Spinning makes no references to the L3, so the references for each cycle follow the work that gets done. How they
// and the instructions answer to the hit ratio tells which of them measures a workload's progress.

// cacheContrast is the factor by which cache must shorten a workload's model.MemoryTime, for its work to be expected
// to follow. The streams of SPEC CPU, which hide their misses, stay below it.
const cacheContrast = 1.5

// ProgressOf takes a curve's points, the windows that they were made from, and the workload's model.Traits.Uncounted.
func ProgressOf(points, windows []model.Point, uncounted float64) model.Progress {
	switch {
	case !hasContrast(points, uncounted):
		return model.ByInstructions
	case !workFollows(points, windows, uncounted):
		return model.ByMisses
	case spinsInStep(windows):
		return model.ByReferences
	}
	return model.ByInstructions
}

func hitRatio(p model.Point) float64 { return 1 - model.MissRatio(p.MPKI, p.APKI) }

// logWork is the logarithm of the references for each 1000 cycles.
func logWork(p model.Point) float64 { return math.Log(max(p.APKI*p.IPC, 1e-3)) }

// memoryTime counts the lines that the events leave out as misses.
func memoryTime(p model.Point, uncounted float64) float64 {
	return model.MemoryTime(model.MissRatio(p.MPKI+uncounted, p.APKI+uncounted))
}

// hasContrast takes the points by ways.
func hasContrast(points []model.Point, uncounted float64) bool {
	return memoryTime(points[0], uncounted) >= cacheContrast*memoryTime(points[len(points)-1], uncounted)
}

// workFollows reports whether more hits surely get more work done, up to the largest sizes. A server that cannot keep
// up at the smallest sizes gains work only until it does. The points must have contrast.
func workFollows(points, windows []model.Point, uncounted float64) bool {
	const noise = 1.05
	for hasContrast(points[1:], uncounted) {
		points = points[1:]
	}
	longest := noise * memoryTime(points[0], uncounted)
	largest := slices.DeleteFunc(slices.Clone(windows), func(p model.Point) bool { return memoryTime(p, uncounted) > longest })
	overall, atTop := trendOf(windows, hitRatio, logWork), trendOf(largest, hitRatio, logWork)
	flattens := atTop.slope()+atTop.slopeError() < overall.slope()/2
	return overall.rises() && !flattens
}

// spinsInStep reports whether the references for each instruction rise with the hits, by enough to matter. Only
// spinning does that: it takes a steady share of the time, and so an ever smaller one of the instructions.
// An inclusive cache has the opposite effect.
func spinsInStep(windows []model.Point) bool {
	const noticeable = 0.05 // from no hits to all
	references := trendOf(windows, hitRatio, func(p model.Point) float64 { return math.Log(max(p.APKI, 1e-3)) })
	return references.rises() && references.slope() > noticeable
}

// isMixed reports whether a busy thread makes few of the workload's references, as in a virtual machine that runs
// several programs. Its instructions would pass for spinning.
func isMixed(w model.Workload) bool {
	return slices.ContainsFunc(w.Busy, func(t model.Thread) bool {
		return t.HasRates && t.Rates.APKI*t.Rates.IPC < w.Rates.APKI*w.Rates.IPC/2
	})
}

// byReferences gives the points the IPC that their references stand for.
func byReferences(points []model.Point) []model.Point {
	apki := mean(points, func(p model.Point) float64 { return p.APKI })
	result := make([]model.Point, len(points))
	for i, p := range points {
		result[i] = model.Point{Ways: p.Ways, IPC: p.IPC * p.APKI / apki, APKI: apki, MPKI: model.MissRatio(p.MPKI, p.APKI) * apki, Error: p.Error}
	}
	return result
}

// estimatedProgress is for a curve that no sweep has measured. The trend is of the live windows' work on their hit ratio.
func estimatedProgress(c model.Curve, work trend) model.Progress {
	if hasContrast(c.Points, 0) && !work.rises() {
		return model.ByMisses
	}
	return model.ByInstructions
}

// Pollers lists, by ID, the workloads whose measured curves go by their misses.
func (p Profiler) Pollers() []model.WorkloadID {
	var ids []model.WorkloadID
	for id, r := range p.records {
		if r.base.Progress == model.ByMisses {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// ForPlanning takes the speeds from the misses, where those are the measure of progress. The curve then tells the
// CPU time that each size saves.
func ForPlanning(c model.Curve) model.Curve {
	if c.Progress != model.ByMisses {
		return c
	}
	last := len(c.IPC) - 1
	top := model.Point{IPC: c.Top(), MPKI: c.MPKI[last]}
	counted := (1/c.IPC[0] - 1/top.IPC) / max(c.MPKI[0]-top.MPKI, 1e-6) * 1000
	missCycles := min(max(counted, model.LeastMissCycles), model.MostMissCycles)
	c.IPC = slices.Clone(c.IPC)
	for way := last - 1; way >= 0; way-- {
		c.IPC[way] = min(ipcAt(top, c.MPKI[way], missCycles), c.IPC[way+1])
	}
	return c
}
