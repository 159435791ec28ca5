//go:build lab

package lab_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/resctrl"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func configure(t testing.TB, text string) {
	t.Helper()
	check(t, os.MkdirAll("/etc/cachepartd", 0o755))
	write(t, config.DefaultPath, text)
}

// schemataOf is that of the thread's control group.
func schemataOf(tid int) resctrl.Schemata {
	group, _, _ := must(threads.NewFS("/proc")).Group(tid, tid)
	schemata, _ := resctrl.FS{Path: resctrlDir}.Schemata(group) // empty if the group has just gone
	return schemata
}

func waysOf(tid int) cbm.Mask { return cbm.Mask(schemataOf(tid)[resctrl.Slot{Resource: "L3"}]) }

func allKept(s status.Status) bool {
	for _, g := range s.Guarantees {
		if !g.Kept {
			return false
		}
	}
	return len(s.Guarantees) > 0
}

func TestAReservedServiceHasTheTailOfASplitMadeByHand(t *testing.T) {
	const rounds = 6 // of passing jobs, in which the server ends about 15,000 requests
	guest.Run(t, guest.Machine(1, 14, ""), func() {
		mount(t, "")
		// The server has few threads, so that its tail comes from queueing, which depends on its cache. A tail without a queue
		// would show only the emulator, which runs its CPUs in turn and so delays a request whenever any program computes.
		server := job{program: sim.Hungry("web", 11), kind: "server", threads: 3, active: 1.25, piece: 4 * time.Millisecond}
		database := job{program: sim.Hungry("database", 11)}
		pid := startJobs(t, server, database, streamer("indexer"))[0]
		// The requests repeat every 8 s, so each period is given a whole number of those.
		pass := func(first func()) period {
			first()
			return while(t, func() {
				end := time.Now().Add(rounds * 8 * time.Second)
				passJobs(t, rounds, sim.Streaming("backup", 11), sim.Streaming("encoder", 11))
				time.Sleep(time.Until(end))
			})
		}
		unmanaged := pass(func() {})
		byHand := pass(func() {
			shell(t, `cd /sys/fs/resctrl; echo L3:0=7c0 >schemata; mkdir web; echo L3:0=3f >web/schemata
				for tid in $(ls /proc/$1/task); do echo $tid >web/tasks; done`, fmt.Sprint(pid))
		})
		shell(t, "cd /sys/fs/resctrl; rmdir web; echo L3:0=7ff >schemata; sleep 8")

		configure(t, "rules: [{unit: web, reserved_cache: 6 ways}]")
		managed := pass(func() { // It has no curves, and the service's ways hold the others' lines.
			launch(t, "interval=1s")
			guest.Promptly(t, guest.Patience, "the daemon to start", func() bool { return strings.Contains(read(t, logFile), "started") })
		})
		for _, share := range []float64{0.99, 0.999} {
			want, got := byHand.tail(t, server, share), managed.tail(t, server, share)
			guest.Figure(t, "p%v is %v unmanaged, %v split by hand and %v reserved", 100*share, unmanaged.tail(t, server, share), want, got)
			if got > want*105/100 {
				t.Errorf("p%v is more than 5%% above that of the split", 100*share)
			}
		}
		s := guest.Await(t, "the guarantee to be kept", allKept)
		gain := managed.work[database.key()]/byHand.work[database.key()] - 1
		guest.Figure(t, "against the split by hand the database gains %+.1f%%, and the host %+.1f%%", 100*gain, 100*(managed.sum/byHand.sum-1))
		if gain < 0.1 || managed.sum < byHand.sum || s.Baseline != status.FixedAlone {
			t.Errorf("the rest of the cache is not divided:\n%s", view.Status(s, true))
		}
	})
}

func TestMaxBandwidthHoldsInEachUnit(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		parameters, mount, limit string
		most                     uint64 // the highest setting that the limit allows
		refused                  string // a limit that the host cannot express
	}{
		"percent":         {limit: "35%", most: 30, refused: "5%"},
		"percent-by-rate": {limit: "3GB/s", most: 100, refused: "5%"},
		"mba_MBps":        {mount: "mba_MBps", limit: "3GB/s", most: 2861, refused: "30%"},
		"amd":             {parameters: "lab.amd=1 lab.mba_closids=16", limit: "3GB/s", most: 24, refused: "30%"},
	} {
		t.Run(name, func(t *testing.T) {
			guest.Run(t, guest.Machine(1, 4, c.parameters), func() {
				mount(t, c.mount)
				capped := []job{{program: sim.Hog("first", 11), cgroup: "batch.slice/first.service"}, {program: sim.Hog("second", 11), cgroup: "batch.slice/second.service"}}
				free := job{program: sim.Hog("free", 11)}
				pids := startJobs(t, append(capped, free)...)
				configure(t, "rules: [{unit: batch.slice, max_bandwidth: "+c.refused+"}]")
				wantAnswer(t, cachepartd+" check-config", 2, "rule 1: max_bandwidth is "+c.refused+": this host throttles")
				configure(t, "rules: [{unit: batch.slice, max_bandwidth: "+c.limit+"}]")
				before, alone := snapshot(t), during(t, 2*time.Second)
				d := launch(t)
				guest.Await(t, "the cap to be kept", allKept)
				time.Sleep(12 * time.Second) // The kernel's MB/s loop takes a step a second.

				traffic := func() float64 { return float64(resctrl.FS{Path: resctrlDir}.Usage(resctrl.GroupName(0), 0).Traffic) }
				from := traffic()
				managed := during(t, 8*time.Second)
				rate := (traffic() - from) / (managed.to.at - managed.from.at).Seconds()
				speed := func(j job) float64 { return managed.work[j.key()] / alone.work[j.key()] }
				guest.Figure(t, "%s: the two capped jobs move %.2f GB/s at %.0f%% of their speed, and the other has %.0f%%", c.limit, rate/1e9, 100*speed(capped[0]), 100*speed(free))
				for _, pid := range pids[:2] {
					if got := schemataOf(pid)[resctrl.Slot{Resource: resctrl.MB}]; got > c.most {
						t.Errorf("the throttle is %d, want at most %d", got, c.most)
					}
				}
				if limit := must(config.ParseBandwidth(c.limit)).BytesPerSecond; limit > 0 && rate > 1.05*limit || speed(capped[0]) > 0.7 || speed(free) < 0.97 {
					t.Error("the cap does not hold, or holds for the wrong job")
				}
				d.stop()
				before.wantUnchanged(t)
			})
		})
	}
}

func TestReservationsAndCapsHoldWithinATickWithoutCounters(t *testing.T) {
	t.Parallel()
	const tick = 500*time.Millisecond + 200*time.Millisecond // with the time to read and move the process
	for name, parameters := range map[string]string{"bpf": "lab.counters=0", "threads": ""} {
		t.Run(name, func(t *testing.T) {
			guest.Run(t, guest.Machine(1, 4, parameters), func() {
				mount(t, "")
				configure(t, "rules: [{args: '*--role=api*', reserved_cache: 50%}, {command: backup, max_cache: 3MiB}]")
				before := snapshot(t)
				d := launch(t, "counters="+name)
				time.Sleep(2 * time.Second)
				before.wantUnchanged(t)

				const nap = `mkfifo /run/$0; while :; do read -t 0.1 <>/run/$0; done`
				api := startScript(t, "api", 0, nap, "--role=api", "--password=hunter2")
				guest.Promptly(t, tick, "the reservation", func() bool { return waysOf(api) == 0x3f && waysOf(1) == 0x7c0 })
				backup := startScript(t, "backup", 1, nap)
				guest.Promptly(t, tick, "the cap", func() bool { return waysOf(backup) == 0x600 })
				s := guest.Await(t, "both to be kept", func(s status.Status) bool { return len(s.Guarantees) == 2 && allKept(s) })
				if shown := shell(t, cachepartctl+" status --json; cat "+logFile+" /run/cachepartd/journal"); s.Mode != status.Enforcing || strings.Contains(shown, "hunter2") {
					t.Errorf("got:\n%s", shown)
				}
				wantAnswer(t, cachepartctl+" explain backup", 0, "max_cache of rule 2, 3MiB, is kept")
				wantAnswer(t, cachepartd+" check-config", 0, "is valid") // although the default group is narrowed now

				lock := must(os.Open(resctrlDir))
				check(t, unix.Flock(int(lock.Fd()), unix.LOCK_SH))
				wantAnswer(t, cachepartctl+" pause", 0, "paused")
				before.wantUnchanged(t)
				wantAnswer(t, cachepartctl+" status", 0, "is not kept: paused")
				wantAnswer(t, cachepartctl+" resume", 0, "resumed")
				guest.Promptly(t, tick, "both to return, whoever holds the lock", func() bool { return waysOf(api) == 0x3f && waysOf(backup) == 0x600 })

				shell(t, "echo L3:0=7ff >/sys/fs/resctrl/schemata") // as 'pqos -R' does
				guest.Promptly(t, 5*time.Second, "the default group to be narrowed again", func() bool { return waysOf(1) == 0x7c0 })
				d.stop()
				before.wantUnchanged(t)
			})
		})
	}
}

func TestWhatDoesNotFitIsRefusedAndTheEarlierRuleWins(t *testing.T) {
	guest.Run(t, guest.Machine(1, 4, ""), func() {
		mount(t, "")
		configure(t, "rules: [{unit: first, reserved_cache: 6 ways}, {unit: second, reserved_cache: 8MiB}]")
		const figures = "it needs 6 ways of domain 0, and only 4 can be had"
		wantAnswer(t, cachepartd+" check-config", 2, "rule 2: reserved_cache is 8MiB: "+figures)
		wantAnswer(t, cachepartctl+" doctor --json", 1, figures)

		second := startJobs(t, job{program: sim.Hungry("second", 11)})[0]
		launch(t, "history_dir=/run/history")
		guest.Await(t, "the later rule to hold while it is alone", allKept)
		first := startJobs(t, job{program: sim.Hungry("first", 11)})[0]
		guest.Await(t, "the later rule to give way", func(s status.Status) bool {
			return len(s.Guarantees) == 2 && s.Guarantees[0].Kept && !s.Guarantees[1].Kept
		})
		if waysOf(first).Count() != 6 || waysOf(first)&waysOf(second) != 0 {
			t.Errorf("the first has %v, and the second %v", waysOf(first), waysOf(second))
		}
		eventually(t, "the history to tell", func() bool { return strings.Contains(shell(t, cachepartctl+" history --json"), figures) })

		shell(t, "cd /sys/fs/resctrl; mkdir gold; echo L3:0=7ff >gold/schemata; echo $1 >gold/tasks", fmt.Sprint(second))
		guest.Await(t, "the other tool's group to be named", func(s status.Status) bool {
			return !s.Guarantees[0].Kept && strings.Contains(*s.Guarantees[0].Reason, "(gold)")
		})
	})
}

func TestAChildThatLeavesAReservedServiceLeavesItsWays(t *testing.T) {
	guest.Run(t, guest.Machine(1, 4, ""), func() {
		mount(t, "")
		configure(t, "rules: [{command: api, reserved_cache: 4 ways}]")
		api := startScript(t, "api", 0, `echo "$1" >&3; cp /usr/bin/bash /run/gzip; /run/gzip -c 'echo "$0" >&3' "$1" & echo $! >/run/child; echo "$1" >&3`,
			guest.Line(sim.Hungry("api", 11), 0))
		launch(t)
		guest.Await(t, "the reservation", allKept)
		time.Sleep(2 * time.Second)
		check(t, syscall.Kill(api, syscall.SIGUSR1))
		eventually(t, "the child", func() bool { return exists("/run/child") })
		var child int
		must(fmt.Sscan(read(t, "/run/child"), &child))
		defer func() { _ = syscall.Kill(child, syscall.SIGKILL) }()
		guest.Promptly(t, 700*time.Millisecond, "the child to leave", func() bool { return waysOf(child)&waysOf(api) == 0 })
	})
}
