//go:build lab

package lab_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// brittle is flat from one way up, which is all that a sweep can see, and collapses below that.
// So the planner packs such programs into one way, and the plan loses.
func brittle(name string) sim.Program {
	p := sim.Streaming(name, 11)
	p.IPC[0] /= 10
	return p
}

func TestSparesAVictimOrElseFallsBack(t *testing.T) {
	t.Parallel()
	for _, maxLoss := range []string{"10%", "100%"} {
		t.Run("max_loss-"+maxLoss[:len(maxLoss)-1], func(t *testing.T) {
			guest.Run(t, guest.Machine(1, 5, ""), func() {
				mount(t, "")
				start(t, 0, sim.Hungry("hungry", 11))
				for cpu := 1; cpu <= 3; cpu++ {
					startJobs(t, job{program: brittle(fmt.Sprint("brittle-", cpu))})
				}
				before, alone := snapshot(t), during(t, 2*time.Second)
				launch(t, "max_loss="+maxLoss)
				if maxLoss == "10%" {
					guest.Await(t, "a second plan", func(s status.Status) bool { return guest.Verified(s) && s.Totals.Rollbacks > 0 })
					wantTrueGain(t, alone, 0.06)
					return
				}
				plan := guest.Await(t, "the fall-back", func(s status.Status) bool { return s.Plan.State == status.FallenBack }).Plan
				guest.Figure(t, "predicted %+.1f%%, measured %+.1f%%", 100**plan.PredictedGain, 100**plan.MeasuredGain)
				if *plan.PredictedGain <= 0 || *plan.ProgressWith >= *plan.ProgressWithout {
					t.Error("the workload does not defeat the model")
				}
				before.wantUnchanged(t)
			})
		})
	}
}

func sweeps(t testing.TB, name string) int {
	t.Helper()
	return len(regexp.MustCompile(`msg=swept workload=`+name).FindAllString(read(t, logFile), -1))
}

func TestProbesOnlyWhatChangedAndRemembersIt(t *testing.T) {
	guest.Run(t, guest.Machine(1, 4, ""), func() {
		mount(t, "")
		changing := start(t, 0, sim.Streaming("changing", 11), sim.Cliff("changing", 11))
		start(t, 1, sim.Shaped("steady", 11, 0.45, 3, 40, func(float64) float64 { return 0.95 }))
		hungry := start(t, 2, sim.Hungry("hungry", 11))
		settings := []string{"curves_file=" + curvesFile, "log_level=debug"}
		d := launch(t, settings...)
		guest.AwaitPlan(t)
		check(t, unix.Kill(changing, unix.SIGUSR1))
		s := guest.Await(t, "the cliff", func(s status.Status) bool { return guest.Verified(s) && !threadIn(s, changing).Curve.Concave })
		wantTrueCurve(t, threadIn(s, changing), sim.Cliff("changing", 11))
		if got := [3]int{sweeps(t, "changing"), sweeps(t, "steady"), sweeps(t, "hungry")}; got != [3]int{2, 1, 1} {
			t.Errorf("sweeps of changing, steady and hungry: %v", got)
		}
		d.stop()

		// The same name now stands for another program, whose counters contradict the saved curve.
		check(t, unix.Kill(hungry, unix.SIGKILL))
		impostor := start(t, 2, sim.Streaming("hungry", 11))
		launch(t, settings...)
		s = guest.AwaitPlan(t)
		if got := [2]string{threadIn(s, changing).Curve.Origin, threadIn(s, impostor).Curve.Origin}; got != [2]string{status.FromSaved, status.FromSweep} || sweeps(t, "") != 1 {
			t.Errorf("after a restart the curves come from %v, with %d sweeps", got, sweeps(t, ""))
		}
	})
}

// The cache is large, since from a small one a thread is evicted whole while it waits, whatever its mask.
func TestFortyThreadsOnEightCores(t *testing.T) {
	guest.Run(t, guest.Machine(2, 4, "lab.megabytes=200"), func() {
		mount(t, "")
		// Each domain starts with as many of one kind as of the other. A chance deal can do part of the plan's work.
		var tids, cpus []int
		for i := range 40 {
			tids = append(tids, startThread([]sim.Program{sim.Hungry("hungry", 11), sim.Streaming("stream", 11)}[i/20]))
			cpus = append(cpus, i%2*4+i/2%4)
		}
		place(t, tids, cpus)
		time.Sleep(2 * time.Second)
		before, unmanaged := snapshot(t), throughput(t, 3*time.Second)
		d := launch(t, "log_level=debug", "busy_share=0.5")
		s := guest.AwaitPlan(t)
		if guest.Figure(t, "%d workloads, %d sweeps", len(s.Workloads), sweeps(t, "")); len(s.Workloads) > 4 || len(s.Threads) != 40 {
			t.Errorf("alike threads are not one workload:\n%s", view.Status(s, false))
		}
		wantGain(t, unmanaged, 0.02)
		d.stop()
		before.wantUnchanged(t)
	})
}

func TestThrottlesOnlyWhereItPays(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		parameters, mount string
		weight            float64 // of the victims
		pays              bool
	}{
		"percent":       {parameters: "lab.bandwidth=60", weight: 8, pays: true},
		"amd":           {parameters: "lab.bandwidth=60 lab.amd=1 lab.mba_closids=16", weight: 8, pays: true},
		"mba_MBps":      {parameters: "lab.bandwidth=60", mount: "mba_MBps", weight: 8, pays: true},
		"equal-weights": {parameters: "lab.bandwidth=60", weight: 1},
		"idle-memory":   {weight: 8},
	} {
		t.Run(name, func(t *testing.T) {
			guest.Run(t, guest.Machine(1, 4, c.parameters), func() {
				mount(t, c.mount)
				weights := map[int]float64{
					start(t, 0, sim.Hog("hog", 11)):             1,
					start(t, 1, sim.LatencyBound("victim", 11)): c.weight,
					start(t, 2, sim.LatencyBound("victim", 11)): c.weight,
				}
				objective := func() (sum float64) {
					for tid, speed := range speeds(t, 4*time.Second) {
						sum += weights[tid] * speed
					}
					return sum
				}
				shell(t, fmt.Sprintf("mkdir /etc/cachepartd; echo 'rules: [{name: victim, weight: %v}]' >%s", c.weight, config.DefaultPath))
				before, unmanaged := snapshot(t), objective()
				d := launch(t, "bandwidth=true", "max_loss=100%", "log_level=debug")
				// Under the kernel's MB/s loop, each window of a probe or a comparison takes seconds to settle.
				var s status.Status
				guest.Within(t, 8*time.Minute, "a probe of bandwidth and its verdict", func() bool {
					probed := strings.Contains(read(t, logFile), "bandwidth probed")
					s, _, _ = api.Client("").Status(t.Context())
					return probed && (guest.Verified(s) || s.Activity == status.Watching && s.Plan.State == status.Unprofitable)
				})
				throttled := slices.ContainsFunc(s.Domains[0].Classes, func(c status.Class) bool { return c.Throttle != nil })
				if c.mount == "mba_MBps" { // the comparison may have ended unthrottled, and the kernel comes back by a tenth a second
					time.Sleep(11 * time.Second)
				}
				gain := objective()/unmanaged - 1
				if guest.Figure(t, "throttled: %v; objective %+.1f%%", throttled, 100*gain); throttled != c.pays || gain < -0.01 || c.pays && gain < 0.05 {
					t.Errorf("got:\n%s", view.Status(s, true))
				}
				d.stop()
				before.wantUnchanged(t)
			})
		})
	}
}

func TestAClockThatJumpsChangesNothing(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, ""), func() {
		mount(t, "")
		startPair(t)
		d := launch(t)
		was := guest.AwaitPlan(t)
		for _, jump := range []string{"+400 days", "-800 days"} {
			shell(t, `date -s "$1"`, jump)
			time.Sleep(3 * time.Second)
			if s := guest.AwaitPlan(t); s.Totals != was.Totals || *s.Plan.MeasuredGain != *was.Plan.MeasuredGain || s.Workloads[0].CPUs < 0.9 {
				t.Errorf("after %s:\n%s", jump, view.Status(s, true))
			}
		}
		d.stop()
	})
}
