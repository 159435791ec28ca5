//go:build lab

package lab_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func TestCountsMatchTheTruth(t *testing.T) {
	guest.Run(t, guest.Machine(1, 2, ""), func() {
		// Three programs on two cores: one never switches, and two take turns.
		programs := map[int]sim.Program{}
		stream := sim.Shaped("stream", 11, 0.45, 3, 24, func(float64) float64 { return 0.9 })
		for i, p := range []sim.Program{sim.Hungry("hungry", 11), stream, sim.Light("light", 11)} {
			tid := start(t, min(i, 1), p)
			check(t, affinity.Set(tid, cpuset.Of(min(i, 1))))
			programs[tid] = p
		}
		pmu := counters.FindPMU("/sys")
		perCPU := must(counters.OpenPerCPU(cpuset.Of(0, 1), pmu))
		perThread, _ := counters.OpenPerThread(must(threads.NewFS("/proc")), pmu)
		time.Sleep(time.Second)
		for name, source := range map[string]counters.Source{"per CPU": perCPU, "per thread": perThread} {
			must(source.Read())
			before := truth(t)
			time.Sleep(5 * time.Second) // so that a time slice at either end hardly counts
			counts, after := must(source.Read()), truth(t)
			for tid, p := range programs {
				// The truth is how long the work would take alone, at 2 cycles a nanosecond.
				instructions := 2 * float64(after[tid].progress-before[tid].progress) * p.IPC[11]
				ran := float64(after[tid].now - before[tid].now)
				if p.Name != "hungry" {
					ran /= 2
				}
				got := counters.CountsOf(counts, tid)
				pairs := map[string][2]float64{
					"instructions": {float64(got.Instructions), instructions},
					"references":   {float64(got.References), instructions * p.APKI / 1000},
					"cycles":       {float64(got.Cycles), 2 * ran},
					"time":         {float64(got.Time), ran},
				}
				if p.Name == "stream" { // its miss rate does not depend on what it holds
					pairs["misses"] = [2]float64{float64(got.Misses), instructions * p.MPKI[11] / 1000}
				}
				worst := 0.0
				for what, pair := range pairs {
					off := math.Abs(pair[0]/pair[1] - 1)
					if worst = max(worst, off); !(off <= 0.02) {
						t.Errorf("%s: %s of %s: counted %.4g, the truth is %.4g", name, what, p.Name, pair[0], pair[1])
					}
				}
				guest.Figure(t, "%s: %s within %.2f%%", name, p.Name, 100*worst)
			}
		}
	})
}

// The two pairs take turns on two counters, so each count must be scaled by its own running time.
func TestMultiplexedCountsAreScaledToTheTruth(t *testing.T) {
	guest.Run(t, guest.Machine(1, 2, "lab.counters=2"), func() {
		stream := sim.Shaped("stream", 11, 0.45, 3, 24, func(float64) float64 { return 0.9 })
		tid := start(t, 1, stream)
		check(t, affinity.Set(tid, cpuset.Of(1)))
		source := must(counters.OpenPerCPU(cpuset.Of(0, 1), counters.FindPMU("/sys")))
		time.Sleep(time.Second)
		must(source.Read())
		before := truth(t)
		time.Sleep(5 * time.Second)
		got, after := counters.CountsOf(must(source.Read()), tid), truth(t)
		instructions := 2 * float64(after[tid].progress-before[tid].progress) * stream.IPC[11]
		for what, pair := range map[string][2]float64{
			"time of the core pair":  {got.CoreTime.Seconds(), got.Time.Seconds() / 2},
			"time of the cache pair": {got.CacheTime.Seconds(), got.Time.Seconds() / 2},
			"instructions":           {got.Retired(), instructions},
			"bytes":                  {got.Fetched(), instructions * stream.MPKI[11] / 1000 * host.LineBytes},
		} {
			if !(math.Abs(pair[0]/pair[1]-1) <= 0.02) {
				t.Errorf("%s: counted %.4g, the truth is %.4g", what, pair[0], pair[1])
			}
		}
	})
}

func TestCountersOutliveACPUGoingOfflineBetweenReads(t *testing.T) {
	guest.Run(t, guest.Machine(1, 2, ""), func() {
		source := must(counters.OpenPerCPU(cpuset.Of(0, 1), counters.FindPMU("/sys")))
		setOnline(t, false, 1)
		setOnline(t, true, 1)
		tid := start(t, 1, sim.Hungry("hungry", 11))
		check(t, affinity.Set(tid, cpuset.Of(1)))
		eventually(t, "counts from CPU 1", func() bool {
			_, ok := counters.CountsOf(must(source.Read()), tid).Rates()
			return ok
		})
	})
}

// wantTrueCurve compares a measured curve with the program, as far as a sweep reaches.
func wantTrueCurve(t testing.TB, thread status.Thread, p sim.Program) {
	t.Helper()
	if thread.Curve == nil || thread.Curve.Source != status.Measured {
		t.Fatalf("%s has the curve %+v", p.Name, thread.Curve)
	}
	for _, ways := range []int{1, 2, 3, 5, 9} {
		if got := thread.Curve.IPC[ways-1]; math.Abs(got/p.IPC[ways]-1) > 0.05 {
			t.Errorf("%s on %d ways: IPC %.3f, the truth is %.3f", p.Name, ways, got, p.IPC[ways])
		}
	}
}

func TestMultiplexedPMUGivesTrueCurves(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, "lab.counters=2"), func() {
		mount(t, "")
		hungry, _ := startPair(t)
		launch(t)
		wantTrueCurve(t, threadIn(guest.AwaitPlan(t), hungry), sim.Hungry("hungry", 11))
	})
}

func TestFullPMUGivesNoCurveUntilItIsFreed(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, "lab.counters=4"), func() {
		mount(t, "")
		hungry, _ := startPair(t)
		var hogs []int
		for i := range 3 * 3 { // leaves one counter on each CPU, which is too few for a pair
			attr := unix.PerfEventAttr{Type: unix.PERF_TYPE_HARDWARE, Size: uint32(unsafe.Sizeof(unix.PerfEventAttr{})), Bits: unix.PerfBitPinned}
			hogs = append(hogs, must(unix.PerfEventOpen(&attr, -1, i%3, -1, unix.PERF_FLAG_FD_CLOEXEC)))
		}
		before := snapshot(t)
		launch(t)
		time.Sleep(3 * time.Second)
		s := guest.Await(t, "a note on the PMU", func(s status.Status) bool { return strings.Contains(fmt.Sprint(s.Notes), "fill the PMU") })
		if got := threadIn(s, hungry); got.TID == 0 || got.IPC != nil || got.Curve != nil {
			t.Errorf("got %+v", got)
		}
		before.wantUnchanged(t)
		for _, fd := range hogs {
			check(t, unix.Close(fd))
		}
		wantTrueCurve(t, threadIn(guest.AwaitPlan(t), hungry), sim.Hungry("hungry", 11))
	})
}
