//go:build lab && results

package lab_test

import (
	"slices"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/sim"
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
	// split is the daemon's rival, chosen offline from the programs' true curves. Each word is PROGRAMS=DOMAIN:MASK.
	// The program "others" is the default group.
	split string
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
	const (
		mixSplit     = "astar06,namd06=0:f xalancbmk06=0:7f0 vpr00=1:f soplex06=1:3f0 lucas00,equake00,lbm06=1:400"
		evenSplit    = "astar06=0:f soplex06=0:3f0 equake00,lbm06=0:400 vpr00=1:3 xalancbmk06=1:3fc lucas00,namd06=1:400"
		streamsApart = "xalancbmk06,namd06,omnetpp06=0:7ff lbm06,swim00,milc06,tonto06,equake00=1:7ff"
	)
	return []scenario{
		{name: "pool", about: "a pool of 64 threads on 4 CPUs, and 4 programs", sockets: 1, cores: 12,
			jobs:  append(singles("lbm06 swim00 milc06 namd06"), pool("omnetpp06", 64, 4)),
			split: "omnetpp06=0:3ff lbm06,swim00,milc06,namd06=0:400"},
		{name: "one-cgroup", about: "2 pools and 2 programs in one login session", sockets: 1, cores: 12, jobs: session,
			split: "soplex06=0:7f milc06,lbm06=0:80 xalancbmk06=0:700"},
		{name: "forks", about: "2 jobs of short-lived processes, and 2 programs", sockets: 1, cores: 10,
			jobs:  append(singles("xalancbmk06 omnetpp06"), forks("lbm06", 3, 200), forks("gcc06", 2, 400)),
			split: "xalancbmk06=0:1f omnetpp06,lbm06=0:20 gcc06=0:7c0"},
		{name: "shared-data", about: "2 teams of 4 threads that share data, and 2 programs", sockets: 2, cores: 6,
			jobs:  append(teams(4, false, "xalancbmk06 omnetpp06"), halves("lbm06 swim00")...),
			split: "xalancbmk06=0:3ff omnetpp06=1:7ff lbm06,swim00=0:400"},
		{name: "many-caches", about: "6 teams that share data and 2 that do not, on Zen", sockets: 8, cores: 5, parameters: zen,
			jobs:  append(teams(3, false, "xalancbmk06 omnetpp06 soplex06 gcc06 mcf06 astar06"), teams(4, true, "lbm06 swim00")...),
			split: "xalancbmk06=0:7ff omnetpp06=1:7ff soplex06=2:7ff gcc06=3:7ff mcf06=4:7ff astar06=5:7ff lbm06=6:7ff swim00=7:7ff"},
		{name: "mixed", about: "8 programs; the hungry ones start on one domain", sockets: 2, cores: 5, jobs: halves(mix),
			split: mixSplit},
		{name: "lru", about: "the same, under LRU", sockets: 2, cores: 5, parameters: "lab.lru=1", jobs: halves(mix),
			split: mixSplit},
		{name: "zen", about: "the same, with Zen's events", sockets: 2, cores: 5, parameters: zen, jobs: halves(mix),
			split: mixSplit},
		{name: "smt", about: "the same, on 6 cores with SMT", sockets: 2, cores: 3, options: []string{"-t", "2"}, jobs: halves(mix),
			split: evenSplit},
		{name: "large-cache", about: "the same, with L3s of 300 MB", sockets: 2, cores: 5, parameters: "lab.megabytes=300", jobs: halves(mix),
			split: mixSplit},
		{name: "crowded", about: "the same, on 4 cores", sockets: 2, cores: 2, jobs: halves(mix),
			split: evenSplit},
		{name: "numa", about: "8 programs on 2 NUMA nodes, so no moves", sockets: 2, cores: 5, options: []string{"-n"},
			jobs:  halves("wrf06 omnetpp06 lbm06 mcf06 gap00 sixtrack00 swim00 xalancbmk06"),
			split: "wrf06,lbm06=0:1 omnetpp06=0:3e mcf06=0:7c0 gap00,sixtrack00,swim00=1:1 xalancbmk06=1:7fe"},
		{name: "few-classes", about: "12 programs and 3 free classes", sockets: 1, cores: 13, parameters: "lab.closids=4 lab.mba_closids=0",
			jobs:  singles("leslie3d06 gamess06 art00 soplex06 namd06 xalancbmk06 wrf06 povray06 swim00 applu00 calculix06 mesa00"),
			split: "art00=0:780 xalancbmk06=0:7e leslie3d06,gamess06,soplex06,namd06,wrf06,povray06,swim00,applu00,calculix06,mesa00=0:1"},
		{name: "quiet", about: "8 programs with little to win", sockets: 2, cores: 5,
			jobs:  halves("mgrid00 eon00 gzip00 equake00 swim00 gromacs06 sjeng06 crafty00"),
			split: "gzip00,swim00,gromacs06,crafty00=0:3 equake00=0:7fc sjeng06=1:3 mgrid00=1:1fc eon00=1:600"},
		{name: "restless", about: "8 programs with phases", sockets: 2, cores: 5, restless: true,
			jobs:  halves("astar06 omnetpp06 xalancbmk06 soplex06 milc06 GemsFDTD06 tonto06 lbm06"),
			split: "astar06=0:7 xalancbmk06=0:3f8 milc06,GemsFDTD06,lbm06=0:400 omnetpp06=1:3f soplex06,tonto06=1:7c0"},
		{name: "calm", about: "pools and forks with phases, and little to win", sockets: 1, cores: 11, restless: true,
			jobs:  []job{pool("leslie3d06", 32, 2), pool("gobmk06", 32, 2), forks("milc06", 2, 300), {program: of("GemsFDTD06")}},
			split: "leslie3d06=0:3f gobmk06=0:3c0 milc06,GemsFDTD06=0:400"},
		{name: "everything", about: "pools, a team, forks and phases, on Zen", sockets: 2, cores: 8, parameters: zen + " lab.lru=1", restless: true,
			jobs:  slices.Concat([]job{pool("xalancbmk06", 48, 3), forks("lbm06", 2, 250), pool("milc06", 24, 2)}, teams(3, false, "omnetpp06"), singles("soplex06 tonto06")),
			split: "xalancbmk06=0:1ff soplex06,tonto06=0:600 omnetpp06=1:3ff lbm06,milc06=1:400"},
		{name: "passing", about: "a pool and a program, beside 2 jobs that live for 4 or 5 s in every 7.5", sockets: 1, cores: 8, restless: true,
			jobs: append(singles("omnetpp06"), pool("xalancbmk06", 48, 3)), passing: []string{"lbm06", "swim00"},
			split: "xalancbmk06=0:1ff omnetpp06=0:200 others=0:400"},
		{name: "harsh", about: "a pool, 5 programs and 2 quiet ones, with scarce bandwidth, crowding and uncounted prefetches", sockets: 1, cores: 12,
			parameters: "lab.bandwidth=600 lab.crowding=100 lab.prefetching=800 lab.lru=1",
			jobs:       append(singles("omnetpp06 lbm06 swim00 milc06 leslie3d06 povray06 namd06"), pool("xalancbmk06", 32, 3)),
			split:      "xalancbmk06,povray06,namd06=0:ff omnetpp06,swim00=0:100 lbm06=0:200 milc06,leslie3d06=0:400"},
		{name: "barriers", about: "2 teams that spin at barriers, and 3 programs", sockets: 1, cores: 12,
			jobs:  append(singles("lbm06 swim00 milc06"), ranks("omnetpp06", 4, 0.1), ranks("soplex06", 3, 2.5)),
			split: "omnetpp06=0:ff soplex06=0:300 lbm06,swim00,milc06=0:400"},
		{name: "vm-teams", about: "no masks; 2 teams and a pool that share data, and 3 streams", sockets: 4, cores: 5, parameters: vm, config: optional,
			jobs:  slices.Concat(teams(4, false, "xalancbmk06"), teams(3, false, "soplex06"), []job{pool("omnetpp06", 32, 3)}, singles("lbm06 swim00 milc06")),
			split: "xalancbmk06=0:7ff lbm06,swim00,milc06=1:7ff soplex06=2:7ff omnetpp06=3:7ff"},
		{name: "vm-mixed", about: "no masks; 8 programs, with streams on both domains", sockets: 2, cores: 5, parameters: vm + " lab.lru=1", config: optional, jobs: halves(streamsOnBoth),
			split: streamsApart},
		{name: "vm-basic", about: "the same, without cache events", sockets: 2, cores: 5, parameters: vm + " lab.lru=1", config: optional, jobs: halves(streamsOnBoth), noCacheEvents: true,
			split: streamsApart},
		{name: "vm-apart", about: "no masks; `mixed`, whose streams start apart from the rest", sockets: 2, cores: 5, parameters: vm, config: optional, jobs: halves(mix),
			split: "vpr00,xalancbmk06,namd06=0:7ff astar06,soplex06,lucas00,equake00,lbm06=1:7ff"},
		{name: "latency", about: "a server of weight 20, and 4 programs", sockets: 1, cores: 11, config: "rules: [{unit: xalancbmk06, weight: 20}]",
			jobs:  append([]job{{program: of("xalancbmk06"), kind: "server", threads: 32, active: 1.8}}, singles("lbm06 swim00 soplex06 milc06")...),
			split: "xalancbmk06=0:3ff lbm06,swim00,soplex06,milc06=0:400"},
		{name: "polling", about: "the same, with a server that polls", sockets: 1, cores: 11, config: "rules: [{unit: xalancbmk06, weight: 20}]",
			jobs:  append([]job{{program: of("xalancbmk06"), kind: "poller", threads: 4, active: 1.5, spinIPC: 0.1}}, singles("lbm06 swim00 soplex06 milc06")...),
			split: "xalancbmk06=0:1ff lbm06,swim00,milc06=0:200 soplex06=0:400"},
	}
}
