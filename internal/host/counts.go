package host

import (
	"errors"
	"time"
)

// ErrImplausible means that the counters open, but their counts give no Rates.
var ErrImplausible = errors.New("the hardware counters give nothing usable: other users fill the PMU, or it is broken")

// LineBytes is what one miss fetches.
const LineBytes = 64

// Counts is what some threads did in one window. A crowded PMU counts each pair of events for only
// a part of their time, and without a PMU for none.
type Counts struct {
	Time time.Duration // on a CPU

	CoreTime             time.Duration
	Cycles, Instructions uint64

	CacheTime          time.Duration
	References, Misses uint64
}

// Rates is how a thread behaves while it runs.
type Rates struct {
	IPC   float64
	APKI  float64 // LLC references per 1000 instructions
	MPKI  float64 // LLC misses per 1000 instructions
	Hertz float64 // cycles per second on a CPU
}

// Add extends c by a further window.
func (c *Counts) Add(more Counts) {
	c.Time += more.Time
	c.CoreTime += more.CoreTime
	c.Cycles += more.Cycles
	c.Instructions += more.Instructions
	c.CacheTime += more.CacheTime
	c.References += more.References
	c.Misses += more.Misses
}

// Subtract takes out a part, and stops at zero.
func (c *Counts) Subtract(part Counts) {
	c.Time -= min(part.Time, c.Time)
	c.CoreTime -= min(part.CoreTime, c.CoreTime)
	c.Cycles -= min(part.Cycles, c.Cycles)
	c.Instructions -= min(part.Instructions, c.Instructions)
	c.CacheTime -= min(part.CacheTime, c.CacheTime)
	c.References -= min(part.References, c.References)
	c.Misses -= min(part.Misses, c.Misses)
}

// Rates is false for a window that is too short, too thinly covered, or beyond what a working PMU reports.
func (c Counts) Rates() (Rates, bool) {
	const (
		minTime            = 2 * time.Millisecond
		minCoverage        = 0.2
		minHertz, maxHertz = 1e8, 1e10
		minIPC, maxIPC     = 0.005, 16
		maxPerInstruction  = 2000
	)
	covered := min(c.CoreTime, c.CacheTime)
	if covered < minTime || covered.Seconds() < minCoverage*c.Time.Seconds() || c.Cycles == 0 || c.Instructions == 0 {
		return Rates{}, false
	}
	kiloInstructions := float64(c.Instructions) / 1000 * c.CacheTime.Seconds() / c.CoreTime.Seconds()
	r := Rates{
		IPC:   float64(c.Instructions) / float64(c.Cycles),
		APKI:  float64(max(c.References, c.Misses)) / kiloInstructions,
		MPKI:  float64(c.Misses) / kiloInstructions,
		Hertz: float64(c.Cycles) / c.CoreTime.Seconds(),
	}
	if r.Hertz < minHertz || r.Hertz > maxHertz || r.IPC < minIPC || r.IPC > maxIPC || r.APKI > maxPerInstruction {
		return Rates{}, false
	}
	return r, true
}

// Retired is the instructions of the whole window, scaled up for time that was not counted.
func (c Counts) Retired() float64 { return c.scaled(c.Instructions, c.CoreTime) }

// Fetched is the bytes that the whole window's misses brought into the cache.
func (c Counts) Fetched() float64 { return c.scaled(c.Misses, c.CacheTime) * LineBytes }

func (c Counts) scaled(count uint64, counted time.Duration) float64 {
	if counted <= 0 {
		return 0
	}
	return float64(count) * c.Time.Seconds() / counted.Seconds()
}
