package plan

import (
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

// withoutMasks has two domains, and a team with the ID 1 whose threads share their data and run in those.
func withoutMasks(t *testing.T, team ...int) *scene {
	s := newScene(t, 2)
	s.Snapshot.Machine = modeltest.WithoutMasks(2)
	*s.add(sim.Hungry("team", ways), 0) = modeltest.Team(s.Snapshot.Machine, 1, sim.Hungry("team", ways), team...)
	curve := s.Curves[1]
	curve.Sharing = 1
	s.Curves[1] = curve
	return s
}

// domainOf is that of the workload's whole pin, or NoDomain.
func (s *scene) domainOf(id model.WorkloadID) int {
	for i, d := range s.Snapshot.Machine.Domains {
		if s.plan.Grants.Of[id].Pin.Union() == d.CPUs {
			return i
		}
	}
	return model.NoDomain
}

func TestWithoutMasksATeamIsGatheredAwayFromStreams(t *testing.T) {
	for name, change := range map[string]func(s *scene){
		"threads that stream": func(*scene) {},
		"a pool that streams": func(s *scene) { s.Snapshot.Workloads[1].Steady = false },
		"a guessed curve": func(s *scene) {
			curve := s.Curves[1]
			curve.Measured = false
			s.Curves[1] = curve
		},
	} {
		s := withoutMasks(t, 0, 0, 1, 1)
		s.add(sim.Streaming("a", ways), 0)
		s.add(sim.Streaming("b", ways), 1)
		change(s)
		p := s.next(0, true)
		team := s.domainOf(1)
		if !p.Wanted() || !p.PinsOnly || team == model.NoDomain || s.domainOf(2) != 1-team || s.domainOf(3) != 1-team || s.ways(2) != ways {
			t.Errorf("%s: got %+v", name, p.Plan)
		}
	}
}

func TestWithoutMasksAPlanWithoutPinsIsNotWanted(t *testing.T) {
	s := withoutMasks(t, 0, 0)
	s.add(sim.Streaming("stream", ways), 1).Home = []float64{1, 0}
	s.Limits[1], s.Limits[2] = model.Limit{PinBan: "banned"}, model.Limit{PinBan: "banned"}
	if p := s.next(0, true); p.Wanted() || p.Gain <= 0 {
		t.Errorf("got %+v", p.Plan)
	}
}

func TestWithoutMasksAnArrivalIsPlacedWithoutASearch(t *testing.T) {
	for name, c := range map[string]struct {
		program sim.Program
		domain  int
	}{
		"a stream leaves the team's domain": {sim.Streaming("new", ways), 1},
		"a light job gets no pin":           {sim.Light("new", ways), model.NoDomain},
	} {
		s := withoutMasks(t, 0, 0)
		before := s.next(0, true)
		s.add(c.program, 0).Began = s.Now
		p := s.next(time.Second, false)
		if s.domainOf(2) != c.domain || p.Wanted() != (c.domain == 1) || p.Searches != before.Searches {
			t.Errorf("%s: got %+v", name, p.Plan)
		}
	}
}

func TestWhatCacheAwareSchedulingHasGatheredGetsNoPin(t *testing.T) {
	for _, cacheAware := range []bool{false, true} {
		s := withoutMasks(t, 0, 0, 0)
		s.add(sim.Streaming("a", ways), 0)
		s.add(sim.Streaming("b", ways), 1)
		s.add(sim.Streaming("c", ways), 1)
		s.Snapshot.Machine.CacheAwareScheduler = cacheAware
		if p := s.next(0, true); !p.Wanted() || slices.Contains(p.Grants.Pinned(), 1) == cacheAware || s.domainOf(2) != 1 {
			t.Errorf("cache-aware %v: got %+v", cacheAware, p.Grants)
		}
	}
}
