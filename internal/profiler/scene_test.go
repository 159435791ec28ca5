package profiler

import (
	"maps"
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

// scene feeds a profiler with the windows of programs that share one cache, and that fill it at once.
type scene struct {
	t *testing.T
	Input
	Profiler
	programs map[model.WorkloadID]sim.Program
	traffic  float64 // what the monitor sees for each byte that the event counts; 0: there is no monitor
	moved    float64
}

// newScene has the programs run under the IDs from 1, for a tick.
func newScene(t *testing.T, programs ...sim.Program) *scene {
	s := &scene{t: t, Profiler: Profiler{Store: listStore{}}, programs: map[model.WorkloadID]sim.Program{}, Input: Input{
		Now: modeltest.At(0), Snapshot: model.Snapshot{Machine: modeltest.Machine(1)}, Settings: config.Default(), Enforcing: true,
	}}
	for _, p := range programs {
		s.add(p)
	}
	s.tick(1)
	return s
}

// listStore finds every curve that it has been given for a command.
type listStore map[string][]Saved

func (l listStore) With(who Identity, _ int64, curve model.Curve) Store {
	next := listStore{}
	maps.Copy(next, l)
	next[who.Names[0]] = append([]Saved{{Curve: curve}}, l[who.Names[0]]...)
	return next
}

func (l listStore) Find(who Identity, _ int, _ int64) []Saved { return l[who.Names[0]] }

func (s *scene) add(p sim.Program) *model.Workload {
	id := model.WorkloadID(len(s.programs) + 1)
	s.programs[id] = p
	s.Snapshot.Workloads = append(slices.Clone(s.Snapshot.Workloads), modeltest.Workload(s.Snapshot.Machine, id, p, 0))
	return &s.Snapshot.Workloads[len(s.Snapshot.Workloads)-1]
}

// holding is a program that does at any size what p does with that many ways.
func holding(p sim.Program, ways float64) sim.Program {
	low := min(int(ways), len(p.IPC)-2)
	between := func(curve []float64) []float64 {
		return []float64{curve[low] + (curve[low+1]-curve[low])*(ways-float64(low))}
	}
	return sim.Program{APKI: p.APKI, IPC: between(p.IPC), MPKI: between(p.MPKI)}
}

func (s *scene) window(grants model.Grants, length time.Duration) model.Window {
	s.Now = s.Now.Add(length)
	w := model.Window{End: s.Now, Length: length, Under: grants, Of: map[model.WorkloadID]model.Activity{}}
	held := map[model.WorkloadID]float64{}
	for range 60 {
		for id, p := range s.programs {
			w.Of[id] = modeltest.Activity(holding(p, held[id]), 0, length)
		}
		for id, ways := range w.Occupancy(s.Snapshot, 0, true) {
			held[id] += (ways - held[id]) / 4
		}
	}
	return w
}

// tick lets that many intervals pass under the plan.
func (s *scene) tick(count int) {
	for range count {
		w := s.window(s.Plan.Grants, s.Settings.Interval)
		s.Snapshot.Workloads = slices.Clone(s.Snapshot.Workloads)
		for i := range s.Snapshot.Workloads {
			own := &s.Snapshot.Workloads[i]
			own.Rates, own.HasRates = w.Of[own.ID].Rates()
			own.Fetch = []float64{w.Of[own.ID].Fetched()}
		}
		s.Profiler = s.Learned(s.Input, w).Reviewed(s.Input)
	}
}

func funded(int) bool { return true }

// probe runs the round that is due, and returns the workloads that it squeezed.
func (s *scene) probe() (targets []model.WorkloadID) {
	for round := s.Round(s.Input, funded); !round.Over(); {
		request := s.Request(s.Input, round)
		w, target := s.window(request.Grants, request.Length), request.Monitors[0]
		if s.traffic > 0 {
			s.moved += s.traffic * w.Of[target.Workload].Fetched()
			w.Monitors.Of = map[model.Part]model.Monitor{target: {Usage: host.Usage{Occupancy: -1, Traffic: uint64(s.moved)}, At: s.Now, Alone: true}}
		}
		s.Profiler, round, _ = s.Probed(s.Input, round, w, funded)
		targets = slices.Compact(append(targets, target.Workload))
	}
	s.tick(1)
	return targets
}

func (s *scene) curve(id model.WorkloadID) model.Curve { return s.Curves(s.Snapshot)[id] }

// wantTrueCurve compares the shapes, from two ways up.
func (s *scene) wantTrueCurve(id model.WorkloadID, tolerance float64) {
	s.t.Helper()
	p, c := s.programs[id], s.curve(id)
	for way := 2; way <= ways; way++ {
		if got, want := c.IPC[way-1]/c.Top(), p.IPC[way]/p.IPC[ways]; math.Abs(got-want) > tolerance {
			s.t.Errorf("%s runs at %.3f with %d ways, and its curve says %.3f", p.Name, want, way, got)
		}
	}
}
