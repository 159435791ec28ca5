//go:build lab && results

package lab_test

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// scenario is one row of the table in docs/results.md. A job's program has only its name here.
type scenario struct {
	name, about    string
	sockets, cores int
	parameters     string
	options        []string
	restless       bool
	config         string
	jobs           []job
	noCacheEvents  bool
	passing        []string // two programs that come and go
}

func scenarios() []scenario {
	of := func(name string) sim.Program { return sim.Program{Name: name} }
	singles := func(names string) (jobs []job) {
		for name := range strings.FieldsSeq(names) {
			jobs = append(jobs, job{program: of(name)})
		}
		return jobs
	}
	halves := func(names string) []job { // the first half starts on one domain, and the second on the other
		jobs := singles(names)
		for i := range jobs {
			jobs[i].domain = new(2 * i / len(jobs))
		}
		return jobs
	}
	pool := func(name string, threads int, active float64) job {
		return job{program: of(name), kind: "pool", threads: threads, active: active}
	}
	forks := func(name string, active float64, life time.Duration) job {
		return job{program: of(name), kind: "forks", active: active, piece: life * time.Millisecond}
	}
	ranks := func(name string, threads int, spinIPC float64) job {
		return job{program: of(name), kind: "ranks", threads: threads, spinIPC: spinIPC}
	}
	teams := func(threads int, private bool, names string) []job {
		jobs := singles(names)
		for i := range jobs {
			jobs[i].threads, jobs[i].private = threads, private
		}
		return jobs
	}
	session := append([]job{pool("soplex06", 48, 3), pool("milc06", 48, 3)}, singles("xalancbmk06 lbm06")...)
	for i := range session {
		session[i].cgroup = "user.slice/session-1.scope"
	}
	const zen, mix = "lab.amd=1 lab.mba_closids=16", "astar06 vpr00 xalancbmk06 soplex06 lucas00 equake00 namd06 lbm06"
	const vm, optional, streamsOnBoth = zen + " lab.rdt=0", "masks: optional", "xalancbmk06 lbm06 namd06 swim00 omnetpp06 milc06 tonto06 equake00"
	return []scenario{
		{name: "pool", about: "a pool of 64 threads on 4 CPUs, and 4 programs", sockets: 1, cores: 12,
			jobs: append(singles("lbm06 swim00 milc06 namd06"), pool("omnetpp06", 64, 4))},
		{name: "one-cgroup", about: "2 pools and 2 programs in one login session", sockets: 1, cores: 12, jobs: session},
		{name: "forks", about: "2 jobs of short-lived processes, and 2 programs", sockets: 1, cores: 10,
			jobs: append(singles("xalancbmk06 omnetpp06"), forks("lbm06", 3, 200), forks("gcc06", 2, 400))},
		{name: "shared-data", about: "2 teams of 4 threads that share data, and 2 programs", sockets: 2, cores: 6,
			jobs: append(teams(4, false, "xalancbmk06 omnetpp06"), halves("lbm06 swim00")...)},
		{name: "many-caches", about: "6 teams that share data and 2 that do not, on Zen", sockets: 8, cores: 5, parameters: zen,
			jobs: append(teams(3, false, "xalancbmk06 omnetpp06 soplex06 gcc06 mcf06 astar06"), teams(4, true, "lbm06 swim00")...)},
		{name: "mixed", about: "8 programs; the hungry ones start on one domain", sockets: 2, cores: 5, jobs: halves(mix)},
		{name: "lru", about: "the same", sockets: 2, cores: 5, parameters: "lab.lru=1", jobs: halves(mix)},
		{name: "zen", about: "the same, with Zen's events", sockets: 2, cores: 5, parameters: zen, jobs: halves(mix)},
		{name: "smt", about: "the same, on 6 cores with SMT", sockets: 2, cores: 3, options: []string{"-t", "2"}, jobs: halves(mix)},
		{name: "large-cache", about: "the same, with L3s of 300 MB", sockets: 2, cores: 5, parameters: "lab.megabytes=300", jobs: halves(mix)},
		{name: "crowded", about: "the same, on 4 cores", sockets: 2, cores: 2, jobs: halves(mix)},
		{name: "numa", about: "8 programs on 2 NUMA nodes, so no moves", sockets: 2, cores: 5, options: []string{"-n"},
			jobs: halves("wrf06 omnetpp06 lbm06 mcf06 gap00 sixtrack00 swim00 xalancbmk06")},
		{name: "few-classes", about: "12 programs and 3 free classes", sockets: 1, cores: 13, parameters: "lab.closids=4 lab.mba_closids=0",
			jobs: singles("leslie3d06 gamess06 art00 soplex06 namd06 xalancbmk06 wrf06 povray06 swim00 applu00 calculix06 mesa00")},
		{name: "quiet", about: "8 programs with little to win", sockets: 2, cores: 5,
			jobs: halves("mgrid00 eon00 gzip00 equake00 swim00 gromacs06 sjeng06 crafty00")},
		{name: "restless", about: "8 programs with phases", sockets: 2, cores: 5, restless: true,
			jobs: halves("astar06 omnetpp06 xalancbmk06 soplex06 milc06 GemsFDTD06 tonto06 lbm06")},
		{name: "calm", about: "pools and forks with phases, and little to win", sockets: 1, cores: 11, restless: true,
			jobs: []job{pool("leslie3d06", 32, 2), pool("gobmk06", 32, 2), forks("milc06", 2, 300), {program: of("GemsFDTD06")}}},
		{name: "everything", about: "pools, a team, forks and phases, on Zen", sockets: 2, cores: 8, parameters: zen + " lab.lru=1", restless: true,
			jobs: slices.Concat([]job{pool("xalancbmk06", 48, 3), forks("lbm06", 2, 250), pool("milc06", 24, 2)}, teams(3, false, "omnetpp06"), singles("soplex06 tonto06"))},
		{name: "passing", about: "a pool and a program, beside 2 jobs that live for 4 or 5 s in every 7.5", sockets: 1, cores: 8, restless: true,
			jobs: append(singles("omnetpp06"), pool("xalancbmk06", 48, 3)), passing: []string{"lbm06", "swim00"}},
		{name: "harsh", about: "a pool, 5 programs and 2 quiet ones, with scarce bandwidth, crowding and uncounted prefetches", sockets: 1, cores: 12,
			parameters: "lab.bandwidth=600 lab.crowding=100 lab.prefetching=800 lab.lru=1",
			jobs:       append(singles("omnetpp06 lbm06 swim00 milc06 leslie3d06 povray06 namd06"), pool("xalancbmk06", 32, 3))},
		{name: "barriers", about: "2 teams that spin at barriers, and 3 programs", sockets: 1, cores: 12,
			jobs: append(singles("lbm06 swim00 milc06"), ranks("omnetpp06", 4, 0.1), ranks("soplex06", 3, 2.5))},
		{name: "vm-teams", about: "no masks; 2 teams and a pool that share data, and 3 streams", sockets: 4, cores: 5, parameters: vm, config: optional,
			jobs: slices.Concat(teams(4, false, "xalancbmk06"), teams(3, false, "soplex06"), []job{pool("omnetpp06", 32, 3)}, singles("lbm06 swim00 milc06"))},
		{name: "vm-mixed", about: "no masks; 8 programs, with streams on both domains", sockets: 2, cores: 5, parameters: vm + " lab.lru=1", config: optional, jobs: halves(streamsOnBoth)},
		{name: "vm-basic", about: "the same, without cache events", sockets: 2, cores: 5, parameters: vm + " lab.lru=1", config: optional, jobs: halves(streamsOnBoth), noCacheEvents: true},
		{name: "vm-apart", about: "no masks; `mixed`, whose streams start apart from the rest", sockets: 2, cores: 5, parameters: vm, config: optional, jobs: halves(mix)},
		{name: "latency", about: "a server of weight 20, and 4 programs", sockets: 1, cores: 11, config: "rules: [{unit: xalancbmk06, weight: 20}]",
			jobs: append([]job{{program: of("xalancbmk06"), kind: "server", threads: 32, active: 1.8}}, singles("lbm06 swim00 soplex06 milc06")...)},
		{name: "polling", about: "the same, with a server that polls", sockets: 1, cores: 11, config: "rules: [{unit: xalancbmk06, weight: 20}]",
			jobs: append([]job{{program: of("xalancbmk06"), kind: "poller", threads: 4, active: 1.5, spinIPC: 0.1}}, singles("lbm06 swim00 soplex06 milc06")...)},
	}
}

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

// TestResults prints the rows that scripts/results-table makes a table of. CURVES names the file.
func TestResults(t *testing.T) {
	if bin := guest.Staged(); bin != "" {
		check(t, os.WriteFile(bin+"/curves.csv", must(textfile.Read(os.Getenv("CURVES"), nil, 32<<20)), 0o644))
	}
	for row, c := range scenarios() {
		t.Run(c.name, func(t *testing.T) {
			guest.Run(t, guest.Machine(c.sockets, c.cores, c.parameters, c.options...), func() { guest.Figure(t, "row %02d %s", row, c.run(t)) })
		})
	}
}

func (c scenario) run(t testing.TB) string {
	if !strings.Contains(c.parameters, "lab.rdt=0") {
		mount(t, "")
	}
	if c.noCacheEvents {
		poseAs(t, "AuthenticAMD", 0x1a, 0x30)
	}
	table := must(curvecsv.Parse([]byte(read(t, guest.Bin+"/curves.csv"))))
	for i := range c.jobs {
		j := &c.jobs[i]
		if j.program = measuredProgram(t, table, j.program.Name); c.restless {
			j.phases = restless(uint64(i))
		} else if j.kind == "" {
			j.piece = 50 * time.Millisecond
		}
	}
	startJobs(t, c.jobs...)
	shell(t, "mkdir /etc/cachepartd")
	write(t, config.DefaultPath, c.config)
	during := func(t testing.TB, length time.Duration) period {
		if c.passing == nil {
			return during(t, length)
		}
		return while(t, func() {
			passJobs(t, int(length/passingRound), measuredProgram(t, table, c.passing[0]), measuredProgram(t, table, c.passing[1]))
		})
	}
	alone := during(t, 15*time.Second)
	d := launch(t, "interval=1s")
	learning := during(t, 30*time.Second)
	before := d.cost()
	settled := during(t, 30*time.Second)
	cost := float64(d.cost().cpu-before.cpu) / float64(settled.to.at-settled.from.at)
	s := guest.Await(t, "the status", func(status.Status) bool { return true })
	d.stop()

	percent := func(share float64) string { return fmt.Sprintf("%+.1f%%", math.Round(1000*share)/10+0) }
	early, _ := learning.gains(alone)
	gain, worst := settled.gains(alone)
	ran := 0.0
	for name, total := range alone.to.ran {
		ran += float64(total-alone.from.ran[name]) / float64(alone.to.at-alone.from.at)
	}
	figures, said := []string{percent(early), percent(gain), percent(ran/alone.sum - 1)}, "no verdict"
	if server := c.jobs[0]; server.kind == "server" || server.kind == "poller" {
		tail := func(p period) string {
			return fmt.Sprintf("p99 ×%.2f", float64(p.tail(t, server, 0.99))/float64(alone.tail(t, server, 0.99)))
		}
		figures = []string{tail(learning), tail(settled), ""}
	}
	switch plan := s.Plan; {
	case c.passing != nil && s.Recent != nil:
		said = "recent " + percent(s.Recent.Gain)
	case plan.State != status.Applied:
		said = plan.State
	case plan.MeasuredGain != nil:
		said = percent(*plan.MeasuredGain) + map[string]string{status.Unclear: ", unclear"}[*plan.Verdict]
	}
	law := map[bool]string{true: "other"}[strings.Contains(c.parameters, "lru")]
	return fmt.Sprintf("| %s: %s | %d × %d | %s | %s | %s | %s | %.1f%% |",
		c.name, c.about, c.sockets, c.cores, cmp.Or(law, "same"), strings.Join(figures, " | "), percent(worst), said, 100*cost)
}
