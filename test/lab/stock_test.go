//go:build lab

package lab_test

import (
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/enforce"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/resctrl"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func TestAnOddHostIsManagedFromAContainerAndGivenBack(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, ""), func() {
		mount(t, "")
		hungry, _ := startPair(t)
		shell(t, `mkdir -p '/run/a - b' /run/empty /run/v1; mount -t tmpfs - '/run/a - b'; mount -t tmpfs '' /run/empty
			mount -o remount,hidepid=2,gid=77 /proc; mount -t cgroup -o cpu none /run/v1
			mkdir /run/v1/low; echo 256 >/run/v1/low/cpu.shares; echo $1 >/run/v1/low/tasks
			cd /sys/fs/cgroup; mkdir -p s/db.service s/agent; echo $1 >s/db.service/cgroup.procs
			cat >/run/inside <<-'END'
				echo $$ >/sys/fs/cgroup/s/agent/cgroup.procs
				exec unshare -Cm sh -c 'umount /sys/fs/cgroup; mount -t cgroup2 none /sys/fs/cgroup; exec "$@"' - "$@"
			END`, fmt.Sprint(hungry))
		proc := must(threads.NewFS("/proc"))
		if got := proc.Cpusets(must(proc.Mounts()), cpuset.All()).Weight(hungry, hungry); got != 0.25 {
			t.Errorf("256 shares weigh %v", got)
		}
		const doctor = cachepartctl + " doctor"
		wantAnswer(t, "sh /run/inside setpriv --bounding-set -sys_ptrace "+doctor, 0, "in this cgroup namespace", "hidepid")

		before := snapshot(t)
		d := exec.Command("sh", "/run/inside", "env", "CACHEPARTD_INTERVAL=500ms", cachepartd, "--curves-file=")
		check(t, d.Start())
		s := guest.AwaitPlan(t)
		wantAnswer(t, cachepartctl+" status --json", 0, `"/s/db.service"`)
		if len(s.Notes) > 0 {
			t.Errorf("notes: %q", s.Notes)
		}
		if usage := (resctrl.FS{Path: resctrlDir}).Usage(resctrl.Default, 0); usage.Occupancy < 0 || usage.Traffic == 0 {
			t.Errorf("the monitors read %+v", usage)
		}
		shell(t, "echo 1 >/sys/fs/cgroup/s/db.service/cgroup.freeze")
		check(t, d.Process.Signal(unix.SIGTERM))
		check(t, d.Wait())
		shell(t, cachepartd+" cleanup")
		before.wantUnchanged(t)

		shell(t, "cd /sys/fs/resctrl/mon_groups; mkdir core0; echo 0 >core0/cpus_list")
		wantAnswer(t, doctor, 0, "monitor groups that watch CPUs (core0)")
		pods := 0
		eventually(t, "the ids of the daemon's groups to leave limbo", func() bool { // until then mkdir says EBUSY
			for ; ; pods++ {
				if err := unix.Mkdir(fmt.Sprint(resctrlDir, "/mon_groups/pod", pods), 0o755); err != nil {
					return errors.Is(err, unix.ENOSPC)
				}
			}
		})
		wantAnswer(t, doctor, 1, "monitoring ids have run out")
		launch(t)
		guest.Await(t, "the cause", func(s status.Status) bool {
			return s.Mode == status.Observing && strings.Contains(*s.Reason, "monitoring ids")
		})
		shell(t, "rmdir /sys/fs/resctrl/mon_groups/pod*")
		guest.Await(t, "ids to be free", func(s status.Status) bool { return s.Mode == status.Enforcing })
	})
}

func TestMemoryStaysWhereItIsBound(t *testing.T) {
	guest.Run(t, guest.Machine(2, 1, "", "-n"), func() {
		free, confined := start(t, 0, sim.Light("free", 11)), start(t, 0, sim.Light("confined", 11))
		shell(t, `cd /sys/fs/cgroup; echo +cpuset >cgroup.subtree_control; mkdir vm; echo 0 >vm/cpuset.mems; echo $1 >vm/cgroup.procs`, fmt.Sprint(confined))
		runtime.LockOSThread() // children inherit this thread's policy
		const bind = 2         // MPOL_BIND
		nodes := uint64(1)
		if _, _, errno := unix.Syscall(unix.SYS_SET_MEMPOLICY, bind, uintptr(unsafe.Pointer(&nodes)), 64); errno != 0 {
			t.Fatal(errno)
		}
		bound := start(t, 0, sim.Light("bound", 11))

		proc := must(threads.NewFS("/proc"))
		h := linux.New(linux.Options{Proc: proc, Enforcer: &enforce.Enforcer{}})
		for pid, movable := range map[int]bool{free: true, confined: false, bound: false} {
			done := make(chan error)
			h.Migrate(must(proc.Stat(pid, pid)).ThreadID, 0, 1, func(err error) { done <- err })
			err := <-done
			heap := shell(t, fmt.Sprintf("grep heap /proc/%d/numa_maps", pid))
			allowed := proc.Cpusets(nil, cpuset.All()).MemoryNodes(pid)
			if (err == nil) != movable || strings.Contains(heap, "N0=") == movable || allowed.Has(1) != movable {
				t.Errorf("%s may use nodes %v: %v\n%s", proc.ProcessName(pid), allowed, err, heap)
			}
		}
		if affinity.MoveMemory(confined, 0, 1) == nil {
			t.Error("the kernel must refuse too, in case the cpuset changes after the check")
		}
	})
}
