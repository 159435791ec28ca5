//go:build lab

package lab_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os/exec"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// trueSpeed is the logarithm of all programs' progress in each second, with its standard error.
func trueSpeed(t testing.TB) (mean, standardError float64) {
	t.Helper()
	const batches = 20
	var speeds []float64
	var lastNow, lastProgress float64
	for i := range batches + 1 {
		var now, progress float64
		for _, row := range strings.Split(read(t, "/proc/lab/totals"), "\n")[1:] {
			var name string
			var own float64
			must(fmt.Sscan(row, &name, &now, &own))
			progress += own
		}
		if i > 0 {
			speeds = append(speeds, math.Log((progress-lastProgress)/(now-lastNow)))
		}
		lastNow, lastProgress = now, progress
		time.Sleep(500 * time.Millisecond)
	}
	mean, deviation := stat.MeanStdDev(speeds, nil)
	return mean, deviation / math.Sqrt(batches)
}

// A trial's bounds hold however often they are looked at. At this one look they lie over three standard errors out,
// and miss once in some hundred runs. The truth is measured too, so it is allowed four of its own standard errors.
// Together that is over five standard errors of the difference, which chance does not reach.
func TestATrialCoversTheTruth(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		programs []sim.Program
		state    string
	}{
		"gain": {[]sim.Program{sim.Hungry("hungry", 11), sim.Streaming("stream", 11)}, status.Applied},
		// No mask changes the speed of these, so the plan that is tried does as well as the host left alone.
		"none": {[]sim.Program{sim.LatencyBound("flat", 11), sim.Hog("hog", 11)}, status.Unprofitable},
	} {
		t.Run(name, func(t *testing.T) {
			guest.Run(t, guest.Machine(1, 4, ""), func() {
				mount(t, "")
				for cpu, program := range c.programs {
					start(t, cpu, program)
				}
				time.Sleep(2 * time.Second)
				without, withoutError := trueSpeed(t)
				launch(t, "verify_interval=1h")
				guest.Await(t, "a plan", func(s status.Status) bool {
					return s.Plan.State == c.state && s.Activity == status.Watching && (c.state != status.Applied || guest.Verified(s))
				})
				var got status.Trial
				check(t, json.Unmarshal(must(exec.Command(guest.Bin+"/cachepartctl", "trial", "--for", "30s", "--json").Output()), &got))
				time.Sleep(2 * time.Second)
				with, withError := trueSpeed(t)

				truth, margin := math.Expm1(with-without), 4*math.Hypot(withError, withoutError)
				guest.Figure(t, "truth %+.2f%% ±%.2f; trial %+.2f%% to %+.2f%% in %d pairs", 100*truth, 100*margin, 100**got.Low, 100**got.High, got.Pairs)
				if *got.Low > truth+margin || *got.High < truth-margin {
					t.Error("the bounds miss the truth")
				}
				if *got.High-*got.Low > 0.02 || margin > 0.01 || c.state == status.Applied && got.Verdict != status.Gain {
					t.Errorf("the verdict is %s, and the bounds must be narrow enough to mean something", got.Verdict)
				}
			})
		})
	}
}
