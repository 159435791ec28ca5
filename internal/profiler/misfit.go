package profiler

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// missRatioNoise is by how much the phases of one program move its misses for each reference.
	missRatioNoise = 0.12
	// phaseReferences is the factor by which they move its references.
	phaseReferences = 1.5
	// alike is the tolerance for taking over a curve that was measured on another workload.
	alike = 0.05
	// stepsPerWay is how finely a curve is searched for a reading.
	stepsPerWay = 8
)

// ipcFactor is how far IPC may be from the curve in one phase. A busy SMT sibling takes 40% of it.
func ipcFactor(m host.Machine) float64 {
	const phases, sibling = 1.3, 2
	if m.HasSMT() {
		return sibling
	}
	return phases
}

// misfit is how far a reading is from a curve. Its figures are logarithms of factors.
type misfit struct {
	shape      bool    // no size that the workload can have held has that miss ratio
	ipc        float64 // from the IPC of the sizes that have it
	references float64
}

// privateDilution is the curve's dilution if the threads share no data, which is the most that their number can matter.
func privateDilution(c model.Curve, cpus float64) float64 {
	c.Sharing = 0
	return c.Dilution(cpus)
}

// isRoomier reports whether a workload has fewer CPUs in a domain than its curve was measured with.
func isRoomier(c model.Curve, cpus float64) bool { return privateDilution(c, cpus) > 1+alike }

// misfitOf compares the rates with the curve from the least ways that the workload can have held. For roomier, see isRoomier.
func misfitOf(c model.Curve, r host.Rates, least float64, roomier bool) misfit {
	apki := referencesOf(c)
	ratio := r.MPKI / (r.APKI + 1)
	m := misfit{shape: true, ipc: math.Inf(1), references: math.Abs(math.Log((r.APKI + 1) / (apki + 1)))}
	first, last := c.Points[0], c.Points[len(c.Points)-1]
	steps := stepsPerWay * len(c.IPC)
	for step := min(int(least*stepsPerWay), steps); step <= steps; step++ {
		ways := float64(step) / stepsPerWay
		ipc, mpki := c.At(ways)
		off := ratio - mpki/(apki+1)
		// Outside its points the curve is a guess, and fewer CPUs can have more cache than it shows.
		below := off > 0 && ways < first.Ways-1
		above := off < 0 && step == steps && (roomier || last.Ways < ways/2)
		switch {
		case below && r.IPC <= ipc, above && r.IPC >= ipc:
			m.shape, m.ipc = false, 0
		case below, above, math.Abs(off) <= missRatioNoise:
			m.shape, m.ipc = false, min(m.ipc, math.Abs(math.Log(r.IPC/ipc)))
		}
	}
	return m
}

// excess is by how much the IPC or the references are beyond what the phases of one program make of them.
func (m misfit) excess(ipcFactor float64) float64 {
	return max(m.ipc-math.Log(ipcFactor), m.references-math.Log(phaseReferences))
}

// unexplained is the part of the difference in IPC that a phase with other references does not account for.
func (m misfit) unexplained(ipcFactor float64) float64 {
	return min(max(m.ipc-m.references-math.Log(ipcFactor), 0), 1)
}

// outsideRange is how far the IPC is from any that the curve has, as the logarithm of a factor.
func outsideRange(c model.Curve, ipc float64) float64 {
	lowest, _ := c.At(0)
	return max(math.Log(lowest/ipc), math.Log(ipc/c.Top()), 0)
}

// explains reports whether the rates lie on the curve, at any size.
func explains(c model.Curve, r host.Rates, tolerance float64) bool {
	if !sameReferences(c, r, tolerance) {
		return false
	}
	for step := range stepsPerWay*len(c.IPC) + 1 {
		ipc, mpki := c.At(float64(step) / stepsPerWay)
		missTolerance := tolerance * (1 + r.APKI/(8*mpki+r.APKI+1)) // Few misses among many references vary most.
		if math.Abs(r.IPC-ipc) <= tolerance*ipc && nearCount(r.MPKI, mpki, missTolerance) {
			return true
		}
	}
	return false
}

// sameReferences compares only the rate of references, which neither masks nor throttles change much.
func sameReferences(c model.Curve, r host.Rates, tolerance float64) bool {
	byReferences := func(a, b model.Point) int { return cmp.Compare(a.APKI, b.APKI) }
	fewest, most := slices.MinFunc(c.Points, byReferences).APKI, slices.MaxFunc(c.Points, byReferences).APKI
	return nearCount(r.APKI, min(max(r.APKI, fewest), most), tolerance)
}

// nearCount compares events per 1000 instructions, which vary more than IPC and mean little near zero.
func nearCount(a, b, tolerance float64) bool { return math.Abs(a-b) <= 2*tolerance*(max(a, b)+1) }
