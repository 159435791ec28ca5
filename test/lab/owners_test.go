//go:build lab

package lab_test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func TestOtherToolsGroupsThreadsAndWaysAreLeftAlone(t *testing.T) {
	guest.Run(t, guest.Machine(2, 4, "lab.closids=6"), func() {
		mount(t, "")
		startMix(t, 11)
		vm, watched := start(t, 3, sim.Hungry("guest", 11)), start(t, 6, sim.Hungry("watched", 11))
		shell(t, fmt.Sprintf(`cd /sys/fs/resctrl; echo 'L3:0=7fc;1=7fc' >schemata
			mkdir qemu-1-vm; echo 'L3:0=3;1=3' >qemu-1-vm/schemata; echo exclusive >qemu-1-vm/mode; echo %d >qemu-1-vm/tasks
			mkdir mon_groups/watcher; echo %d >mon_groups/watcher/tasks; mkdir runc-1 runc-2 runc-3 runc-4`, vm, watched))
		d := launch(t)
		awaitObserving(t, "qemu-1-vm, runc-1, runc-2, runc-3, runc-4")

		shell(t, "rmdir /sys/fs/resctrl/runc-4")
		guest.Await(t, "work with the one free class", func(s status.Status) bool { return s.Mode == status.Enforcing })
		d.stop()
		shell(t, "rmdir /sys/fs/resctrl/runc-[23]")
		before := snapshot(t)
		d = launch(t)
		s := guest.AwaitPlan(t)
		wantEnforced(t, s)
		for _, domain := range s.Domains {
			for _, class := range domain.Classes {
				if class.Mask&3 != 0 || class.Class > 2 {
					t.Errorf("class %d has %v", class.Class, class.Mask)
				}
			}
		}
		for _, change := range before.differences(snapshot(t)) {
			for _, foreign := range []string{"qemu", "runc", "schemata", fmt.Sprint("thread ", vm), fmt.Sprint("thread ", watched)} {
				if strings.HasPrefix(change, foreign) {
					t.Error(change)
				}
			}
		}
		d.stop()
		before.wantUnchanged(t)
	})
}

func TestBesidePqos(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, ""), func() {
		shell(t, "RDT_IFACE=OS pqos -R") // mounts resctrl, and takes every class
		hungry, _ := startPair(t)
		before := snapshot(t)
		d := launch(t)
		awaitObserving(t, "COS1")
		shell(t, "RDT_IFACE=OS pqos -s")
		before.wantUnchanged(t)

		lock := must(os.Open(resctrlDir))
		check(t, unix.Flock(int(lock.Fd()), unix.LOCK_EX))
		shell(t, "rmdir /sys/fs/resctrl/COS[567]")
		before = snapshot(t)
		awaitObserving(t, "holds the resctrl lock")
		before.wantUnchanged(t)
		check(t, lock.Close())
		wantEnforced(t, guest.AwaitPlan(t))

		write(t, resctrlDir+"/COS1/tasks", fmt.Sprint(hungry))
		guest.Await(t, "the thread to be given up", func(s status.Status) bool { return threadIn(s, hungry).Note != nil })
		d.stop()
		if got := groupOf(t, hungry); got != "res:COS1 mon:" {
			t.Errorf("the thread that pqos took is in %q", got)
		}
		shell(t, "mkdir /sys/fs/resctrl/COS{5,6,7}; RDT_IFACE=OS pqos -R") // pqos needs every class back
	})
}

func TestOthersPinsAreRespected(t *testing.T) {
	guest.Run(t, guest.Machine(2, 6, "isolcpus=5"), func() {
		mount(t, "")
		const all = "0-4,6-11"
		pids := startMix(t, 11)
		// Each socket then has three programs to balance. With more on one, the scheduler moves them and the plan keeps changing.
		early, isolated := start(t, 9, sim.Hungry("early", 11)), start(t, 5, sim.Hungry("isolated", 11))
		check(t, affinity.Set(early, cpuset.Of(9)))
		check(t, affinity.Set(isolated, cpuset.Of(5)))
		place(t, pids, mixCPUs())
		// In one cgroup the two streams would merge, and a thread that joins a workload has no pin until the next placement.
		for _, pid := range pids {
			shell(t, fmt.Sprintf("cd /sys/fs/cgroup; mkdir job-%[1]d; echo %[1]d >job-%[1]d/cgroup.procs", pid))
		}
		d := launch(t, "pin=domain")
		s := guest.AwaitPlan(t)
		if got := threadIn(s, early); got.Class == nil || got.Curve.Source != status.Measured {
			t.Errorf("a self-pinned thread must still be measured and given a class: %+v", got)
		}
		for _, pid := range pids {
			if got := cpusOf(pid); got != "0-4" && got != "6-11" {
				t.Errorf("%d is pinned to %s", pid, got)
			}
		}
		// It comes late, because a pinned thread that lands behind it waits, and then rightly loses its pin.
		realTime := start(t, 11, sim.Streaming("real-time", 11))
		check(t, unix.SchedSetAttr(realTime, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0))
		want := map[int]string{early: "9", isolated: "5", realTime: all, pids[0]: "1,6", pids[1]: all}
		check(t, affinity.Set(pids[0], cpuset.Of(1, 6)))
		unpin(t, pids[1])
		time.Sleep(10 * time.Second)
		wantCPUs := func() {
			for tid, cpus := range want {
				if got := cpusOf(tid); got != cpus {
					t.Errorf("%d is on %s, want %s", tid, got, cpus)
				}
			}
		}
		wantCPUs()
		if groupOf(t, isolated) != defaultGroup || groupOf(t, realTime) != defaultGroup {
			t.Error("an isolated or real-time thread was put in a group")
		}
		d.kill()
		shell(t, cachepartd+" cleanup")
		want[pids[2]] = all
		wantCPUs()
	})
}

func TestThreadsFollowTheirCpuset(t *testing.T) {
	guest.Run(t, guest.Machine(2, 4, ""), func() {
		mount(t, "")
		pids := startMix(t, 11)
		const cpus = "/sys/fs/cgroup/jobs/cpuset.cpus"
		shell(t, "cd /sys/fs/cgroup; echo +cpuset >cgroup.subtree_control; mkdir jobs; echo 0-5 >"+cpus)
		for _, pid := range pids[:3] {
			write(t, "/sys/fs/cgroup/jobs/cgroup.procs", fmt.Sprint(pid))
		}
		d := launch(t, "pin=domain")
		s, pinned := guest.AwaitPlan(t), false
		for _, pid := range pids[:3] {
			// The scheduler may have taken some to the second domain, of which the cpuset holds only a part.
			domain := *threadIn(s, pid).Domain
			if got, want := cpusOf(pid), []string{"0-3", "0-5"}[domain]; got != want {
				t.Errorf("%d on domain %d has CPUs %s, want %s", pid, domain, got, want)
			}
			pinned = pinned || domain == 0
		}
		if !pinned {
			t.Error("none is on the domain that the cpuset holds whole")
		}
		write(t, cpus, "1-3")
		d.kill()
		shell(t, cachepartd+" cleanup")
		write(t, cpus, "0-7")
		for _, pid := range pids {
			if got := cpusOf(pid); got != "0-7" {
				t.Errorf("%d stays on %s in a widened cpuset", pid, got)
			}
		}
	})
}

func TestAThreadThatComesToBeSomeoneElsesIsGivenBack(t *testing.T) {
	guest.Run(t, guest.Machine(2, 4, ""), func() {
		mount(t, "")
		shell(t, "cd /sys/fs/resctrl; mkdir COS1; echo 7 >COS1/cpus_list")
		quiet := startJobs(t, job{program: sim.Hungry("service", 11), kind: "pool", threads: 4, active: 1, domain: new(0)}, streamer("a"), streamer("b"))[0]
		configure(t, "rules: [{unit: service, max_cache: 8 ways}]")
		d := launch(t, "pin=none")
		guest.Await(t, "the cap", allKept)
		tids := tidsOf(quiet)
		binds, realTime, overtaken := tids[0], tids[1], tids[2] // The first thread never runs.
		check(t, affinity.Set(binds, cpuset.Of(7)))
		check(t, unix.SchedSetAttr(realTime, &unix.SchedAttr{Policy: unix.SCHED_RR, Priority: 1}, 0))
		check(t, affinity.Set(overtaken, cpuset.Of(3)))
		shell(t, "cd /sys/fs/resctrl; mkdir COS2; echo 3 >COS2/cpus_list")
		guest.Promptly(t, 6*time.Second, "the three to be given back", func() bool {
			return groupOf(t, binds) == defaultGroup && groupOf(t, realTime) == defaultGroup && groupOf(t, overtaken) == defaultGroup
		})
		guest.Await(t, "status to say so", func(s status.Status) bool { return strings.Contains(fmt.Sprint(s.Notes), "is left alone") })
		if groupOf(t, tids[3]) == defaultGroup {
			t.Error("the other threads have lost their cap")
		}
		d.stop()
		if cpusOf(binds) != "7" || cpusOf(overtaken) != "3" {
			t.Errorf("they are on %s and %s", cpusOf(binds), cpusOf(overtaken))
		}
	})
}

func TestAPinThatHasEndedGivesNoClaim(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		mount(t, "")
		parent := startScript(t, "parent", 0, `echo "$1" >&3; taskset -c $(</run/cpus) sleep 1000 3>&- & echo $! >/run/child; echo "$1" >&3`,
			guest.Line(sim.Hungry("parent", 11), 0))
		streams := []int{start(t, 1, sim.Streaming("stream", 11)), start(t, 2, sim.Streaming("stream", 11)), start(t, 3, sim.Streaming("stream", 11))}
		d := launch(t, "pin=domain")
		guest.AwaitPlan(t)
		want := map[int]string{parent: cpusOf(parent), streams[0]: cpusOf(streams[0])}
		if want[parent] == "0-5" || want[streams[0]] == "0-5" {
			t.Fatalf("they are not pinned: %v", want)
		}
		check(t, unix.SchedSetAttr(streams[1], &unix.SchedAttr{Policy: unix.SCHED_RR, Priority: 1}, 0))
		guest.Promptly(t, 6*time.Second, "a real-time thread to lose our pin", func() bool { return cpusOf(streams[1]) == "0-5" })
		check(t, unix.Kill(streams[1], unix.SIGKILL))

		wantAnswer(t, cachepartctl+" pause", 0, "paused")
		check(t, affinity.Set(streams[0], must(cpuset.Parse(want[streams[0]]))))
		time.Sleep(time.Second)
		write(t, "/run/cpus", want[parent])
		check(t, unix.Kill(parent, unix.SIGUSR1))
		eventually(t, "the child", func() bool { return exists("/run/child") })
		child := must(strconv.Atoi(read(t, "/run/child")))
		want[child], want[parent] = want[parent], "0-5"
		wantAnswer(t, cachepartctl+" resume", 0, "resumed")
		time.Sleep(10 * time.Second)
		d.stop()
		for tid, cpus := range want {
			if got := cpusOf(tid); got != cpus {
				t.Errorf("%d is on %s, want %s", tid, got, cpus)
			}
		}
	})
}
