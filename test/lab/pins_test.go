//go:build lab

package lab_test

import (
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func moveTo(t testing.TB, tid, domain, core int) {
	t.Helper()
	cores := must(topology.Sys.Read()).Domains[domain].Cores
	check(t, affinity.Set(tid, cpuset.Of(cores[core%len(cores)].List()[0])))
}

// releasedJournal fills in the fixture of format version 1 for a living thread.
func releasedJournal(t testing.TB, tid int) string {
	t.Helper()
	proc := must(threads.NewFS("/proc"))
	fill := strings.NewReplacer("BOOT", must(proc.Boot()), "TID", strconv.Itoa(tid), "START", fmt.Sprint(must(proc.Stat(tid, tid)).Start))
	var lines []string
	for record := range strings.SplitSeq(fill.Replace(read(t, "testdata/journal-version-1")), "\n") {
		lines = append(lines, fmt.Sprintf("%08x %s", crc32.ChecksumIEEE([]byte(record)), record))
	}
	return strings.Join(lines, "\n")
}

// Eight jobs fill two nodes, and are pinned there. Then the second node's jobs end, or lose their priority.
func TestAPinThatDoesHarmIsLetGo(t *testing.T) {
	t.Parallel()
	for name, demote := range map[string]string{
		"idle-node":     "kill $pid",
		"nice":          "renice 19 $pid",
		"sched-idle":    "chrt -ip 0 $pid",
		"cgroup-weight": "cd /sys/fs/cgroup; echo +cpu >cgroup.subtree_control; mkdir -p low; echo 1 >low/cpu.weight; echo $pid >low/cgroup.procs",
	} {
		t.Run(name, func(t *testing.T) {
			guest.Run(t, guest.Machine(2, 2, "", "-n"), func() { demoteSecondNode(t, demote) })
		})
	}
}

func demoteSecondNode(t *testing.T, demote string) {
	mount(t, "")
	var pids []int
	for i := range 8 {
		pids = append(pids, start(t, i/2, []func(string, int) sim.Program{sim.Hungry, sim.Streaming}[i%2](fmt.Sprint("job", i), 11)))
	}
	for i, pid := range pids {
		moveTo(t, pid, i/4, i/2)
	}
	time.Sleep(200 * time.Millisecond)
	for _, pid := range pids {
		unpin(t, pid)
	}
	launch(t, "pin=domain", "interval=1s")
	if s := guest.AwaitPlan(t); s.Totals.Releases > 0 {
		t.Fatalf("equal priorities on a full host are no harm:\n%s", view.Status(s, true))
	}
	var stay []int
	var leave []string
	for _, pid := range pids {
		if cpusOf(pid) == "0-1" {
			stay = append(stay, pid)
		} else if cpusOf(pid) == "2-3" {
			leave = append(leave, strconv.Itoa(pid))
		}
	}
	if len(stay) < 3 || len(stay)+len(leave) != 8 {
		t.Fatalf("pinned to the first node are %v, and to the second %v", stay, leave)
	}
	shell(t, "for pid; do "+demote+"; done", leave...)
	time.Sleep(3 * time.Second) // on the guest's clock, which counts instructions
	if held := slices.DeleteFunc(stay, func(pid int) bool { return cpusOf(pid) != "0-1" }); len(held) > 2 {
		t.Errorf("after 3 s, %v still queue for the two CPUs of the first node", held)
	}
}

// Both would gain from a domain of their own. The scheduler decides where they run, so the plan is not checked.
func TestAutoPinsNeitherADriverNorABinder(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		mount(t, "")
		driver := startScript(t, "driver", 0, `while :; do echo "$1" >&3; (:); done`, guest.Line(sim.Hungry("driver", 11), 300))
		t.Setenv("OMP_PROC_BIND", "true")
		binder := start(t, 1, sim.Cliff("binder", 11))
		check(t, os.Unsetenv("OMP_PROC_BIND"))
		start(t, 2, sim.Streaming("stream-1", 11))
		start(t, 3, sim.Streaming("stream-2", 11))
		launch(t)
		s := guest.Await(t, "a plan from probes", func(s status.Status) bool {
			if cpusOf(driver) != "0-5" || cpusOf(binder) != "0-5" {
				t.Fatalf("the driver is on %s, and the binder on %s:\n%s", cpusOf(driver), cpusOf(binder), view.Status(s, true))
			}
			return s.Totals.Probes > 0 && s.Plan.State != status.NoPlan && s.Activity == status.Watching
		})
		for name, reason := range map[string]string{"driver": "its children would inherit", "binder": "bind"} {
			if got := workloadIn(t, s, name).Unpinned; got == nil || !strings.Contains(*got, reason) {
				t.Errorf("%s is not kept from pins because of %q:\n%s", name, reason, view.Status(s, true))
			}
		}
	})
}

// The domains start equally busy and the best plan takes two moves, so the scheduler does not make pins needless.
func TestAutoLiftsItsPinsOnceTheHostIsCrowded(t *testing.T) {
	guest.Run(t, guest.Machine(2, 6, ""), func() {
		mount(t, "")
		var pids []int
		cpus := []int{1, 2, 3, 4, 7, 8, 9, 10}
		for i, cpu := range cpus {
			pids = append(pids, start(t, cpu, []sim.Program{sim.Cliff(fmt.Sprint("cliff-", i), 11), sim.Streaming(fmt.Sprint("stream-", i), 11)}[i/4]))
			shell(t, "cd /sys/fs/cgroup; mkdir job-$1; echo $1 >job-$1/cgroup.procs", fmt.Sprint(pids[i]))
		}
		place(t, pids, cpus)
		pinned := func() bool { return slices.ContainsFunc(pids, func(pid int) bool { return cpusOf(pid) != "0-11" }) }
		launch(t)
		if s := guest.AwaitPlan(t); !pinned() {
			t.Fatalf("nothing is pinned:\n%s", view.Status(s, true))
		}
		for i := range 6 {
			startScript(t, "background", i, `renice 10 $$; echo "$1" >&3`, guest.Line(sim.Light("background", 11), 0))
		}
		guest.Await(t, "a plan without pins", func(s status.Status) bool {
			return s.Activity == status.Watching && !pinned() && !slices.ContainsFunc(s.Workloads, func(w status.Workload) bool { return w.Pinned })
		})
	})
}

// With pin: domain even a driver is pinned, until its workers are seen to wait.
func TestShortLivedChildrenDoNotKeepWaitingUnderAPin(t *testing.T) {
	guest.Run(t, guest.Machine(2, 4, ""), func() {
		mount(t, "")
		hungry := sim.Hungry("driver", 11)
		driver := startScript(t, "driver", 0, `echo "$1" >&3; exec 3>&-
			while :; do for i in {1..6}; do echo "$2" >/proc/lab/run & done; wait; done`, guest.Line(hungry, 0), guest.Line(sim.Hungry("worker", 11), 300))
		start(t, 1, sim.Streaming("stream", 11))
		start(t, 4, sim.Streaming("other", 11)) // so that there is something to win on either domain
		launch(t, "pin=domain", "interval=1s")
		guest.AwaitPlan(t)
		if cpusOf(driver) == "0-7" {
			t.Fatal("the driver is not pinned")
		}
		check(t, unix.Kill(driver, unix.SIGUSR1))
		time.Sleep(3 * time.Second)
		p := during(t, 5*time.Second)
		if got := float64(p.to.ran["worker"]-p.from.ran["worker"]) / float64(p.to.at-p.from.at); got < 5 {
			t.Errorf("six workers get %.1f CPUs", got)
		}
	})
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func TestNoPinOutlivesThePlanOrTheDaemonByAnyRoute(t *testing.T) {
	t.Parallel()
	for _, route := range []string{"exec", "bind", "daemon"} {
		for _, end := range []string{"running", "killed"} {
			t.Run(route+"-"+end, func(t *testing.T) {
				guest.Run(t, guest.Machine(2, 2, ""), func() { followRoute(t, route, end == "killed") })
			})
		}
	}
}

func followRoute(t *testing.T, route string, killed bool) {
	mount(t, "")
	check(t, os.Mkdir(resctrlDir+"/gold", 0o755))
	carrier := exec.Command("taskset", "-c", "0", guest.Bin+"/carrier", route, guest.Line(sim.Hungry("carrier", 11), 50))
	check(t, carrier.Start())
	t.Cleanup(func() { _, _ = carrier.Process.Kill(), carrier.Wait() })
	start(t, 1, sim.Streaming("stream", 11))
	start(t, 2, sim.Streaming("other", 11))
	eventually(t, "the second thread", func() bool { return len(tidsOf(carrier.Process.Pid)) == 2 })
	for _, tid := range tidsOf(carrier.Process.Pid) {
		unpin(t, tid)
	}
	// A guarantee keeps the plan in force, wherever the scheduler has put the streams.
	shell(t, "mkdir /etc/cachepartd; echo 'rules: [{name: carrier, min_ways: 6}]' >"+config.DefaultPath)
	d := launch(t, "pin=domain")
	guest.AwaitPlan(t)
	narrowed := func() (tids []int) {
		all := tidsOf(carrier.Process.Pid)
		if exists("/run/child") {
			all = []int{must(strconv.Atoi(read(t, "/run/child")))}
		}
		return slices.DeleteFunc(all, func(tid int) bool { return cpusOf(tid) == "0-3" })
	}
	if len(narrowed()) == 0 {
		t.Fatal("the carrier is not pinned")
	}
	if killed && route != "daemon" {
		d.kill()
	}
	write(t, "/run/go", "")
	eventually(t, "the route to be taken", func() bool { return exists("/run/done") })
	if route == "daemon" {
		time.Sleep(time.Second) // two ticks; once its ancestors are gone, only a daemon that saw it born can know it
	}
	if killed {
		d.kill()
		shell(t, cachepartd+" cleanup")
	} else {
		eventually(t, "the pin to be gone", func() bool { return len(narrowed()) == 0 })
	}
	if left := narrowed(); len(left) > 0 {
		t.Errorf("threads %v keep a pin, such as %s", left, cpusOf(left[0]))
	}
}
