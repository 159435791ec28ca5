//go:build lab

package lab_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// These tests are of pins that no resctrl group marks. Their guests have two sockets of three cores.

const everyCPU = "0-5"

// orphaning is a program that leaves an orphan at each SIGUSR1. /run/orphan then has its PID.
const orphaning = `while :; do echo "$1" >&3; (sleep 1000 3>&- & echo $! >/run/born); mv /run/born /run/orphan; done`

// startRivals puts a program that needs cache in the cgroup "job", and a stream on each socket. It gains by pins alone.
func startRivals(t testing.TB) (hungry int, streams []int) {
	t.Helper()
	hungry = startScript(t, "hungry", 0, orphaning, guest.Line(sim.Hungry("hungry", 11), 0))
	shell(t, "cd /sys/fs/cgroup; mkdir job; echo $1 >job/cgroup.procs", fmt.Sprint(hungry))
	streams = []int{start(t, 1, sim.Streaming("stream-1", 11)), start(t, 3, sim.Streaming("stream-2", 11))}
	placeRivals(t, hungry, streams)
	return hungry, streams
}

// placeRivals restores what there is to win, where an earlier plan may have left them apart.
func placeRivals(t testing.TB, hungry int, streams []int) {
	t.Helper()
	place(t, append([]int{hungry}, streams...), []int{0, 1, 3})
}

// awaitPinWithoutMasks waits for a verified plan that pins the process.
func awaitPinWithoutMasks(t testing.TB, pid int) {
	t.Helper()
	guest.Await(t, "a pin without masks", func(s status.Status) bool {
		return guest.Verified(s) && s.NoMasks != nil && cpusOf(pid) != everyCPU
	})
}

func leaveOrphan(t testing.TB, parent int) (orphan int) {
	t.Helper()
	check(t, unix.Kill(parent, unix.SIGUSR1))
	guest.Promptly(t, guest.Patience, "the orphan", func() bool { return exists("/run/orphan") })
	must(fmt.Sscan(read(t, "/run/orphan"), &orphan))
	check(t, os.Remove("/run/orphan"))
	return orphan
}

// startOperator starts a shell in the cgroup "job". The function has it run a command, and returns the number that it prints.
func startOperator(t testing.TB) func(command string) int {
	t.Helper()
	bash := exec.Command("bash")
	in, out := must(bash.StdinPipe()), must(bash.StdoutPipe())
	check(t, bash.Start())
	t.Cleanup(func() { _, _ = bash.Process.Kill(), bash.Wait() })
	write(t, "/sys/fs/cgroup/job/cgroup.procs", fmt.Sprint(bash.Process.Pid))
	return func(command string) (number int) {
		must(fmt.Fprintln(in, command))
		must(fmt.Fscan(out, &number))
		return number
	}
}

// chooseCPUs has others start processes on exactly those CPUs. It returns their PIDs by who they are.
func chooseCPUs(t testing.TB, cpus string, oldShell func(string) int) map[string]int {
	t.Helper()
	command := "taskset -c " + cpus + " sleep 1000 >/dev/null 2>&1 & echo $!"
	var stranger int
	// The test's own cgroup will not do, since the streams are in it and may have had the same pin.
	const enterOwnCgroup = "mkdir -p /sys/fs/cgroup/stranger; echo $$ >/sys/fs/cgroup/stranger/cgroup.procs; "
	must(fmt.Sscan(shell(t, enterOwnCgroup+command), &stranger))
	pids := map[string]int{
		"an orphan of another cgroup": stranger, "an old shell's child": oldShell(command), "a new shell's child": startOperator(t)(command),
	}
	for who, pid := range pids {
		guest.Promptly(t, guest.Patience, who, func() bool { return cpusOf(pid) == cpus })
	}
	return pids
}

// Without BPF the daemon sees no birth, so only the cgroup tells an orphan. It is stopped while they are born.
func TestWithoutResctrlOrphansAreFreedAndOthersPinsStay(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, "lab.rdt=0"), func() {
		hungry, streams := startRivals(t)
		oldShell, before := startOperator(t), snapshot(t)
		for _, end := range []string{"tick", "SIGTERM", "SIGKILL"} {
			placeRivals(t, hungry, streams)
			d := launch(t, "masks=optional", "pin=domain", "counters=threads")
			awaitPinWithoutMasks(t, hungry)
			check(t, d.Process.Signal(unix.SIGSTOP))
			orphan := leaveOrphan(t, hungry)
			pin := cpusOf(orphan)
			if pin == everyCPU {
				t.Fatalf("%s: the orphan has inherited no pin", end)
			}
			others := chooseCPUs(t, pin, oldShell)
			switch end {
			case "tick":
				late := leaveOrphan(t, hungry)
				check(t, d.Process.Signal(unix.SIGCONT))
				guest.Promptly(t, time.Second, "the orphan to be freed", func() bool { return cpusOf(orphan) == everyCPU })
				time.Sleep(5 * time.Second) // They are no longer new.
				check(t, affinity.Set(late, must(cpuset.Parse(pin))))
				others["an orphan that was pinned later"] = late
				d.stop()
			case "SIGTERM":
				check(t, d.Process.Signal(unix.SIGTERM))
				check(t, d.Process.Signal(unix.SIGCONT))
				check(t, d.Wait())
			case "SIGKILL":
				d.kill()
				shell(t, cachepartd+" cleanup")
			}
			if before.wantUnchanged(t); cpusOf(orphan) != everyCPU {
				t.Errorf("%s: the orphan is still on %s", end, cpusOf(orphan))
			}
			for who, pid := range others {
				if got := cpusOf(pid); got != pin {
					t.Errorf("%s: %s is on %s, and had chosen %s", end, who, got, pin)
				}
			}
		}
	})
}

func ourGroups() []string {
	return append(must(filepath.Glob(resctrlDir+"/cachepartd.*")), monitorGroups()...)
}

func TestMasksOffLeavesResctrlAndItsUsersAlone(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		mount(t, "")
		check(t, os.Mkdir(resctrlDir+"/gold", 0o755))
		hungry, streams := startRivals(t)
		before := snapshot(t)
		configure(t, "masks: off")
		lock := holdLock(t)
		d := launch(t, "pin=domain", "confine_default=true")
		reload := func(text string) {
			configure(t, text)
			check(t, d.Process.Signal(unix.SIGHUP))
		}
		wantPinsAlone := func(when string) {
			awaitPinWithoutMasks(t, hungry)
			if groups, ways := ourGroups(), waysOf(1); len(groups) > 0 || ways != 0x7ff {
				t.Fatalf("%s: there are the groups %v, and the default one has %v", when, groups, ways)
			}
		}
		wantPinsAlone("under another tool's lock")
		check(t, lock.Close())

		reload("rules: [{name: hungry, min_ways: 6}]") // A guarantee keeps a plan in force, wherever they now run.
		guest.Await(t, "a plan with masks", func(s status.Status) bool { return guest.Verified(s) && s.NoMasks == nil && len(ourGroups()) > 0 })
		reload("masks: off")
		eventually(t, "the groups to go", func() bool { return len(ourGroups()) == 0 })
		shell(t, cachepartctl+" pause")
		placeRivals(t, hungry, streams)
		shell(t, cachepartctl+" resume")
		wantPinsAlone("after masks")

		awaitPinWithoutMasks(t, streams[0])
		write(t, resctrlDir+"/gold/tasks", fmt.Sprint(streams[0]))
		guest.Promptly(t, 6*time.Second, "another tool's thread to lose our pin", func() bool { return cpusOf(streams[0]) == everyCPU })
		if d.stop(); controlGroupOf(t, streams[0]) != "gold" {
			t.Errorf("the other tool's thread is in %q", groupOf(t, streams[0]))
		}
		write(t, resctrlDir+"/tasks", fmt.Sprint(streams[0]))
		before.wantUnchanged(t)

		dropMasksAndKeepThePin(t, hungry)
		before.wantUnchanged(t)
	})
}

// pinning is a layout that puts one process in that class, and on the second socket.
func pinning(pid, class int) host.Layout {
	id := must(must(threads.NewFS("/proc")).Find(pid)).ThreadID
	return host.Layout{Processes: map[host.ThreadID]host.Process{id: {Placement: host.Placement{Class: class, CPUs: cpuset.Of(3, 4, 5)}}}}
}

// dropMasksAndKeepThePin goes from one layout to the other with no undo between, and leaves the rest to cleanup.
func dropMasksAndKeepThePin(t testing.TB, hungry int) {
	enforcer, masks := newEnforcer(t), pinning(hungry, 0)
	masks.Classes, masks.Default = []host.Class{{0: {Mask: 0x3}}}, map[host.DomainID]cbm.Mask{0: 0x700}
	check(t, enforcer.Apply(masks))
	check(t, enforcer.Apply(pinning(hungry, host.NoClass)))
	orphan := leaveOrphan(t, hungry)
	if groups, ways := ourGroups(), waysOf(1); len(groups) > 0 || ways != 0x7ff || cpusOf(orphan) != "3-5" {
		t.Errorf("there are the groups %v, the default one has %v, and the orphan is on %s", groups, ways, cpusOf(orphan))
	}
	if shell(t, cachepartd+" cleanup"); cpusOf(orphan) != everyCPU {
		t.Errorf("after cleanup the orphan is on %s", cpusOf(orphan))
	}
}

// resctrl has only its monitors here. The lab then gives no program any cache, so no daemon would pin, and the test does.
func TestWithoutL3AllocationADamagedJournalNamesThePinsThatItLost(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, "rdt=!l3cat,!l3cdp,!mba"), func() {
		if mount(t, ""); exists(resctrlDir + "/info/L3") {
			t.Fatal("the guest has L3 allocation")
		}
		hungry, _ := startRivals(t)
		before := snapshot(t)
		enforcer := newEnforcer(t)
		check(t, enforcer.Apply(pinning(hungry, host.NoClass)))
		if check(t, enforcer.Audit()); cpusOf(hungry) != "3-5" {
			t.Fatalf("it is on %s", cpusOf(hungry))
		}
		shell(t, fmt.Sprintf(`sed -i 's/"tid":%d,/"tid":1,/' /run/cachepartd/journal`, hungry))
		if out := shell(t, cachepartd+" cleanup"); !strings.Contains(out, fmt.Sprintf("pinned=[%d]", hungry)) {
			t.Errorf("cleanup does not name the thread whose record is lost:\n%s", out)
		}
		unpin(t, hungry)
		before.wantUnchanged(t)
	})
}
