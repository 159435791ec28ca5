package model

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
)

// The origins of a curve.
const (
	FromSweep      = "sweep"
	FromSaved      = "saved"
	FromUnchecked  = "saved-unchecked"
	FromMissRates  = "miss-rates"
	FromPlacements = "placements"
)

// Point is how a workload ran while it held that many ways.
type Point struct {
	Ways            float64
	IPC, APKI, MPKI float64
	Error           float64 // standard error of IPC, as a share of it
}

// Curve is how a workload runs in one domain. The zero value is no curve.
type Curve struct {
	IPC, MPKI []float64 // at 1 way up to the whole cache
	Points    []Point   // by Ways
	Measured  bool      // false: mostly estimated from miss rates
	Origin    string
	Cliffs    int
	// MissesInferred marks an MPKI that nothing has counted. It only says how hard the workload presses on its neighbours.
	MissesInferred bool
	Traits
}

// Traits is what carries a curve over to other placements.
type Traits struct {
	CPUs float64 // that the workload used in the domain; 0 means 1
	// Sharing is 1 if further CPUs in the domain need no further cache, because they work on the same data,
	// and 0 if each needs its own.
	Sharing         float64
	SharingMeasured bool
	// Uncounted is the lines for each 1000 instructions that the monitors saw beyond the misses. Many CPUs leave
	// prefetches out of their events.
	Uncounted float64
	Progress  Progress
}

// WithUncounted is the rates as if the events counted those lines.
func (t Traits) WithUncounted(r host.Rates) host.Rates {
	r.APKI += t.Uncounted
	r.MPKI += t.Uncounted
	return r
}

// UncountedBytes is what that many instructions move without the events' showing it.
func (t Traits) UncountedBytes(instructions float64) float64 {
	return t.Uncounted * instructions / 1000 * host.LineBytes
}

// UncountedRate is the same for each second of the workload in one domain.
func (t Traits) UncountedRate(w Workload, domain int) float64 {
	return t.UncountedBytes(w.Spread[domain] * w.Rates.Hertz * w.Rates.IPC)
}

// Curves is those of the managed workloads that have one.
type Curves map[WorkloadID]Curve

// Known is false for the zero value.
func (c Curve) Known() bool { return len(c.IPC) > 0 }

// Equal reports whether both predict the same.
func (c Curve) Equal(other Curve) bool {
	return c.Measured == other.Measured && c.Traits == other.Traits && slices.Equal(c.IPC, other.IPC) && slices.Equal(c.MPKI, other.MPKI)
}

// Top is the IPC with a whole cache.
func (c Curve) Top() float64 { return c.IPC[len(c.IPC)-1] }

// Sensitivity is the share of its speed that the workload loses on one way.
func (c Curve) Sensitivity() float64 { return 1 - c.IPC[0]/c.Top() }

// Sensitive reports whether the workload loses noticeably on one way.
func (c Curve) Sensitive() bool {
	const noticeable = 0.05
	return c.Sensitivity() > noticeable
}

// Dilution is what a way is worth to that many CPUs, against what it was worth when the curve was measured.
func (c Curve) Dilution(cpus float64) float64 {
	return math.Pow(max(c.CPUs, 1)/max(cpus, 1), 1-c.Sharing)
}

// LeastRegrouping is the factor by which a workload's CPUs in a domain must change, for its misses to show
// whether its threads share their data.
const LeastRegrouping = 1.3

// Covers reports whether the curve was measured on so nearly that many CPUs that it holds for them
// whether or not they share data.
func (c Curve) Covers(cpus float64) bool { return cpus < LeastRegrouping*c.CPUs }

// For is the curves of that many CPUs in a domain whose ways are size times as large as the curve's.
// Its misses stand for all of the traffic.
func (c Curve) For(cpus, size float64) (ipc, mpki []float64) {
	ipc, mpki = make([]float64, len(c.IPC)), make([]float64, len(c.IPC))
	worth := size * c.Dilution(cpus)
	for i := range ipc {
		ipc[i], mpki[i] = c.At(worth * float64(i+1))
		mpki[i] += c.Uncounted
	}
	return ipc, mpki
}

// At interpolates. Below one way it continues the line of the first two, and beyond the cache it stays level.
func (c Curve) At(ways float64) (ipc, mpki float64) {
	last := len(c.IPC) - 1
	if last == 0 || ways >= float64(last+1) {
		return c.IPC[last], c.MPKI[last]
	}
	i := max(int(ways)-1, 0)
	part := ways - float64(i+1)
	cpi := 1/c.IPC[i] + part*(1/c.IPC[i+1]-1/c.IPC[i])
	return 1 / cpi, max(c.MPKI[i]+part*(c.MPKI[i+1]-c.MPKI[i]), 0)
}
