package plan

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

const ways = modeltest.Ways

// scene is an input that a test changes from one plan to the next.
type scene struct {
	t *testing.T
	Input
	plan Plan
}

func newScene(t *testing.T, domains int) *scene {
	return &scene{t: t, Input: Input{
		Now: modeltest.At(0), Snapshot: model.Snapshot{Machine: modeltest.Machine(domains)}, Curves: model.Curves{}, Limits: model.Limits{},
		Settings: config.Default(), CacheEvents: true,
	}}
}

func (s *scene) add(p sim.Program, domain int) *model.Workload {
	id := model.WorkloadID(len(s.Curves) + 1)
	s.Curves[id] = modeltest.Curve(p)
	s.Snapshot.Workloads = append(slices.Clone(s.Snapshot.Workloads), modeltest.Workload(s.Snapshot.Machine, id, p, domain))
	return &s.Snapshot.Workloads[len(s.Snapshot.Workloads)-1]
}

func (s *scene) next(after time.Duration, maySearch bool) Plan {
	s.t.Helper()
	s.Now = s.Now.Add(after)
	var err error
	if s.plan, err = s.plan.Next(s.Input, maySearch); err != nil {
		s.t.Fatal(err)
	}
	return s.plan
}

func (s *scene) ways(id model.WorkloadID) int {
	return s.plan.Grants.Mask(s.Snapshot.Machine, id, 0).Count()
}

// settled has a plan for a hungry workload and a stream, with the IDs 1 and 2.
func settled(t *testing.T) *scene {
	s := newScene(t, 1)
	s.add(sim.Hungry("hungry", ways), 0)
	s.add(sim.Streaming("stream", ways), 0)
	if !s.next(0, true).Wanted() || s.ways(1) != 10 {
		t.Fatalf("got %+v", s.plan.Plan)
	}
	return s
}

func TestAnArrivalGetsAPlaceAndChangesNobodysMask(t *testing.T) {
	for name, c := range map[string]struct {
		program sim.Program
		ways    int
		granted bool
	}{
		"a stream joins the common class":        {sim.Streaming("new", ways), 1, true},
		"a light job stays in the default group": {sim.Light("new", ways), ways, false},
		"a hungry job is not squeezed":           {sim.Hungry("new", ways), ways, true},
	} {
		s := settled(t)
		was := s.plan
		s.add(c.program, 0).Began = s.Now
		next := s.next(time.Second, false)
		_, granted := next.Grants.Of[3]
		if s.ways(3) != c.ways || granted != c.granted || next.Searches != was.Searches || next.Edition == was.Edition || s.ways(1) != 10 || s.ways(2) != 1 {
			t.Errorf("%s: got %+v", name, next.Grants)
		}
		if _, kept := was.Outlook[3]; kept || len(was.Grants.Of) != 2 {
			t.Errorf("%s: the earlier plan has changed", name)
		}
	}
}

func TestAnArrivalStaysOutOfGuaranteedWays(t *testing.T) {
	s := newScene(t, 1)
	s.add(sim.Streaming("guaranteed", ways), 0).Policy.MinWays = 4
	s.add(sim.Hungry("hungry", ways), 0)
	s.next(0, true)
	for _, p := range []sim.Program{sim.Streaming("stream", ways), sim.Light("light", ways), sim.Cliff("cliff", ways)} {
		id := s.add(p, 0).ID
		plan, m := s.next(time.Second, false), s.Snapshot.Machine
		if !plan.Binding || plan.Outlook[1].With.Ways < 3.9 || plan.Grants.Mask(m, id, 0)&plan.Grants.Mask(m, 1, 0) != 0 {
			t.Errorf("with %s: %+v", p.Name, plan.Grants)
		}
	}
}

func TestWhenASearchComes(t *testing.T) {
	for name, c := range map[string]struct {
		change   func(*scene)
		after    time.Duration
		allowed  bool
		searches bool
	}{
		"nothing has changed":       {func(*scene) {}, time.Hour, true, false},
		"a stream has just come":    {func(s *scene) { s.add(sim.Streaming("new", ways), 0) }, 2 * time.Second, true, false},
		"a stream came a while ago": {func(s *scene) { s.add(sim.Streaming("new", ways), 0) }, 10 * time.Second, true, true},
		"a hungry job has come":     {func(s *scene) { s.add(sim.Cliff("new", ways), 0) }, 2 * time.Second, true, true},
		"but an experiment runs":    {func(s *scene) { s.add(sim.Cliff("new", ways), 0) }, 2 * time.Second, false, false},
		"a floor is set":            {func(s *scene) { s.Limits[2] = model.Limit{Floor: 3} }, time.Millisecond, false, true},
		"a guarantee has come":      {func(s *scene) { s.add(sim.Light("new", ways), 0).Policy.MinWays = 2 }, time.Millisecond, false, true},
		"a class is gone":           {func(s *scene) { s.Snapshot.Machine.Classes-- }, time.Millisecond, false, true},
		"the squeezed needs cache":  {func(s *scene) { s.Curves[2] = modeltest.Curve(sim.Hungry("", ways)) }, time.Millisecond, false, true},
	} {
		s := settled(t)
		c.change(s)
		if searched := s.next(c.after, c.allowed).dividing.at.Equal(s.Now); searched != c.searches {
			t.Errorf("%s: searched: %v", name, searched)
		}
	}
}

func TestSearchesKeepTheirPaceHoweverOftenTheStakesChange(t *testing.T) {
	const length = 300
	s := newScene(t, 2)
	for i := range 8 {
		s.add([]sim.Program{sim.Hungry("hungry", ways), sim.Streaming("stream", ways)}[i/2%2], i%2)
	}
	lasting, divided, placed := s.Snapshot.Workloads, 0, 0
	for range length {
		s.Snapshot.Workloads = lasting
		s.add(sim.Cliff("passing", ways), 0).Began = s.Now
		p := s.next(time.Second, true)
		if p.dividing.at.Equal(s.Now) {
			divided++
		}
		if p.placing.at.Equal(s.Now) {
			placed++
		}
	}
	// Nine workloads earn rests of 6.3 s and 126 s, and four searches may come early.
	if divided < 40 || divided > 60 || placed < 4 || placed > 7 {
		t.Errorf("in %d s the ways were divided %d times, and the threads placed %d times", length, divided, placed)
	}
}

func TestAMeasurementGetsItsPlacementAfterTheEarlySearchesAreSpent(t *testing.T) {
	s := newScene(t, 2)
	s.add(sim.Streaming("stream", ways), 0)
	s.add(sim.Streaming("changing", ways), 0)
	for i := range 8 {
		s.Curves[2] = modeltest.Curve([]sim.Program{sim.Cliff("", ways), sim.Hungry("", ways)}[i%2])
		s.next(time.Second, true)
	}
	s.Curves[2] = modeltest.Curve(sim.Shaped("", ways, 0.6, 25, 30, func(share float64) float64 { return 1 - share }))
	if !s.next(4*time.Second, true).placing.at.Equal(s.Now) {
		t.Errorf("the threads were last placed %v ago", s.Now.Sub(s.plan.placing.at))
	}
}

func TestAPlanIsLiftedAndReturnsWithItsStream(t *testing.T) {
	s := settled(t)
	s.Snapshot.Workloads = s.Snapshot.Workloads[:1]
	if s.next(time.Second, true).Wanted() {
		t.Errorf("alone it has %+v", s.plan.Plan)
	}
	s.next(time.Minute, true)
	id := s.add(sim.Streaming("new", ways), 0).ID
	if !s.next(time.Millisecond, false).Wanted() || s.ways(id) != 1 || s.plan.Gain < 0.1 {
		t.Errorf("with a new stream it has %+v", s.plan.Plan)
	}
}

func TestFloorsAndGuarantees(t *testing.T) {
	for name, c := range map[string]struct {
		floor, minWays int // of the stream, and of the hungry workload
		curve          bool
		wanted         bool
		least          [2]int
	}{
		"a floor is kept":                {3, 0, true, true, [2]int{8, 3}},
		"one that leaves nothing to win": {10, 0, true, false, [2]int{}},
		"a rule comes before a floor":    {6, 8, true, true, [2]int{8, 1}},
		"a guarantee needs no curve":     {0, 4, false, true, [2]int{4, 1}},
	} {
		s := settled(t)
		s.Limits[2], s.Snapshot.Workloads[0].Policy.MinWays = model.Limit{Floor: float64(c.floor)}, c.minWays
		if !c.curve {
			delete(s.Curves, 1)
		}
		if s.next(time.Second, true).Wanted() != c.wanted || s.ways(1) < c.least[0] || s.ways(2) < c.least[1] || s.plan.Binding != (c.minWays > 0) {
			t.Errorf("%s: got %+v", name, s.plan.Plan)
		}
	}
}

func TestABannedPinIsLiftedAtOnce(t *testing.T) {
	s := newScene(t, 2)
	s.add(sim.Hungry("a", ways), 0)
	s.add(sim.Hungry("b", ways), 0)
	pinned := s.next(0, true).Grants.Pinned()
	for _, id := range pinned {
		s.Limits[id] = model.Limit{PinBan: "it waited"}
	}
	if next := s.next(time.Millisecond, false); len(pinned) != 2 || len(next.Grants.Pinned()) > 0 || next.Outlook[1].Unpinned != "it waited" {
		t.Errorf("%v were pinned, and then %+v", pinned, next.Plan)
	}
}

func TestUnderSchedExtOnlyAPinThatIsAskedForIsSet(t *testing.T) {
	for pin, pinned := range map[string]int{config.PinAuto: 0, config.PinDomain: 2} {
		s := newScene(t, 2)
		s.Snapshot.Machine.SchedExt = "lavd"
		s.add(sim.Hungry("a", ways), 0).Policy.Pin = pin
		s.add(sim.Hungry("b", ways), 0).Policy.Pin = pin
		if next := s.next(0, true); len(next.Grants.Pinned()) != pinned {
			t.Errorf("pin: %s gives %+v", pin, next.Plan)
		}
	}
}

func TestChangesNameWhoGetsWhat(t *testing.T) {
	s := settled(t)
	s.add(sim.Light("new", ways), 0)
	type masks = map[model.WorkloadID]cbm.Mask
	for want, next := range map[string]masks{
		"": {1: 0x7fe, 2: 0x1, 3: 0x1},
		"hungry: 9 ways (was 10); new: 1 way (was 11)":      {1: 0x7fc, 2: 0x1, 3: 0x2},
		"hungry: 9 ways (was 10); stream: 2 ways (was 1)":   {1: 0x7fc, 2: 0x3},
		"hungry: 11 ways (was 10); stream: 11 ways (was 1)": nil,
		"stream: moved to ways 0x2":                         {1: 0x7fe, 2: 0x2},
	} {
		var texts []string
		for _, c := range Changes(s.Snapshot, modeltest.Grants(s.Snapshot, masks{1: 0x7fe, 2: 0x1}), modeltest.Grants(s.Snapshot, next)) {
			texts = append(texts, c.Text)
		}
		if got := strings.Join(texts, "; "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestThreadsOfDifferentSubNUMANodesAreNoRivals(t *testing.T) {
	for streamCPU, rivals := range map[int]bool{2: true, 5: false} {
		s := newScene(t, 1)
		d := &s.Snapshot.Machine.Domains[0]
		d.Slices, d.SliceCPUs = 2, []cpuset.Set{cpuset.Of(0, 1, 2, 3), cpuset.Of(4, 5, 6, 7)}
		s.add(sim.Hungry("hungry", ways), 0)
		s.add(sim.Streaming("stream", ways), 0).Busy[0].CPU = streamCPU
		if plan := s.next(0, true); plan.Wanted() != rivals || (plan.Gain > 0.1) != rivals {
			t.Errorf("with the stream on CPU %d the plan promises %.3f", streamCPU, plan.Gain)
		}
	}
}

func TestAHungryWorkloadGoesToTheLargerCache(t *testing.T) {
	s := newScene(t, 2)
	s.Snapshot.Machine.Domains[0].WayBytes /= 3
	s.add(sim.Hungry("hungry", ways), 0)
	s.add(sim.Streaming("stream", ways), 1)
	plan := s.next(0, true)
	if pin := plan.Grants.Of[1].Pin.Union(); pin != s.Snapshot.Machine.Domains[1].CPUs || plan.Gain < 0.05 {
		t.Errorf("it is pinned to %v, for a gain of %.3f", pin, plan.Gain)
	}
}

func TestThePredictionFollowsTheHomes(t *testing.T) {
	s := newScene(t, 2)
	s.add(sim.Hungry("hungry", ways), 0)
	s.add(sim.Streaming("stream", ways), 0)
	was := s.next(0, true)
	s.Snapshot.Workloads = slices.Clone(s.Snapshot.Workloads)
	s.Snapshot.Workloads[1].Home = []float64{0, 1}
	if next := s.next(time.Second, false); was.Outlook[1].Without.Speed > 0.9 || next.Outlook[1].Without.Speed < 0.99 {
		t.Errorf("on the host left alone, got %+v beside the stream and %+v without it", was.Outlook[1].Without, next.Outlook[1].Without)
	}
}

func TestAnUnwantedPlanSaysWhy(t *testing.T) {
	for want, p := range map[string]Plan{
		"too little is left to win":                    {Plan: model.Plan{Outlook: map[model.WorkloadID]model.Outlook{}, Sound: true}},
		"a workload could lose more than its max_loss": {Plan: model.Plan{Outlook: map[model.WorkloadID]model.Outlook{}, Gain: 0.4}},
	} {
		if got := p.WhyUnwanted(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAChangeNamesItsDomainUnlessItIsMadeInAll(t *testing.T) {
	s := newScene(t, 2)
	s.add(sim.Streaming("stream", ways), 0)
	for want, masks := range map[string][]host.Share{
		"stream: 1 way (was 11)": {{Mask: 0x1}, {Mask: 0x1}},
		"stream: 1 way (was 11) in domain 0, 2 ways (was 11) in domain 1": {{Mask: 0x1}, {Mask: 0x3}},
	} {
		next := model.Grants{Of: map[model.WorkloadID]model.Grant{1: {Spread: []float64{1, 1}, Shares: masks}}}
		if got := Changes(s.Snapshot, model.Grants{}, next); len(got) != 1 || got[0].Text != want {
			t.Errorf("got %v, want %q", got, want)
		}
	}
}
