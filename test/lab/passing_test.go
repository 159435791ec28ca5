//go:build lab

package lab_test

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

const passingRound = 7500 * time.Millisecond

// passJobs runs rounds that are all alike. In each, both programs come and go, in units that were never seen before.
func passJobs(t testing.TB, rounds int, first, second sim.Program) {
	t.Helper()
	for range rounds {
		began := time.Now()
		at := func(offset time.Duration) { time.Sleep(time.Until(began.Add(offset))) }
		run := func(p sim.Program, threads int) int {
			return job{program: p, threads: threads, cgroup: fmt.Sprintf("jobs.slice/%s-%d.service", p.Name, began.UnixNano())}.start(t)
		}
		early := run(first, 2)
		at(2300 * time.Millisecond)
		late := run(second, 1)
		at(4600 * time.Millisecond)
		check(t, syscall.Kill(-early, syscall.SIGKILL))
		at(6700 * time.Millisecond)
		check(t, syscall.Kill(-late, syscall.SIGKILL))
		at(passingRound)
	}
}

func TestTheInstalledServiceProtectsServicesFromPassingJobs(t *testing.T) {
	if bin := guest.Staged(); bin != "" { // A guest would take many minutes to compile, so it is given the files of 'make install'.
		shell(t, `make -C ../.. install DESTDIR="$1/../root"; cp ../../packaging/postinstall "$1"; ln -sfn "$1/../root" "$1/root"`, bin)
	}
	guest.Run(t, guest.Machine(1, 6, "", "-S"), func() {
		shell(t, `cd /run/bin; cp -r root/{usr,etc} /; ./postinstall`)
		showJournalOnFailure(t)
		services := []job{{program: sim.Hungry("database", 11)}, {program: sim.Cliff("solver", 11)}}
		startJobs(t, services...)
		pass := func(rounds int) { passJobs(t, rounds, sim.Streaming("backup", 11), sim.Streaming("encoder", 11)) }
		alone := while(t, func() { pass(2) })

		var settled period
		managed := while(t, func() {
			shell(t, "systemctl enable --now cachepartd")
			pass(3)
			settled = while(t, func() { pass(5) })
		})
		s := guest.Await(t, "the recent gain", func(s status.Status) bool { return s.Recent != nil })
		gain, said := managed.sum/alone.sum-1, *s.Recent
		guest.Figure(t, "gain %+.1f%% from the start, and recent is %+.1f%% (%+.1f%% to %+.1f%%)", 100*gain, 100*said.Gain, 100*said.Low, 100*said.High)
		// One minute has only a dozen pairs, so the interval is the claim, and the gain need only be of the right size.
		if gain < said.Low || gain > said.High || said.Gain < gain/2 || said.Gain > 2*gain {
			t.Errorf("recent does not agree with the lab:\n%s", view.Status(s, true))
		}
		for _, service := range services {
			gain := settled.work[service.key()]/alone.work[service.key()] - 1
			if guest.Figure(t, "%s gains %+.1f%%", service.key(), 100*gain); gain < 0.1 {
				t.Errorf("%s is not protected:\n%s", service.key(), view.Status(s, true))
			}
		}
	})
}
