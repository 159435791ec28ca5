//go:build lab

package lab_test

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host/sim"
)

// cost is what the daemon holds, and the CPU time that it has used.
type cost struct {
	cpu         time.Duration
	megabytes   float64
	descriptors int
}

func (d daemon) cost() cost {
	var used unix.Timespec
	check(d.t, unix.ClockGettime(int32(^d.Process.Pid<<3|2), &used)) // the process's CPU clock
	proc := must(procfs.NewProc(d.Process.Pid))
	return cost{time.Duration(used.Nano()), float64(must(proc.NewStatus()).VmRSS) / 1e6, must(proc.FileDescriptorsLen())}
}

// churn runs count threads, one after another, that each live that long.
func churn(p sim.Program, count, milliseconds int) {
	for range count {
		done := make(chan struct{})
		go func() {
			runtime.LockOSThread() // so that the thread ends with the goroutine
			defer close(done)
			file := must(os.OpenFile("/proc/lab/run", os.O_WRONLY, 0))
			defer file.Close()
			must(file.WriteString(line(p, milliseconds)))
		}()
		<-done
	}
}

func TestChurnLeaksNothingAndKeepsTheLogQuiet(t *testing.T) {
	for _, path := range []string{"bpf", "threads"} {
		t.Run(path, func(t *testing.T) {
			inGuest(t, machine(2, 3, ""), func() {
				mount(t, "")
				startPair(t)
				before := snapshot(t)
				d := launch(t, "counters="+path, "interval=100ms", "probe_window=10ms")
				round := func() cost {
					var lanes sync.WaitGroup
					lanes.Go(func() { churn(sim.Streaming("brief", 11), 1000, 8) })
					lanes.Go(func() { churn(sim.Hungry("short", 11), 100, 100) })
					lanes.Go(func() { churn(sim.Cliff("managed", 11), 8, 1300) })
					lanes.Wait()
					time.Sleep(2 * time.Second)
					return d.cost()
				}
				first := round()
				round()
				last, lines := round(), strings.Count(read(t, logFile), "\n")
				figure(t, "over 3,324 threads: %.1f to %.1f MB, %d to %d descriptors, %d log lines",
					first.megabytes, last.megabytes, first.descriptors, last.descriptors, lines)
				// A few descriptors are open for a moment in each survey.
				if last.megabytes > first.megabytes+3 || last.descriptors > first.descriptors+3 || lines > 25 || strings.Contains(read(t, logFile), "ERROR") {
					t.Errorf("the log:\n%s", read(t, logFile))
				}
				d.stop()
				before.wantUnchanged(t)
			})
		})
	}
}

// BenchmarkSteadyState is the daemon's cost with its default settings while it enforces a plan for 16 busy
// threads. The guest runs one instruction a nanosecond, so the CPU share is that of a slow core.
func BenchmarkSteadyState(b *testing.B) {
	const length = 40 * time.Second
	for _, path := range []string{"bpf", "threads"} {
		for _, idle := range []int{100, 10_000} {
			b.Run(fmt.Sprintf("%s-idle-%d", path, idle), func(b *testing.B) {
				inGuest(b, machine(2, 9, ""), func() {
					mount(b, "")
					for i, kind := range slices.Repeat([]func(string, int) sim.Program{sim.Hungry, sim.Cliff, sim.Streaming, sim.Light}, 4) {
						start(b, i+i/8, kind(fmt.Sprint("job-", i), 11))
					}
					startIdle(b, idle)
					d := launch(b, "counters="+path, "interval=1s")
					awaitPlan(b)
					time.Sleep(5 * time.Second)
					before := d.cost()
					time.Sleep(length)
					after := d.cost()
					figure(b, "%.2f%% of one core, %.1f MB, %d descriptors", 100*float64(after.cpu-before.cpu)/float64(length), after.megabytes, after.descriptors)
				})
			})
		}
	}
}

func startIdle(t testing.TB, count int) {
	t.Helper()
	write(t, "/proc/sys/kernel/pid_max", "32768")
	write(t, "/proc/sys/kernel/threads-max", "32768")
	check(t, unix.Setrlimit(unix.RLIMIT_NPROC, &unix.Rlimit{Cur: 32768, Max: 32768}))
	debug.SetMaxThreads(2*count + 100)
	debug.SetGCPercent(-1) // a collection would make this process busy
	for range count {
		started := make(chan struct{})
		go func() {
			runtime.LockOSThread()
			close(started)
			select {}
		}()
		<-started
	}
}
