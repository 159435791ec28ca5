//go:build lab

package lab_test

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// startScript runs bash under a name, on one CPU at first and then unpinned, with /proc/lab/run on descriptor 3.
func startScript(t testing.TB, name string, cpu int, script string, args ...string) int {
	t.Helper()
	prologue := `printf %s "$0" >/proc/self/comm; trap : USR1; exec 3>/proc/lab/run; echo ready; exec >/dev/null` + "\n"
	command := exec.Command("taskset", append([]string{"-c", fmt.Sprint(cpu), "bash", "-c", prologue + script, name}, args...)...)
	ready := must(command.StdoutPipe())
	check(t, command.Start())
	must(ready.Read(make([]byte, 1)))
	t.Cleanup(func() {
		_ = command.Process.Kill() // it may have been ended already
		_ = command.Wait()
	})
	time.Sleep(50 * time.Millisecond)
	unpin(t, command.Process.Pid)
	return command.Process.Pid
}

// start runs a process that goes on to its next phase at each SIGUSR1.
func start(t testing.TB, cpu int, phases ...sim.Program) int {
	t.Helper()
	var lines []string
	for _, phase := range phases {
		lines = append(lines, guest.Line(phase, 0))
	}
	return startScript(t, phases[0].Name, cpu, `for line; do echo "$line" >&3; done`, lines...)
}

// startThread runs a program as a thread of this process, until the guest ends.
func startThread(p sim.Program) int {
	tid := make(chan int)
	go func() {
		runtime.LockOSThread()
		file := must(os.OpenFile("/proc/lab/run", os.O_WRONLY, 0))
		tid <- unix.Gettid()
		for text := []byte(guest.Line(p, 0)); ; {
			must(file.Write(text))
		}
	}()
	return <-tid
}

func unpin(t testing.TB, tid int) {
	t.Helper()
	check(t, affinity.Set(tid, cpuset.All().Minus(must(topology.Sys.Read()).Isolated)))
}

// stepAside moves this process, and so a daemon that it starts, to the isolated CPUs. Elsewhere their brief
// turns unbalance the domains, the scheduler moves a busy thread across, and an earlier baseline no longer holds.
func stepAside(t testing.TB) {
	t.Helper()
	for _, tid := range tidsOf(os.Getpid()) {
		check(t, affinity.Set(tid, must(topology.Sys.Read()).Isolated))
	}
}

// mixGain is a little under what the daemon wins on startMix.
const mixGain = 0.14

// startMix needs two sockets of at least three cores. Both programs that need cache start on the first,
// so the best plan needs a move as well as masks.
// The scheduler may make that move first, so a test that needs a pin asks for one with pin=domain.
// The streams are copies of one program, and so have one curve. The second has no neighbour whose misses would let a
// sweep measure it, and by a curve that is only estimated the move would seem to cost it what the others win.
func startMix(t testing.TB, ways int) []int {
	t.Helper()
	var pids []int
	cpus := mixCPUs()
	for i, p := range []sim.Program{
		sim.Hungry("hungry", ways), sim.Cliff("cliff", ways), sim.Streaming("stream", ways), sim.Streaming("stream", ways), sim.Light("light", ways),
	} {
		pids = append(pids, start(t, cpus[i], p))
	}
	place(t, pids, cpus)
	return pids
}

// mixCPUs is where the programs of startMix start: three on the first socket, and two on the second.
func mixCPUs() (cpus []int) {
	domains := must(topology.Sys.Read()).Domains
	for _, core := range slices.Concat(domains[0].Cores[:3], domains[1].Cores[:2]) {
		cpus = append(cpus, core.List()[0])
	}
	return cpus
}

// mixBaseline is the throughput that mixGain is won over. It holds the programs where they started, since
// the scheduler may move a stream to the second socket, which alone wins most of that gain.
func mixBaseline(t testing.TB, pids []int) (unmanaged float64) {
	t.Helper()
	holdOn(t, pids, mixCPUs(), func() { unmanaged = baseline(t) })
	return unmanaged
}

// place puts each process on its CPU and leaves it free. Starting one may have driven an earlier one away.
func place(t testing.TB, pids, cpus []int) {
	t.Helper()
	holdOn(t, pids, cpus, func() { time.Sleep(100 * time.Millisecond) })
}

// holdOn pins each process to its CPU until the function has returned.
func holdOn(t testing.TB, pids, cpus []int, meanwhile func()) {
	t.Helper()
	for i, pid := range pids {
		check(t, affinity.Set(pid, cpuset.Of(cpus[i])))
	}
	meanwhile()
	for _, pid := range pids {
		unpin(t, pid)
	}
}

// startPair needs two cores on the first socket.
func startPair(t testing.TB) (hungry, streaming int) {
	t.Helper()
	return start(t, 0, sim.Hungry("hungry", 11)), start(t, 1, sim.Streaming("stream", 11))
}

// fact is one program's line of /proc/lab/truth.
type fact struct {
	now, progress           time.Duration
	domain, node, milliways int
}

func truth(t testing.TB) map[int]fact {
	t.Helper()
	facts := map[int]fact{}
	for _, row := range strings.Split(read(t, "/proc/lab/truth"), "\n")[1:] {
		var tid int
		var name string
		var f fact
		must(fmt.Sscan(row, &tid, &name, &f.now, &f.progress, &f.domain, &f.node, &f.milliways))
		facts[tid] = f
	}
	return facts
}

// speeds is each program's true speed over that long, where 1 is alone on a whole cache.
func speeds(t testing.TB, length time.Duration) map[int]float64 {
	t.Helper()
	before, result := truth(t), map[int]float64{}
	time.Sleep(length)
	for tid, after := range truth(t) {
		result[tid] = float64(after.progress-before[tid].progress) / float64(after.now-before[tid].now)
	}
	return result
}

func throughput(t testing.TB, length time.Duration) (sum float64) {
	t.Helper()
	for _, speed := range speeds(t, length) {
		sum += speed
	}
	return sum
}

func baseline(t testing.TB) float64 {
	t.Helper()
	time.Sleep(time.Second)
	return throughput(t, time.Second)
}

func wantGain(t testing.TB, unmanaged, least float64) {
	t.Helper()
	var gain float64
	guest.UnderOnePlan(t, func() { gain = throughput(t, 2*time.Second)/unmanaged - 1 })
	if guest.Figure(t, "gain %+.2f%%", 100*gain); gain < least {
		t.Errorf("the gain is %+.2f%%, want at least %+.2f%%", 100*gain, 100*least)
	}
}

func mount(t testing.TB, options string) {
	t.Helper()
	check(t, unix.Mount("resctrl", resctrlDir, "resctrl", 0, options))
}

func groupOf(t testing.TB, tid int) string {
	t.Helper()
	return strings.Join(strings.Fields(read(t, fmt.Sprintf("/proc/%d/cpu_resctrl_groups", tid))), " ")
}

// controlGroupOf leaves out the monitor group, which a workload may have within a shared class.
func controlGroupOf(t testing.TB, tid int) string {
	t.Helper()
	group, _, _ := strings.Cut(strings.TrimPrefix(groupOf(t, tid), "res:"), " ")
	return group
}

const defaultGroup = "res:/ mon:"

func cpusOf(tid int) string { return must(affinity.Get(tid)).String() }

// hostState is everything that the daemon could leave changed: each group's settings, and each thread's
// affinity and group.
type hostState map[string]string

func snapshot(t testing.TB) hostState {
	t.Helper()
	state := hostState{}
	entries, _ := os.ReadDir(resctrlDir) // a host without RDT has no such folder
	for _, entry := range entries {
		for _, file := range []string{entry.Name(), entry.Name() + "/schemata", entry.Name() + "/mode"} {
			if text, err := os.ReadFile(resctrlDir + "/" + file); err == nil && file != "tasks" {
				state[file] = string(text)
			}
		}
	}
	for _, group := range monitorGroups() {
		state[group] = "there"
	}
	for tid := range truth(t) {
		state[fmt.Sprint("thread ", tid)] = cpusOf(tid) + " " + groupOf(t, tid)
	}
	_, err := os.Stat("/run/cachepartd/journal")
	state["journal"] = fmt.Sprint(err == nil)
	return state
}

func (before hostState) differences(after hostState) (found []string) {
	all := maps.Clone(before)
	maps.Copy(all, after)
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if before[key] != after[key] {
			found = append(found, fmt.Sprintf("%s was %q and is %q", key, before[key], after[key]))
		}
	}
	return found
}

func (before hostState) wantUnchanged(t testing.TB) {
	t.Helper()
	if found := before.differences(snapshot(t)); len(found) > 0 {
		t.Fatalf("the host is changed:\n%s", strings.Join(found, "\n"))
	}
}
