//go:build lab

package lab_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// cloudVM has two L3s of four usable cores each, counters, and no resctrl.
func cloudVM(parameters string) []string {
	return guest.Machine(2, 5, "lab.rdt=0 isolcpus=4,9 "+parameters)
}

// startSpread has the jobs' threads take turns on the two L3s, so that each has a part of every job.
func startSpread(t testing.TB, jobs ...job) {
	t.Helper()
	pids := startJobs(t, jobs...)
	stepAside(t)
	spreadEvenly(t, pids)
}

func teamBesideStreams() []job {
	return []job{{program: sim.Hungry("team", 11), threads: 4}, streamer("backup"), streamer("encoder")}
}

func TestAGuestIsOnlyObservedUntilMasksAreOptional(t *testing.T) {
	guest.Run(t, cloudVM(""), func() {
		startSpread(t, teamBesideStreams()...)
		before, alone := snapshot(t), during(t, 2*time.Second)
		wantAnswer(t, "taskset -c 0-3 "+cachepartctl+" doctor", 1, "'masks: optional' would have the host managed by placement", "predicted to win")

		d := launch(t)
		s := guest.Await(t, "a proposed plan", func(s status.Status) bool { return s.Plan.State == status.Proposed })
		if s.Mode != status.Observing || !strings.Contains(*s.Reason, "masks: optional") || *s.Plan.PredictedGain < 0.05 {
			t.Errorf("the key and its gain are not offered:\n%s", view.Status(s, true))
		}
		before.wantUnchanged(t)
		d.stop()

		d = launch(t, "masks=optional")
		s = guest.AwaitPlan(t)
		wantTrueGain(t, alone, 0.14)
		if team := workloadIn(t, s, "team.service"); !team.Pinned || len(team.Domains) != 1 || team.Domains[0].Mask != nil {
			t.Errorf("the team is not gathered:\n%s", view.Status(s, true))
		}
		d.stop()
		before.wantUnchanged(t)
	})
}

func TestAGuestWithoutCacheEventsIsPlacedByItsIPC(t *testing.T) {
	guest.Run(t, cloudVM("lab.amd=1"), func() {
		poseAs(t, "AuthenticAMD", 0x1a, 0x30)
		light := job{program: sim.Light("light", 11)}
		startSpread(t, job{program: sim.Hungry("a", 11)}, job{program: sim.Hungry("b", 11)}, streamer("backup"), streamer("encoder"), light, streamer("copy"))
		before, alone := snapshot(t), during(t, 2*time.Second)
		d := launch(t, "masks=optional")
		s := guest.AwaitPlan(t)
		wantTrueGain(t, alone, 0.06)
		if w := workloadIn(t, s, "a.service"); w.MPKI != nil || w.Curve.MPKI != nil {
			t.Errorf("misses are shown that nothing has counted: %+v", w)
		}
		d.stop()
		before.wantUnchanged(t)
	})
}

func TestPassingJobsAreKeptFromAServiceWithoutMasks(t *testing.T) {
	guest.Run(t, guest.Machine(2, 4, "lab.rdt=0"), func() {
		service := job{program: sim.Hungry("database", 11), threads: 2}
		startJobs(t, service)
		pass := func(rounds int) { passJobs(t, rounds, sim.Streaming("backup", 11), sim.Streaming("encoder", 11)) }
		before, alone := snapshot(t), while(t, func() { pass(2) })
		d := launch(t, "masks=optional")
		pass(1)
		settled := while(t, func() { pass(3) })
		s := guest.Await(t, "the status", func(status.Status) bool { return true })
		gain, served := settled.sum/alone.sum-1, settled.work[service.key()]/alone.work[service.key()]-1
		if guest.Figure(t, "the host gains %+.1f%%, and the service %+.1f%%", 100*gain, 100*served); gain < 0.04 || served < 0.1 {
			t.Errorf("the service is not protected:\n%s", view.Status(s, true))
		}
		d.stop()
		before.wantUnchanged(t)
	})
}

func nothingToWin() []job {
	return []job{streamer("a"), streamer("b"), streamer("c"), streamer("d"), {program: sim.Light("e", 11)}, {program: sim.Light("f", 11)}}
}

func TestAGuestWithNothingToWinLosesNothing(t *testing.T) {
	guest.Run(t, cloudVM(""), func() {
		startSpread(t, nothingToWin()...)
		before, alone := snapshot(t), during(t, 3*time.Second)
		launch(t, "masks=optional")
		gain, worst := during(t, 12*time.Second).gains(alone)
		s := guest.Await(t, "the status", func(status.Status) bool { return true })
		guest.Figure(t, "gain %+.2f%% from the start; worst job %+.2f%%", 100*gain, 100*worst)
		if gain < -0.003 || worst < -0.01 || s.Totals.Probes == 0 || s.Plan.State != status.Unprofitable {
			t.Errorf("want probes, no plan and no loss:\n%s", view.Status(s, true))
		}
		before.wantUnchanged(t)
	})
}
