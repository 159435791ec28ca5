package profiler

import (
	"maps"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

type (
	ids   = []model.WorkloadID
	masks = map[model.WorkloadID]cbm.Mask
)

func hungry() sim.Program { return sim.Hungry("hungry", ways) }
func stream() sim.Program { return sim.Streaming("stream", ways) }

// swept has measured the program, under the ID 1, and a stream.
func swept(t *testing.T, p sim.Program) *scene {
	s := newScene(t, p, stream())
	if targets := s.probe(); len(targets) != 2 {
		t.Fatalf("the first round is of %v", targets)
	}
	return s
}

func TestARoundMeasuresWhatUsesTheCache(t *testing.T) {
	s := newScene(t, hungry(), sim.Cliff("cliff", ways), stream(), sim.Light("light", ways))
	for id := range s.programs {
		if c := s.curve(id); !c.Known() || c.Measured {
			t.Errorf("%d begins with %+v, want an estimate", id, c)
		}
	}
	if targets := s.probe(); !slices.Equal(slices.Sorted(slices.Values(targets)), ids{1, 2, 3}) {
		t.Errorf("the round is of %v", targets)
	}
	for id := range s.programs {
		s.wantTrueCurve(id, 0.06)
	}
	if s.tick(600); !s.Round(s.Input, funded).Over() {
		t.Error("steady programs are swept again")
	}
}

func TestNoRoundBeginsWithout(t *testing.T) {
	for name, change := range map[string]func(*scene) Funded{
		"a budget": func(*scene) Funded { return func(int) bool { return false } },
		"settled rates": func(s *scene) Funded {
			s.Snapshot.Workloads[0].Ticks, s.Snapshot.Workloads[1].Ticks = 1, 1
			return funded
		},
		"a neighbour that evicts, or a monitor": func(s *scene) Funded {
			s.programs[2], s.Snapshot.Machine.Occupancy = sim.Light("light", ways), false
			s.tick(1)
			return funded
		},
	} {
		s := newScene(t, hungry(), stream())
		if budget := change(s); !s.Round(s.Input, budget).Over() {
			t.Errorf("a round begins without %s", name)
		}
	}
}

func TestBesideQuietNeighboursOneSweepShowsThatLostWaysDoNotDrain(t *testing.T) {
	s := newScene(t, hungry(), sim.Light("light", ways))
	s.Snapshot.Machine.Occupancy = true
	if targets := s.probe(); !slices.Equal(targets, ids{1}) || s.curve(1).Measured {
		t.Errorf("the round is of %v, and gives %+v", targets, s.curve(1))
	}
	if s.tick(600); !s.Round(s.Input, funded).Over() {
		t.Error("it is tried again")
	}
}

func TestASweepMustBeWorthWhatThePlanLosesMeanwhile(t *testing.T) {
	for name, c := range map[string]struct {
		program  sim.Program
		age      time.Duration
		winnings float64
		swept    bool
	}{
		"a passing stream":        {stream(), 10 * time.Second, 0.5, false},
		"a stream that stays":     {stream(), 5 * time.Minute, 0.5, true},
		"no plan is lifted":       {stream(), 10 * time.Second, 0, true},
		"a job that needs cache":  {hungry(), 20 * time.Second, 0.5, true},
		"one that has just begun": {hungry(), 2 * time.Second, 0.5, false},
	} {
		s := swept(t, hungry())
		s.Plan.Grants = modeltest.Grants(s.Snapshot, masks{1: 0x7ff})
		s.Plan.Outlook = map[model.WorkloadID]model.Outlook{1: {Weight: 1}}
		o := s.Plan.Outlook[1]
		o.With.Speed = c.winnings
		s.Plan.Outlook[1] = o
		c.program.Name = "new"
		s.add(c.program).Began = s.Now.Add(2*time.Second - c.age)
		s.tick(1)
		s.Plan.Grants = modeltest.Grants(s.Snapshot, masks{1: 0x7fe, 2: 0x1, 3: 0x1})
		s.tick(1)
		if got := slices.Contains(s.probe(), 3); got != c.swept {
			t.Errorf("%s: swept: %v", name, got)
		}
	}
}

func TestANewJobIsTakenToStreamUntilTheCommonClassShowsOtherwise(t *testing.T) {
	for _, p := range []sim.Program{stream(), hungry()} {
		s := swept(t, hungry())
		sensitive := p.Name == "hungry"
		p.Name = "new"
		s.add(p).Began = s.Now
		if s.tick(1); s.curve(3).Sensitive() {
			t.Errorf("after one sighting the curve is %v", s.curve(3).IPC)
		}
		s.Plan.Grants = modeltest.Grants(s.Snapshot, masks{1: 0x7fe, 2: 0x1, 3: 0x1})
		s.tick(1)
		s.Plan.Grants = model.Grants{}
		s.tick(1)
		if s.curve(3).Sensitive() != sensitive {
			t.Errorf("sensitive: %v, but the curve is %v", sensitive, s.curve(3).IPC)
		}
	}
}

func TestLiveWindowsQuestionAMeasuredCurve(t *testing.T) {
	slower := hungry()
	for way := range slower.IPC {
		slower.IPC[way] /= 2
	}
	for name, c := range map[string]struct {
		was, now sim.Program
		windows  int
		again    bool
	}{
		"nothing has changed":    {hungry(), hungry(), 30, false},
		"two odd windows":        {hungry(), stream(), 2, false},
		"its misses are others":  {hungry(), stream(), 30, true},
		"only its speed is":      {hungry(), slower, 30, true},
		"a flat curve was wrong": {stream(), hungry(), 30, true},
	} {
		s := swept(t, c.was)
		s.Plan.Grants = modeltest.Grants(s.Snapshot, masks{1: 0x7fe, 2: 0x1})
		s.tick(30)
		s.programs[1] = c.now
		s.tick(c.windows)
		if !c.again {
			s.programs[1] = c.was
			s.tick(2)
		}
		if got := slices.Contains(s.probe(), 1); got != c.again {
			t.Errorf("%s: swept again: %v", name, got)
		}
		s.wantTrueCurve(1, 0.06)
	}
}

func TestFewerMissesThanACurveEverHasContradictIt(t *testing.T) {
	cutShort := modeltest.Curve(hungry())
	for way := 2; way < ways; way++ {
		cutShort.IPC[way], cutShort.MPKI[way] = cutShort.IPC[1], cutShort.MPKI[1]
	}
	rates, _ := modeltest.Counts(hungry(), 9, time.Second).Rates()
	for roomier, contradicted := range map[bool]bool{false: true, true: false} {
		if got := misfitOf(cutShort, rates, 4, roomier).shape; got != contradicted {
			t.Errorf("with fewer CPUs: %v; contradicted: %v", roomier, got)
		}
	}
}

func TestComparisonsCorrectTheCostOfAMiss(t *testing.T) {
	s := swept(t, hungry())
	base := s.records[1].base
	for i := range base.Points {
		base.Points[i].Error = 0.1
	}
	s.programs[1] = sim.Shaped("hungry", ways, 0.85, 14, 36, func(share float64) float64 { return 0.04 + 0.9*math.Exp(-4*share) })
	before := s.curve(1).Sensitivity()
	for range 20 {
		for _, side := range []masks{{1: 0x7fe, 2: 0x1}, {1: 0x7ff, 2: 0x7ff}} {
			s.Plan.Grants = modeltest.Grants(s.Snapshot, side)
			s.tick(1)
		}
	}
	truth := modeltest.Curve(s.programs[1]).Sensitivity()
	if got := s.curve(1).Sensitivity(); math.Abs(got-truth) > math.Abs(before-truth)/2 {
		t.Errorf("the sensitivity went from %.3f to %.3f, and is truly %.3f", before, got, truth)
	}
}

func TestASavedCurveIsTakenOnlyIfTheCountersBearItOut(t *testing.T) {
	for name, c := range map[string]struct {
		saved  sim.Program
		dryRun bool
		origin string
	}{
		"the same program":         {hungry(), false, model.FromSaved},
		"another under its name":   {stream(), false, model.FromMissRates},
		"a dry run shows no other": {stream(), true, model.FromMissRates},
	} {
		s := newScene(t, stream())
		s.Settings.DryRun = c.dryRun
		s.Store = listStore{"hungry": {{Curve: modeltest.Curve(c.saved)}}}
		s.add(hungry())
		if s.tick(2); s.curve(2).Origin != c.origin {
			t.Errorf("%s: the origin is %q", name, s.curve(2).Origin)
		}
	}
}

// A lookup that is laxer than the live check takes a contradicted curve again and again, so that no sweep comes.
func TestAUnitsCurveExcusesFewerMissesOnlyWithFewerCPUs(t *testing.T) {
	for name, c := range map[string]struct {
		measuredOn, demand float64
		taken              bool
	}{
		"one CPU":                      {1, 1, false},
		"one CPU, measured with noise": {1.004, 1, false},
		"as many CPUs as then":         {2, 2, false},
		"fewer CPUs than then":         {2, 1, true},
	} {
		s := newScene(t, hungry())
		w, curve := s.Snapshot.Workloads[0], modeltest.Curve(stream())
		w.Spread, curve.CPUs = []float64{c.demand}, c.measuredOn
		w.Rates = host.Rates{IPC: curve.Top(), APKI: stream().APKI, MPKI: stream().APKI / 6}
		s.Store = listStore{w.Command: {{Curve: curve, Own: true}}}
		if got := s.savedCurve(s.Input, w).Known(); got != c.taken {
			t.Errorf("%s: a stream's curve is taken: %v, want %v", name, got, c.taken)
		}
	}
}

func TestACurveServesAnotherRunOfTheSameProgram(t *testing.T) {
	s := newScene(t, hungry(), stream(), hungry())
	s.Snapshot.Workloads[2].Ticks = 1 // That is too young for a sweep of its own.
	if targets := s.probe(); slices.Contains(targets, 3) || s.curve(3).Origin != model.FromSaved {
		t.Errorf("after sweeps of %v it has %+v", targets, s.curve(3))
	}
}

func TestEventsAreDistrustedOnlyWhileTheyOvercount(t *testing.T) {
	s := newScene(t, hungry(), stream())
	s.traffic = 0.2
	if s.probe(); s.Distrust() == "" {
		t.Fatal("an event that counts five times the traffic is believed")
	}
	s = newScene(t, hungry(), stream())
	s.traffic = 1.3
	if s.probe(); s.Distrust() != "" {
		t.Errorf("write-backs are held against the event: %s", s.Distrust())
	}
}

func TestCrossCheck(t *testing.T) {
	const window = 100 << 20
	for name, c := range map[string]struct {
		watched []float64 // in each window, for the same count
		failed  bool
	}{
		"they agree":                {[]float64{1, 1, 1, 1, 1, 1}, false},
		"the event is the L2's":     {[]float64{0.3, 0.3, 0.3, 0.3}, true},
		"three odd windows":         {[]float64{1, 0.1, 0.1, 0.1, 1, 1}, false},
		"the monitor was read late": {[]float64{5, 0.1, 0.1, 0.1, 0.1}, false},
	} {
		var check crossCheck
		failed := false
		for _, share := range c.watched {
			check = check.after(host.Counts{Time: time.Second, CacheTime: time.Second, Misses: window / host.LineBytes}, share*window)
			failed = failed || check.failed()
		}
		if failed != c.failed {
			t.Errorf("%s: failed: %v", name, failed)
		}
	}
}

func TestAProfilerIsAValue(t *testing.T) {
	s := newScene(t, hungry(), stream())
	earlier, records := s.Profiler, maps.Clone(s.records)
	s.probe()
	s.WithOutdatedCurves(1)
	if !reflect.DeepEqual(earlier.records, records) || earlier.Curves(s.Snapshot)[1].Measured {
		t.Error("an earlier profiler has changed")
	}
}

func TestACurveOutlivesAPauseButNotItsCache(t *testing.T) {
	for name, c := range map[string]struct {
		away     time.Duration
		wayBytes int64
		kept     bool
	}{
		"a minute away": {time.Minute, 1, true},
		"an hour away":  {time.Hour, 1, false},
		"larger ways":   {time.Minute, 2, false},
	} {
		s := swept(t, hungry())
		all := s.Snapshot.Workloads
		s.Store, s.Snapshot.Workloads, s.Now = listStore{}, all[1:], s.Now.Add(c.away)
		s.Snapshot.Machine.WayBytes *= c.wayBytes
		s.Profiler = s.Reviewed(s.Input)
		s.Snapshot.Workloads = all
		if s.Profiler = s.Reviewed(s.Input); s.curve(1).Measured != c.kept {
			t.Errorf("%s: got %+v", name, s.curve(1))
		}
	}
}
