//go:build lab

package lab_test

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/enforce"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// forking is a program that starts a child, and an orphan, every 300 ms. They last a second.
const forking = `while :; do echo "$1" >&3; sleep 1 3>&- & (sleep 1 3>&- &); done`

// pinnedSleepers lists the children of forking that do not have all of these CPUs, or are in a group.
func pinnedSleepers(t testing.TB, cpus string) (found []string) {
	t.Helper()
	proc := must(threads.NewFS("/proc"))
	for _, pid := range must(proc.Processes()) {
		stat, statErr := proc.Stat(pid, pid)
		now, affinityErr := affinity.Get(pid)
		group, _, groupErr := proc.Group(pid, pid)
		if errors.Join(statErr, affinityErr, groupErr) == nil && stat.Name == "sleep" && (now.String() != cpus || group != "") {
			found = append(found, fmt.Sprintf("%d on %s in %q", pid, now, group))
		}
	}
	return found
}

func TestKilledAtAnyMoment(t *testing.T) {
	t.Parallel()
	const guests, kills = 2, 30
	for seed := range uint64(guests) {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			guest.Run(t, guest.Machine(2, 2, ""), func() {
				mount(t, "")
				write(t, resctrlDir+"/schemata", "L3:0=3ff\nMB:1=80")
				parent := startScript(t, "forking", 0, forking, guest.Line(sim.Hungry("forking", 11), 300))
				start(t, 1, sim.Cliff("cliff", 11))
				start(t, 2, sim.Streaming("stream", 11))
				check(t, affinity.Set(start(t, 3, sim.Streaming("pinned", 11)), cpuset.Of(2, 3)))
				before, random, dirty, heirs := snapshot(t), rand.New(rand.NewPCG(seed, 7)), 0, 0
				settings := []string{"interval=100ms", "probe_window=10ms", "confine_default=true", []string{"pin=domain", "pin=core"}[seed]}
				for kill := range kills {
					if d := launch(t, settings...); kill%5 != 1 {
						killDuring(t, d, random, kill%3 == 0)
					} else { // These kills are sure to leave a pin for children to inherit.
						guest.Promptly(t, guest.Patience, "a pin on the forking process", func() bool { return cpusOf(parent) != "0-3" })
						d.kill()
						time.Sleep(400 * time.Millisecond)
					}
					dirty += min(len(before.differences(snapshot(t))), 1)
					heirs += min(len(pinnedSleepers(t, "0-3")), 1)
					if kill%4 == 0 { // the next start restores too
						check(t, launch(t, "duration=1ms").Wait())
					} else {
						shell(t, cachepartd+" cleanup")
					}
					before.wantUnchanged(t)
					if left := pinnedSleepers(t, "0-3"); len(left) > 0 {
						t.Fatalf("kill %d: children keep what they inherited: %v", kill, left)
					}
				}
				if guest.Figure(t, "%d kills; %d left changes to undo, %d left pinned children", kills, dirty, heirs); dirty < kills/2 || heirs < kills/5 {
					t.Error("too few kills hit a changed host to show anything")
				}
			})
		})
	}
}

// killDuring kills at a random time of the first probes, plan and comparison, or else in the midst of
// a change: just after one of the journal's writes.
func killDuring(t testing.TB, d daemon, random *rand.Rand, midChange bool) {
	t.Helper()
	time.Sleep(time.Duration(100+random.IntN(1500)) * time.Millisecond)
	if midChange {
		watch := must(unix.InotifyInit1(unix.IN_CLOEXEC))
		defer unix.Close(watch)
		if _, err := unix.InotifyAddWatch(watch, "/run/cachepartd", unix.IN_MOVED_TO); err == nil {
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(watch), Events: unix.POLLIN}}, 500) // a time-out kills all the same
			pause := unix.NsecToTimespec(random.Int64N(int64(300 * time.Microsecond)))
			_ = unix.Nanosleep(&pause, nil)
		}
	}
	d.kill()
}

func TestChildrenAreReleasedWhileTheDaemonRuns(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		mount(t, "")
		parent := startScript(t, "parent", 0, `echo "$1" >&3
			sleep 1000 3>&- & echo $! >/run/heir
			taskset -c 4 sleep 1000 3>&- & echo $! >/run/self-pinned
			echo "$1" >&3`, guest.Line(sim.Hungry("parent", 11), 0))
		start(t, 1, sim.Streaming("stream", 11))
		start(t, 2, sim.Streaming("stream", 11))
		start(t, 3, sim.Streaming("stream", 11))
		launch(t, "pin=domain")
		guest.AwaitPlan(t)
		if cpusOf(parent) == "0-5" {
			t.Fatal("the parent is not pinned")
		}
		check(t, unix.Kill(parent, unix.SIGUSR1))
		time.Sleep(6 * time.Second)
		for file, want := range map[string]string{"/run/heir": "0-5", "/run/self-pinned": "4"} {
			child := must(strconv.Atoi(read(t, file)))
			if cpusOf(child) != want || groupOf(t, child) != defaultGroup {
				t.Errorf("%s is on %s in %q, want %s in the default group", file, cpusOf(child), groupOf(t, child), want)
			}
		}
	})
}

func TestDamagedFilesAndSecondInstance(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		mount(t, "")
		pids := startMix(t, 11)
		before := snapshot(t)
		shell(t, "mkdir /run/state; echo '{\"version\": 1, \"cur' >"+curvesFile)
		d := launch(t, "curves_file="+curvesFile, "pin=domain")
		s := guest.AwaitPlan(t)
		if log := read(t, logFile); !strings.Contains(log, "damaged") || !strings.Contains(read(t, curvesFile+".damaged"), `"cur`) {
			t.Errorf("the damaged curve file is not reported and kept:\n%s", log)
		}

		for _, args := range [][]string{{"--socket", "/run/other.sock"}, {"cleanup"}} {
			second := exec.Command(cachepartd, args...)
			if out, _ := second.CombinedOutput(); second.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), "already running") {
				t.Errorf("%v beside a daemon: %v: %s", args, second.ProcessState, out)
			}
		}
		wantEnforced(t, s)

		d.kill()
		shell(t, fmt.Sprintf(`sed -i 's/"tid":%d,/"tid":1,/' /run/cachepartd/journal`, pids[0]))
		if out := shell(t, cachepartd+" cleanup"); !strings.Contains(out, "damaged") || !strings.Contains(out, fmt.Sprintf("pinned=[%d]", pids[0])) {
			t.Errorf("cleanup does not name the thread whose record is lost:\n%s", out)
		}
		unpin(t, pids[0])
		before.wantUnchanged(t)
	})
}

func TestFullDisk(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		mount(t, "")
		startMix(t, 11)
		const fill = "cat /dev/zero >/run/cachepartd/filler 2>/dev/null || true"
		shell(t, "mkdir /run/cachepartd; mount -t tmpfs -o size=64k,mode=711 tmpfs /run/cachepartd; "+fill)
		// The curves have a disk of their own, since removing the journal makes room.
		shell(t, "mkdir /run/state; mount -t tmpfs -o size=4k,mode=700 tmpfs /run/state; head -c 4096 /dev/zero >/run/state/filler")
		before := snapshot(t)
		d := launch(t, "curves_file="+curvesFile)
		awaitObserving(t, "no space left")
		for range 60 {
			time.Sleep(100 * time.Millisecond)
			before.wantUnchanged(t)
		}
		check(t, os.Remove("/run/cachepartd/filler"))
		wantEnforced(t, guest.AwaitPlan(t))
		shell(t, fill)
		d.stop()
		before.wantUnchanged(t)
		if log := read(t, logFile); !strings.Contains(log, "cannot save curves") {
			t.Errorf("the log does not say that curves were not saved:\n%s", log)
		}
	})
}

func TestAWriteThatFailsHalfwayIsExplainedAndUndone(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, ""), func() {
		mount(t, "")
		hungry, _ := startPair(t)
		before, proc := snapshot(t), must(threads.NewFS("/proc"))
		enforcer := newEnforcer(t)
		layout := host.Layout{
			Classes: []host.Class{{0: {Mask: 0x3}}, {0: {Mask: 0x50}}}, Default: map[host.DomainID]cbm.Mask{0: 0x700},
			Processes: map[host.ThreadID]host.Process{must(proc.Stat(hungry, hungry)).ThreadID: {Placement: host.Placement{Class: 1, CPUs: cpuset.Of(0)}}},
		}
		if err := enforcer.Apply(layout); err == nil || !strings.Contains(err.Error(), "non-consecutive") {
			t.Errorf("got %v, want the kernel's reason", err)
		}
		if groupOf(t, hungry) != defaultGroup || len(before.differences(snapshot(t))) == 0 {
			t.Error("the first masks must be written, and no thread moved")
		}
		check(t, enforcer.Undo())
		before.wantUnchanged(t)

		// With one monitoring ID left, the daemon's second mkdir fails.
		shell(t, "cd /sys/fs/resctrl/mon_groups; sleep 3; for ((i = 0; ; i++)); do mkdir $i 2>/dev/null || break; done; rmdir 0; sleep 3")
		before = snapshot(t)
		d := launch(t)
		s := guest.Await(t, "a plan with the one group", guest.Verified)
		if wantEnforced(t, s); !strings.Contains(read(t, logFile), "Out of RMIDs") || s.Totals.Errors == 0 {
			t.Error("the kernel's reason is not logged")
		}
		d.stop()
		before.wantUnchanged(t)
	})
}

func newEnforcer(t testing.TB) *enforce.Enforcer {
	t.Helper()
	check(t, os.MkdirAll(journal.Dir, 0o711))
	return must(enforce.Recover(must(threads.NewFS("/proc")), topology.Sys, journal.Dir, slog.New(slog.DiscardHandler)))
}

func TestKilledAtAnyMomentWithReservationsAndMonitorGroups(t *testing.T) {
	const kills, fromTheStart = 40, 30
	guest.Run(t, guest.Machine(1, 6, ""), func() {
		mount(t, "")
		write(t, resctrlDir+"/schemata", "L3:0=3ff")
		for cpu, p := range []sim.Program{sim.Cliff("api", 11), sim.Streaming("batch-1", 11), sim.Hungry("batch-2", 11), sim.Hungry("db", 11), sim.Light("light", 11)} {
			start(t, cpu, p)
		}
		configure(t, "monitor_groups: true\nrules: [{name: api, reserved_cache: 3 ways}, {name: batch-*, max_cache: 2 ways, max_bandwidth: 50%}]")
		before, random, narrowed, monitored := snapshot(t), rand.New(rand.NewPCG(2, 7)), 0, 0
		for kill := range kills {
			d := launch(t, "interval=100ms", "probe_window=10ms", fmt.Sprint("enforce=", kill%3 != 1))
			if kill >= fromTheStart { // Half of the others come before any workload is old enough for a monitor group.
				guest.Promptly(t, guest.Patience, "a monitor group", func() bool { return len(monitorGroups()) > 0 })
			}
			killDuring(t, d, random, kill%2 == 0)
			if waysOf(1) != 0x3ff {
				narrowed++
			}
			monitored += min(len(monitorGroups()), 1)
			shell(t, cachepartd+" cleanup")
			before.wantUnchanged(t)
		}
		guest.Figure(t, "%d kills; %d left the default group narrowed, %d left monitor groups", kills, narrowed, monitored)
		if narrowed < kills/2 || monitored < kills/2 {
			t.Error("too few kills hit a changed host to show anything")
		}
	})
}
