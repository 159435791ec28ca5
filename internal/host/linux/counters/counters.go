// Package counters counts what each thread does: CPU time, and with a PMU its cycles, instructions,
// LLC references and LLC misses.
package counters

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
)

// Source is one way of counting.
type Source interface {
	// Read returns what threads did since the last Read. The next one reuses the slice.
	Read() ([]host.Sample, error)
	// HasPMU reports whether counts hold more than CPU time.
	HasPMU() bool
	Close() error
}

// pairReading is two events that the PMU schedules together, and how long it has had them.
type pairReading struct{ First, Second, Running uint64 }

func (r pairReading) since(earlier pairReading) pairReading {
	return pairReading{r.First - earlier.First, r.Second - earlier.Second, r.Running - earlier.Running}
}

func counts(ran time.Duration, core, cache pairReading) host.Counts {
	return host.Counts{
		Time:   ran,
		Cycles: core.First, Instructions: core.Second, CoreTime: time.Duration(core.Running),
		References: cache.First, Misses: cache.Second, CacheTime: time.Duration(cache.Running),
	}
}

// CountsOf sums one thread's samples.
func CountsOf(samples []host.Sample, tid int) (sum host.Counts) {
	for _, s := range samples {
		if s.TID == tid {
			sum.Add(s.Counts)
		}
	}
	return sum
}
