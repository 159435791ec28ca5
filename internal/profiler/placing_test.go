package profiler

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

func TestAProbeGivesItsTargetADomain(t *testing.T) {
	m := modeltest.WithoutMasks(2)
	streams := func(id model.WorkloadID, domains ...int) model.Workload {
		return modeltest.Team(m, id, sim.Streaming("stream", ways), domains...)
	}
	light := modeltest.Team(m, 3, sim.Light("light", ways), 1, 1)
	protected := streams(3, 1)
	protected.Policy.MaxLoss = 0
	for name, c := range map[string]struct {
		others []model.Workload
		limits model.Limits
		want   [][]int // the threads of each workload in the two domains; nil: no probe
	}{
		"the streams leave":              {others: []model.Workload{streams(2, 0, 1)}, want: [][]int{{3, 0}, {0, 2}}},
		"light work makes room for them": {others: []model.Workload{streams(2, 0, 0, 0, 0, 1, 1, 1, 1), light}, want: [][]int{{3, 0}, {0, 8}, {2, 0}}},
		"none joins a protected one":     {others: []model.Workload{streams(2, 0, 1), protected}, want: [][]int{{3, 0}, {1, 1}, {0, 0}}},
		"a banned one is not pinned":     {others: []model.Workload{streams(2, 0, 1)}, limits: model.Limits{2: {PinBan: "harm"}}, want: [][]int{{3, 0}, {0, 0}}},
		"a full host is left alone":      {others: []model.Workload{streams(2, slices.Repeat([]int{0, 1}, 7)...)}},
	} {
		target := modeltest.Team(m, 1, sim.Hungry("target", ways), 0, 0, 1)
		in := Input{Snapshot: model.Snapshot{Machine: m, Workloads: append([]model.Workload{target}, c.others...)}, Limits: c.limits}
		_, pins, _ := Profiler{}.siteOf(in, []int{0, 1}, false).favour(target, nil)
		var got [][]int
		for _, w := range in.Snapshot.Workloads[:len(c.want)] {
			count := make([]int, 2)
			for _, cpus := range pins[w.ID].Threads {
				count[m.DomainOf(cpus)]++
			}
			got = append(got, count)
		}
		if !slices.EqualFunc(got, c.want, slices.Equal) || c.want == nil && len(pins) > 0 {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

// visited has the program's CPUs hold those ways. They share their data, or else each has its part of the ways.
func visited(p sim.Program, shares bool, places ...[2]float64) visits {
	var v visits
	for _, place := range places {
		held, cpus := place[0], place[1]
		if !shares {
			held /= cpus
		}
		rates, _ := modeltest.Counts(holding(p, held), 0, time.Second).Rates()
		for range leastWindows {
			v = v.with(sample{Rates: rates, ways: place[0], cpus: cpus})
		}
	}
	return v
}

func TestPlacementsGiveACurve(t *testing.T) {
	p := sim.Hungry("hungry", ways)
	w := modeltest.Workload(modeltest.WithoutMasks(2), 1, p, 0)
	if c := visited(p, true, [2]float64{2, 1}, [2]float64{2.5, 1}).curve(w, ways); c.Known() {
		t.Errorf("one size gives %+v", c)
	}
	c := visited(p, true, [2]float64{1, 1}, [2]float64{2, 1}, [2]float64{ways, 1}).curve(w, ways)
	for way := 1; way <= ways; way++ {
		if math.Abs(c.IPC[way-1]/p.IPC[way]-1) > 0.08 { // A straight line from 2 ways would be off by 10%.
			t.Errorf("with %d ways the IPC is %.2f, and the curve says %.2f", way, p.IPC[way], c.IPC[way-1])
		}
	}
	if c.Origin != model.FromPlacements || len(c.Points) != 3 {
		t.Errorf("got %+v", c)
	}
}

func TestPlacementsShowWhetherThreadsShareData(t *testing.T) {
	spread, roomy, gathered := [2]float64{1, 1}, [2]float64{5, 1}, [2]float64{ways, 4}
	for name, c := range map[string]struct {
		shares bool
		places [][2]float64
		known  bool
	}{
		"shared":                      {true, [][2]float64{spread, roomy, gathered}, true},
		"private":                     {false, [][2]float64{spread, roomy, gathered}, true},
		"either would give that much": {false, [][2]float64{spread, gathered}, false},
	} {
		sharing, known := sharingBy(visited(sim.Hungry("team", ways), c.shares, c.places...).samples())
		if known != c.known || known && (sharing == 1) != c.shares {
			t.Errorf("%s: got %v, %v", name, sharing, known)
		}
	}
}

func TestAWanderingWorkloadIsFittedOnlySoOften(t *testing.T) {
	var v visits
	fits := 0
	for i := range 1000 {
		if v = v.with(sample{ways: 1 + float64(i%37)/10, cpus: 1}); v.stale {
			fits, v.stale = fits+1, false
		}
	}
	if fits > 10 {
		t.Errorf("%d fits", fits)
	}
}

// Every placement of four workloads on two domains is seen. The first needs cache, and only the second takes much.
func TestPressuresAreInferredFromSpeeds(t *testing.T) {
	for name, c := range map[string]struct {
		slope     float64
		sensitive bool
	}{"a true topology": {0.5, true}, "a false one": {0, false}} {
		s, pressure := model.Snapshot{Machine: modeltest.WithoutMasks(2)}, []float64{1, 6, 0.1, 0.1}
		for i := range pressure {
			s.Workloads = append(s.Workloads, modeltest.Workload(s.Machine, model.WorkloadID(i+1), sim.Light("any", ways), 0))
		}
		var seen layouts
		for placement := range 8 {
			window, beside := model.Window{Length: time.Second, Of: map[model.WorkloadID]model.Activity{}}, 0.0
			for i := len(pressure) - 1; i >= 0; i-- {
				domain, ipc := placement<<1>>i&1, 1.0
				if domain == 0 {
					beside += pressure[i]
				}
				if i == 0 {
					ipc = math.Exp(-c.slope * hunger(pressure[0]/beside))
				}
				a := model.Activity{Counts: modeltest.Counts(sim.Program{IPC: []float64{ipc}, MPKI: []float64{0}}, 0, time.Second), ByDomain: make([]host.Counts, 2)}
				a.ByDomain[domain] = a.Counts
				window.Of[model.WorkloadID(i+1)] = a
			}
			seen = seen.with(s, window)
		}
		p := Profiler{Store: listStore{}, layouts: seen, cache: cacheShape{ways, modeltest.WayBytes}}
		s.Machine.CacheEvents = false
		p = p.Reviewed(Input{Snapshot: s, Settings: config.Default(), Enforcing: true})
		curves, found := p.Curves(s), p.layouts.pressures
		if curves[1].Sensitive() != c.sensitive || curves[2].Sensitive() || !curves[1].MissesInferred || c.sensitive && found[2] < 4*max(found[3], found[4]) {
			t.Errorf("%s: the pressures are %v, and the first curve is %v", name, found, curves[1].IPC)
		}
	}
}

func TestWithoutEventsThoseThatSufferAreGivenPlentyAfterTheShuffles(t *testing.T) {
	const sufferer, stream, light = 1, 2, 3
	m := modeltest.WithoutMasks(2)
	m.CacheEvents = false
	rising, level := model.Curve{IPC: []float64{1, 2}}, model.Curve{IPC: []float64{2, 2}}
	funded := func(int) bool { return true }
	for name, c := range map[string]struct {
		streamsIn []int
		shuffles  []bool // of each probe
	}{
		"some neighbour must stay":        {[]int{0, 0, 0, 1, 1, 1, 1, 1}, []bool{true, true, true, false}},
		"a shuffle has given it a domain": {[]int{0, 1}, []bool{true, true, true}},
	} {
		in := Input{Now: time.Unix(1000, 0), Snapshot: model.Snapshot{Machine: m}, Settings: config.Default(), Enforcing: true}
		in.Snapshot.Workloads = []model.Workload{
			modeltest.Team(m, sufferer, sim.Hungry("sufferer", ways), 0),
			modeltest.Team(m, stream, sim.Streaming("stream", ways), c.streamsIn...),
			modeltest.Team(m, light, sim.Light("light", ways), 1, 1),
		}
		p := Profiler{
			records: map[model.WorkloadID]record{sufferer: {base: rising}, stream: {base: level}, light: {base: level}},
			layouts: layouts{pressures: map[model.WorkloadID]float64{sufferer: 1, stream: 1.1, light: 1}},
		}
		var shuffles []bool
		var last placing // of the sufferer
		for round := p.Round(in, funded); !round.Over() && len(shuffles) < 10; {
			if slices.Contains(round.placing.targets, sufferer) {
				last = round.placing
			}
			shuffles = append(shuffles, round.placing.shuffles)
			round.placing.windows = manyWindows
			p, round, _ = p.Probed(in, round, model.Window{Length: time.Second}, funded)
		}
		if !slices.Equal(shuffles, c.shuffles) {
			t.Errorf("%s: the probes shuffle %v, want %v", name, shuffles, c.shuffles)
		}
		pinned := last.pins[stream].Threads
		if len(pinned) != len(c.streamsIn) {
			t.Errorf("%s: %d threads of the stream are pinned, want %d", name, len(pinned), len(c.streamsIn))
		}
		for _, cpus := range pinned {
			if m.DomainOf(cpus) == 0 {
				t.Errorf("%s: the neighbour that presses hardest is left beside the sufferer: %v", name, last.pins)
			}
		}
	}
}
