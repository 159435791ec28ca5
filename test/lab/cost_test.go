//go:build lab

package lab_test

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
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
			must(file.WriteString(guest.Line(p, milliseconds)))
		}()
		<-done
	}
}

func TestChurnLeaksNothingAndKeepsTheLogQuiet(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"bpf", "threads"} {
		t.Run(path, func(t *testing.T) {
			guest.Run(t, guest.Machine(2, 3, ""), func() {
				mount(t, "")
				startPair(t)
				before := snapshot(t)
				// With the daemon's own GOGC, garbage alone moves the resident size by 3 MB, which would hide a leak or pass for one.
				d := launch(t, "counters="+path, "interval=100ms", "probe_window=10ms", "GOGC=25")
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
				guest.Figure(t, "over 3,324 threads: %.1f to %.1f MB, %d to %d descriptors, %d log lines",
					first.megabytes, last.megabytes, first.descriptors, last.descriptors, lines)
				if last.megabytes > first.megabytes+1.5 {
					t.Error("memory leaks")
				}
				// A few descriptors are open for a moment in each survey.
				if last.descriptors > first.descriptors+3 {
					t.Error("descriptors leak")
				}
				if lines > 25 || strings.Contains(read(t, logFile), "ERROR") {
					t.Error("the log is not quiet")
				}
				d.stop()
				before.wantUnchanged(t)
			})
		})
	}
}

// BenchmarkSteadyState is the daemon's cost with its default settings while it enforces a plan for 8 busy
// workloads. A tenth of the other threads wake in each second, and a process starts for every 50 threads.
// The guest runs one instruction a nanosecond, so the CPU share is that of a slow core.
func BenchmarkSteadyState(b *testing.B) {
	const length = 30 * time.Second
	for name, c := range map[string]struct {
		path    string
		threads int
		rules   string
	}{
		"bpf-1000":             {"bpf", 1000, "[]"},
		"bpf-10000":            {"bpf", 10_000, "[]"},
		"bpf-10000-guarantees": {"bpf", 10_000, "[{unit: job-0, reserved_cache: 3 ways}, {unit: naps, max_cache: 2 ways}]"},
		"threads-10000":        {"threads", 10_000, "[]"},
	} {
		b.Run(name, func(b *testing.B) {
			guest.Run(b, guest.Machine(2, 6, ""), func() {
				mount(b, "")
				for i, kind := range slices.Repeat([]func(string, int) sim.Program{sim.Hungry, sim.Cliff, sim.Streaming, sim.Light}, 2) {
					startJobs(b, job{program: kind(fmt.Sprint("job-", i), 11)})
				}
				write(b, "/proc/sys/kernel/pid_max", "4194304")
				write(b, "/proc/sys/kernel/threads-max", "32768")
				check(b, unix.Setrlimit(unix.RLIMIT_NPROC, &unix.Rlimit{Cur: 32768, Max: 32768}))
				naps := job{program: sim.Light("naps", 11), kind: "naps", threads: c.threads, active: float64(c.threads / 10), piece: 50 * time.Second / time.Duration(c.threads)}
				pid := startJobs(b, naps)[0]
				eventually(b, "the threads to start", func() bool { return len(tidsOf(pid)) > c.threads })
				configure(b, "rules: "+c.rules)
				d := launch(b, "counters="+c.path, "interval=1s")
				guest.AwaitPlan(b)
				time.Sleep(10 * time.Second)
				before := d.cost()
				time.Sleep(length)
				after := d.cost()
				guest.Figure(b, "%.2f%% of one core, %.1f MB, %d descriptors", 100*float64(after.cpu-before.cpu)/float64(length), after.megabytes, after.descriptors)
			})
		})
	}
}
