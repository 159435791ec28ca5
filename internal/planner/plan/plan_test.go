package plan

import (
	"testing"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

const ways = 11

// planFor plans for one steady thread of each program, on the given CPUs of domains with four each.
func planFor(t *testing.T, domains []host.Domain, programs map[int]sim.Program) (*Plan, map[int]*observe.Workload) {
	t.Helper()
	s := observe.Snapshot{Machine: host.Machine{Ways: ways, WayBytes: 2 << 20, MinBits: 1, Classes: 7}}
	for i, d := range domains {
		d.ID, d.Ways = i, cbm.Run(0, ways)
		for cpu := 4 * i; cpu < 4*i+4; cpu++ {
			d.CPUs, d.Cores = d.CPUs.Or(cpuset.Of(cpu)), append(d.Cores, cpuset.Of(cpu))
		}
		s.Machine.Domains = append(s.Machine.Domains, d)
	}
	curves, byCPU := profiler.Curves{}, map[int]*observe.Workload{}
	for cpu, p := range programs {
		spread := make([]float64, len(domains))
		spread[cpu/4] = 1
		w := &observe.Workload{
			ID: cpu, Name: p.Name, Listed: true, Steady: true, Demand: 1, Spread: spread, Home: spread, Allowed: cpuset.All(),
			Policy: config.Default().PolicyFor(host.Thread{}), Busy: []*observe.Thread{{CPU: cpu, Domain: cpu / 4, Demand: 1, Allowed: cpuset.All()}},
		}
		s.Listed, curves[w], byCPU[cpu] = append(s.Listed, w), &profiler.Profile{IPC: p.IPC[1:], MPKI: p.MPKI[1:], Measured: true}, w
	}
	plan, err := New(config.Default()).Update(s, curves)
	if err != nil {
		t.Fatal(err)
	}
	return plan, byCPU
}

func TestThreadsOfDifferentSubNUMANodesAreNoRivals(t *testing.T) {
	clustered := []host.Domain{{Slices: 2, SliceCPUs: []cpuset.Set{cpuset.Of(0, 1), cpuset.Of(2, 3)}}}
	for streamCPU, rivals := range map[int]bool{1: true, 2: false} {
		plan, _ := planFor(t, clustered, map[int]sim.Program{0: sim.Hungry("hungry", ways), streamCPU: sim.Streaming("stream", ways)})
		if plan.Wanted() != rivals || (plan.Gain > 0.1) != rivals {
			t.Errorf("with the stream on CPU %d the plan promises %.3f", streamCPU, plan.Gain)
		}
	}
}

func TestAHungryWorkloadGoesToTheLargerCache(t *testing.T) {
	plan, byCPU := planFor(t, []host.Domain{{WayBytes: 2 << 20 / 3}, {WayBytes: 2 << 20}}, map[int]sim.Program{
		0: sim.Hungry("hungry", ways), 4: sim.Streaming("stream", ways),
	})
	if g := plan.Grants.Of[byCPU[0]]; g.Pin.Union() != cpuset.Of(4, 5, 6, 7) || plan.Gain < 0.05 {
		t.Errorf("it is pinned to %v, for a gain of %.3f", g.Pin.Union(), plan.Gain)
	}
}
