// Package profiler is the second stage of the loop: it gives each workload a curve of IPC by ways, the
// cheapest that its live counters bear out. That is a saved one, a flat one, or one from a sweep of its mask.
package profiler

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
)

// Point is how a workload ran while it held that many ways.
type Point struct {
	Ways            float64
	IPC, APKI, MPKI float64
	Error           float64 // standard error of IPC, as a share of it
}

// Profile is a workload's curves in one domain. It is immutable.
type Profile struct {
	IPC, MPKI []float64 // at 1 way up to the whole cache
	Points    []Point   // by Ways
	Measured  bool      // false: mostly estimated from miss rates
	Cliffs    int
	Traits
}

// Traits is what carries a curve over to other placements.
type Traits struct {
	CPUs float64 // that the workload used in the domain; 0 means 1
	// Sharing is 1 if further CPUs in the domain need no further cache, because they work on the same data,
	// and 0 if each needs its own.
	Sharing         float64
	SharingMeasured bool
	// Traffic is the bytes that the monitors saw for each one that the misses account for; 0 means 1.
	// Recent Intel CPUs leave prefetches out of their misses.
	Traffic float64
}

// Sensitive reports whether the workload loses noticeably on one way.
func (p *Profile) Sensitive() bool {
	const noticeable = 0.95
	return p.IPC[0] < noticeable*p.IPC[len(p.IPC)-1]
}

// dilution is what a way is worth to that many CPUs, against what it was worth when the curve was measured.
func (p *Profile) dilution(cpus float64) float64 {
	return math.Pow(max(p.CPUs, 1)/max(cpus, 1), 1-p.Sharing)
}

// For is the curves of that many CPUs in a domain whose ways are size times as large as the curve's.
// Its misses stand for all of the traffic.
func (p *Profile) For(cpus, size float64) (ipc, mpki []float64) {
	ipc, mpki = make([]float64, len(p.IPC)), make([]float64, len(p.IPC))
	worth := size * p.dilution(cpus)
	for i := range ipc {
		ipc[i], mpki[i] = p.at(min(worth*float64(i+1), float64(len(p.IPC))))
		mpki[i] *= max(p.Traffic, 1)
	}
	return ipc, mpki
}

// Alike is the tolerance of Explains for taking over a curve that was measured on another workload.
const Alike = 0.05

// Light reports whether a workload references the LLC so seldom that its curve is flat without a sweep.
func Light(r host.Rates) bool {
	const referencesPerKilocycle = 1
	return r.APKI*r.IPC < referencesPerKilocycle
}

// Estimate guesses the curves from one observation, made while the workload held about that many ways.
func Estimate(r host.Rates, held float64, ways int) *Profile {
	const guessError = 0.02
	p := &Profile{Points: []Point{{Ways: held, IPC: r.IPC, APKI: r.APKI, MPKI: r.MPKI, Error: guessError}}}
	for way := 1; way <= ways; way++ {
		ipc, mpki := r.IPC, r.MPKI
		if !Light(r) {
			ipc, mpki = p.Points[0].project(float64(way), typicalMissCycles)
		}
		p.IPC, p.MPKI = append(p.IPC, ipc), append(p.MPKI, mpki)
	}
	return p
}

// Explains reports whether the rates lie on the curves, at any size.
func (p *Profile) Explains(r host.Rates, tolerance float64) bool {
	if !p.SameReferences(r, tolerance) {
		return false
	}
	const steps = 8 // to a way
	for step := range steps*len(p.IPC) + 1 {
		ipc, mpki := p.at(float64(step) / steps)
		if near(r, ipc, mpki, tolerance) {
			return true
		}
	}
	return false
}

// SameReferences compares only the rate of LLC references, which neither masks nor throttles change much.
func (p *Profile) SameReferences(r host.Rates, tolerance float64) bool {
	byReferences := func(a, b Point) int { return cmp.Compare(a.APKI, b.APKI) }
	nearest := min(max(r.APKI, slices.MinFunc(p.Points, byReferences).APKI), slices.MaxFunc(p.Points, byReferences).APKI)
	return nearCount(r.APKI, nearest, tolerance)
}

// Contradicts reports whether the rates are beyond what the phases of one program make of the curves.
// IPC may be off by the given factor, and references by half as much again.
func (p *Profile) Contradicts(r host.Rates, ipcFactor float64) bool {
	const references, misses, steps = 1.5, 0.12, 4
	apki := mean(p.Points, func(q Point) float64 { return q.APKI })
	if ratio := (r.APKI + 1) / (apki + 1); ratio > references || ratio < 1/references {
		return true
	}
	for step := range steps*len(p.IPC) + 1 {
		ipc, mpki := p.at(float64(step) / steps)
		off := r.MPKI/(r.APKI+1) - mpki/(apki+1)
		beyond := step == steps*len(p.IPC) && p.CPUs > 1 && off < 0 // fewer CPUs can have more cache than the curve shows
		if (math.Abs(off) <= misses || beyond) && r.IPC >= ipc/ipcFactor && (r.IPC <= ipc*ipcFactor || beyond) {
			return false
		}
	}
	return true
}

func near(r host.Rates, ipc, mpki, tolerance float64) bool {
	return math.Abs(r.IPC-ipc) <= tolerance*ipc && nearCount(r.MPKI, mpki, tolerance+tolerance*r.APKI/(8*mpki+r.APKI+1))
}

// nearCount compares events per 1000 instructions, which vary more than IPC and mean little near zero.
func nearCount(a, b, tolerance float64) bool { return math.Abs(a-b) <= 2*tolerance*(max(a, b)+1) }

// at interpolates, and below one way continues the line of the first two.
func (p *Profile) at(ways float64) (ipc, mpki float64) {
	if len(p.IPC) == 1 {
		return p.IPC[0], p.MPKI[0]
	}
	i := min(max(int(ways)-1, 0), len(p.IPC)-2)
	part := ways - float64(i+1)
	return 1 / (1/p.IPC[i] + part*(1/p.IPC[i+1]-1/p.IPC[i])), max(p.MPKI[i]+part*(p.MPKI[i+1]-p.MPKI[i]), 0)
}
