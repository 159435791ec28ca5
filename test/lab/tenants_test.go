//go:build lab

package lab_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// startIn runs a program from a copy of bash with that name and arguments, in a cgroup below /sys/fs/cgroup or elsewhere.
func startIn(t testing.TB, cgroup, command string, p sim.Program, args ...string) int {
	t.Helper()
	const script = `mkdir -p "$1"; [[ -e /run/$2 ]] || cp /usr/bin/bash /run/$2
		(echo $BASHPID >"$1/cgroup.procs"; exec /run/$2 -c 'echo "$0" >/proc/lab/run' "${@:3}") &>/dev/null & echo $!`
	pid := must(strconv.Atoi(strings.TrimSpace(shell(t, script, append([]string{cgroup, command, guest.Line(p, 0)}, args...)...))))
	t.Cleanup(func() { _ = syscall.Kill(pid, syscall.SIGKILL) }) // It may have been ended already.
	return pid
}

func TestVMsAndJobsAreOneWorkloadEachUnderTheirOwnNames(t *testing.T) {
	guest.Run(t, guest.Machine(1, 8, ""), func() {
		mount(t, "")
		shell(t, "mkdir /run/v1; mount -t cgroup -o none,name=slurm none /run/v1")
		boot := func(number int) int {
			scope := fmt.Sprintf(`/sys/fs/cgroup/machine.slice/machine-qemu\x2d%d\x2ddbprod.scope/libvirt/emulator`, number)
			return startIn(t, scope, "qemu", sim.Hungry("db", 11), "-name", "guest=db_prod,debug-threads=on")
		}
		vm := boot(1)
		startIn(t, "/sys/fs/cgroup/qemu.slice/104.scope", "kvm", sim.Light("web", 11), "-id", "104", "-name", "web,debug-threads=on")
		for rank, p := range []sim.Program{sim.Streaming("rank", 11), sim.Light("rank", 11)} {
			startIn(t, fmt.Sprint("/sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/step_0/user/task_", rank), "wrf", p)
			startIn(t, fmt.Sprint("/run/v1/slurm/uid_1000/job_8/step_0/task_", rank), "wrf", p)
		}
		configure(t, "rules: [{vm: db_prod, weight: 3}, {job: 8, weight: 0.5}, {unit: 104.scope, weight: 2}]")
		launch(t)
		s := guest.AwaitPlan(t)
		var got []string
		for _, w := range s.Workloads {
			got = append(got, fmt.Sprint(w.Name, " ", w.Weight))
		}
		if slices.Sort(got); strings.Join(got, ", ") != "job/7 1, job/8 0.5, vm/db_prod 3, vm/web 2" {
			t.Fatalf("got %v in:\n%s", got, view.Status(s, true))
		}

		check(t, syscall.Kill(vm, syscall.SIGKILL))
		boot(3)
		guest.Await(t, "the machine's curve after its reboot", func(s status.Status) bool {
			w, _ := s.Workload("vm/db_prod")
			return strings.Contains(w.Cgroup, `\x2d3\x2d`) && w.Curve != nil && w.Curve.Origin == status.FromSaved
		})
		for _, name := range []string{"db_prod", "vm/db_prod", "qemu-1-dbprod", "qemu-3-dbprod"} {
			wantAnswer(t, cachepartctl+" explain "+name, 0, "workload vm/db_prod")
		}
	})
}
