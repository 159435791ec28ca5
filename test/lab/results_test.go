//go:build lab && results

package lab_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// measuredProgram extends a curve to no ways, as the planner does. The file has no references, so there are a fifth more than misses can be.
func measuredProgram(t testing.TB, table []curvecsv.Program, name string) sim.Program {
	t.Helper()
	i := slices.IndexFunc(table, func(p curvecsv.Program) bool { return p.Name == name })
	if i < 0 || len(table[i].IPC) != 11 {
		t.Fatalf("the file has no curve of %s at 11 ways", name)
	}
	ipc, mpki := table[i].IPC, table[i].MPKI
	p := sim.Program{Name: name, IPC: append([]float64{min(ipc[0], 1/(2/ipc[0]-1/ipc[1]))}, ipc...), MPKI: append([]float64{max(mpki[0], 2*mpki[0]-mpki[1])}, mpki...)}
	p.APKI = 1.2 * slices.Max(p.MPKI)
	return p
}

// TestResults prints the figures that scripts/results-table makes a table of. CURVES names the file.
func TestResults(t *testing.T) {
	if bin := guest.Staged(); bin != "" {
		check(t, os.WriteFile(bin+"/curves.csv", must(textfile.Read(os.Getenv("CURVES"), nil, 32<<20)), 0o644))
	}
	for row, c := range scenarios() {
		t.Run(c.name, func(t *testing.T) {
			guest.Run(t, guest.Machine(c.sockets, c.cores, c.parameters, c.options...), func() {
				guest.Figure(t, "row %d|%s: %s|%d × %d|%s", row, c.name, c.about, c.sockets, c.cores, c.run(t))
			})
		})
	}
}

func (c scenario) hasMasks() bool { return !strings.Contains(c.parameters, "lab.rdt=0") }

func (c scenario) hasServer() bool { return c.jobs[0].kind == "server" || c.jobs[0].kind == "poller" }

// start returns the PID of each lasting program, and a function that measures a period with the passing ones.
func (c scenario) start(t testing.TB) (pids map[string]int, measure func(time.Duration) period) {
	if c.hasMasks() {
		mount(t, "")
	}
	if c.noCacheEvents {
		poseAs(t, "AuthenticAMD", 0x1a, 0x30)
	}
	table := must(curvecsv.Read([]byte(read(t, guest.Bin+"/curves.csv")), nil)).Programs
	for i := range c.jobs {
		j := &c.jobs[i]
		j.program = measuredProgram(t, table, j.program.Name)
		if c.restless {
			j.phases = restless(uint64(i))
		} else if j.kind == "" {
			j.piece = 50 * time.Millisecond
		}
	}
	pids = map[string]int{}
	for i, pid := range startJobs(t, c.jobs...) {
		pids[c.jobs[i].program.Name] = pid
	}
	return pids, func(length time.Duration) period {
		if c.passing == nil {
			return during(t, length)
		}
		return while(t, func() {
			passJobs(t, int(length/passingRound), measuredProgram(t, table, c.passing[0]), measuredProgram(t, table, c.passing[1]))
		})
	}
}

// run measures the host left alone, under the daemon, and under the fixed split. It returns, between bars, the daemon's gain,
// the split's, the daemon's in its first period, that of its worst workload, what its status says, and its share of a core.
func (c scenario) run(t testing.TB) string {
	pids, measure := c.start(t)
	shell(t, "mkdir /etc/cachepartd")
	write(t, config.DefaultPath, c.config)
	steady, managed := 15*time.Second, 30*time.Second
	if c.hasServer() { // Its requests repeat every 8 s, and tails compare only over the same requests.
		steady, managed = 32*time.Second, 32*time.Second
	}

	alone := measure(steady)
	d := launch(t, "interval=1s")
	learning := measure(managed)
	before := d.cost()
	settled := measure(managed)
	cost := float64(d.cost().cpu-before.cpu) / float64(settled.to.at-settled.from.at)
	s := guest.Await(t, "the status", func(status.Status) bool { return true })
	d.stop()
	c.applySplit(t, pids)
	time.Sleep(3 * time.Second) // The caches refill.
	split := measure(steady)

	score := func(p period) string {
		if c.hasServer() {
			return fmt.Sprintf("×%.2f", float64(p.tail(t, c.jobs[0], 0.99))/float64(alone.tail(t, c.jobs[0], 0.99)))
		}
		gain, _ := p.gains(alone)
		return percent(gain)
	}
	_, worst := settled.gains(alone)
	return strings.Join([]string{score(settled), score(split), score(learning), percent(worst), c.reported(s), fmt.Sprintf("%.1f%%", 100*cost)}, "|")
}

func percent(share float64) string {
	return strings.Replace(fmt.Sprintf("%+.1f%%", 100*share), "-0.0", "+0.0", 1)
}

// reported is the gain that an operator would read from the status.
func (c scenario) reported(s status.Status) string {
	switch {
	case c.passing != nil && s.Recent != nil:
		return percent(s.Recent.Gain)
	case s.Plan.State == status.Applied && s.Plan.MeasuredGain != nil:
		return percent(*s.Plan.MeasuredGain)
	}
	return "none"
}

// applySplit does what an operator would do with pqos and taskset.
func (c scenario) applySplit(t testing.TB, pids map[string]int) {
	domains := must(topology.Sys.Read()).Domains
	for word := range strings.FieldsSeq(c.split) {
		programs, place, _ := strings.Cut(word, "=")
		var domain, mask int
		must(fmt.Sscanf(place, "%d:%x", &domain, &mask))
		schemata := fmt.Sprintf("L3:%d=%x", domain, mask)
		if programs == "others" {
			write(t, resctrlDir+"/schemata", schemata)
			continue
		}
		group := fmt.Sprintf("%s/%x", resctrlDir, mask) // Domains share the group of a mask, since groups are few.
		if c.hasMasks() {
			check(t, os.MkdirAll(group, 0o755))
			write(t, group+"/schemata", schemata)
		}
		for program := range strings.SplitSeq(programs, ",") {
			for _, tid := range tidsOf(pids[program]) {
				check(t, affinity.Set(tid, domains[domain].CPUs))
				if c.hasMasks() {
					write(t, group+"/tasks", fmt.Sprint(tid))
				}
			}
		}
	}
}
