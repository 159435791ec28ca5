//go:build lab

package lab_test

import (
	"runtime"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// Other tests tell gains of half a percent from none, in periods of two seconds. So a reading of the totals must be of
// the moment that it names, between two ticks too, and when the reader has to share its CPU.
func TestNoJobRunsForLongerThanThePeriod(t *testing.T) {
	const readings, tolerance = 1000, 500 * time.Microsecond
	guest.Run(t, guest.Machine(1, 3, "isolcpus=2"), func() {
		startJobs(t, streamer("a"), streamer("b"))
		stepAside(t)
		go func() { // This competes for the reader's CPU.
			for t.Context().Err() == nil {
				runtime.Gosched()
			}
		}()
		var excess time.Duration
		from := totals(t)
		for range readings {
			to := totals(t)
			for name, ran := range to.ran {
				excess = max(excess, (ran-from.ran[name])-(to.at-from.at))
			}
			from = to
		}
		guest.Figure(t, "a job's running time exceeds its period by at most %v", excess)
		if excess > tolerance {
			t.Errorf("want at most %v", tolerance)
		}
	})
}
