package survey

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

const ways = 11

// contended has a team that shares its data on two L3s, beside a stream on each.
func contended(change func(*sim.Shape)) *sim.Host {
	shape := sim.Shape{Domains: 2, Cores: 5, Ways: ways, Classes: 7, Noise: 0.01, NoResctrl: true}
	change(&shape)
	h := sim.New(shape)
	h.StartJob(sim.Job{Program: sim.Hungry("team", ways), Threads: 4, Shares: true})
	h.Start(sim.Streaming("backup", ways), 0)
	h.Start(sim.Streaming("encoder", ways), shape.Domains-1)
	h.Start(sim.Light("light", ways), 0)
	return h
}

func TestASurveySaysWhoLosesToWhomAndWhatToDo(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		change            func(*sim.Shape)
		probe             bool
		basis, next       string
		victims, isSpread bool
	}{
		"a guest":              {func(*sim.Shape) {}, false, status.Estimated, "--probe", true, true},
		"a guest, probed":      {func(*sim.Shape) {}, true, status.Measured, "'masks: optional'", true, true},
		"bare metal, probed":   {func(s *sim.Shape) { s.NoResctrl = false }, true, status.Measured, "Run the cachepartd service.", true, true},
		"one L3":               {func(s *sim.Shape) { s.Domains, s.Cores = 1, 10 }, false, status.NoBasis, "needs masks", true, false},
		"no cache events":      {func(s *sim.Shape) { s.Events = sim.NoEvents }, false, status.NoBasis, "only a probe can tell", false, false},
		"the same, probed":     {func(s *sim.Shape) { s.Events = sim.NoEvents }, true, status.Measured, "'masks: optional'", true, true},
		"a false topology too": {func(s *sim.Shape) { s.Events, s.OneCache = sim.NoEvents, true }, true, status.Measured, "too little to win", false, false},
	} {
		h := contended(c.change)
		if !c.probe {
			h.OnStep = func() {
				if !h.Layout.Empty() {
					t.Fatalf("%s: the host is changed", name)
				}
			}
		}
		s := watch(t, h, c.probe)
		if s.Basis != c.basis || (s.Gain == nil) != (c.basis == status.NoBasis) || !strings.Contains(s.Next, c.next) || !h.Layout.Empty() {
			t.Errorf("%s: got %+v", name, s)
		}
		team := s.Workloads[0]
		blames := slices.Equal(s.Victims, []string{"team"}) && slices.Equal(slices.Sorted(slices.Values(s.Aggressors)), []string{"backup", "encoder"})
		if c.victims && !blames || !c.victims && len(s.Victims) > 0 || (orZero(team.SpreadLoss) > 0.01) != c.isSpread || team.L3s != h.Domains {
			t.Errorf("%s: %v lose to %v, and the team is %+v", name, s.Victims, s.Aggressors, team)
		}
	}
}

type withoutCounters struct{ *sim.Host }

func (h withoutCounters) Machine() (host.Machine, error) {
	m, err := h.Host.Machine()
	m.HasPMU, m.CacheEvents, m.NoCounters, m.KnowsSteal = false, false, "no counters", true
	m.Domains[1].Steal = 0.2
	return m, err
}

func (h withoutCounters) Count() ([]host.Sample, error) {
	samples, err := h.Host.Count()
	for i := range samples {
		samples[i].Counts = host.Counts{Time: samples[i].Time}
	}
	return samples, err
}

func TestWithoutCountersASurveyGivesOnlyWhatIsKnown(t *testing.T) {
	h := contended(func(*sim.Shape) {})
	o := options(h, true)
	o.Host = withoutCounters{h}
	s, err := Watch(t.Context(), o, Shortest, func(time.Duration, int) {})
	if err != nil || s.Basis != status.NoBasis || s.Gain != nil || s.CPUs != nil || len(s.Victims) > 0 || !strings.Contains(s.Next, "Without counters") {
		t.Fatalf("got %+v, %v", s, err)
	}
	if w := s.Workloads[0]; math.Abs(w.CPUs-4) > 0.01 || math.Abs(w.Used-4) > 0.01 || math.Abs(*w.Steal-0.1) > 0.001 || w.L3s != 2 || w.IPC != nil || w.CacheLoss != nil {
		t.Errorf("got %+v", w)
	}
}

func TestASurveyCountsOnlyOnMasksThatTheServiceWouldHave(t *testing.T) {
	for name, c := range map[string]struct {
		machine       func(*host.Machine)
		reason, masks string
		means         string
	}{
		"a dry run pretends to have them": {func(m *host.Machine) { m.Obstacle = "none here" }, "none here", config.MasksRequired, status.ByPlacement},
		"resctrl waits to be mounted":     {func(m *host.Machine) { m.Unmounted, m.NoMasks, m.Classes = true, "unmounted", 0 }, "watching", config.MasksOptional, status.ByMasks},
		"and a daemon places meanwhile":   {func(m *host.Machine) { m.Unmounted, m.NoMasks, m.Classes = true, "unmounted", 0 }, "", config.MasksOptional, status.ByPlacement},
		"and they are off":                {func(m *host.Machine) { m.Unmounted, m.NoMasks, m.Classes = true, "off", 0 }, "watching", config.MasksOff, status.ByPlacement},
	} {
		r := model.Report{Snapshot: model.Snapshot{Machine: modeltest.Machine(2)}, Reason: c.reason, Settings: config.Config{Masks: c.masks}}
		c.machine(&r.Snapshot.Machine)
		if means := meansOf(asItCouldBe(r)); *means != c.means {
			t.Errorf("%s: it counts on %s", name, *means)
		}
	}
}

func TestAnInterruptedProbeIsUndoneAndClaimsNothing(t *testing.T) {
	h := contended(func(*sim.Shape) {})
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	h.OnStep = func() {
		if !h.Layout.Empty() {
			interrupt()
		}
	}
	if _, err := Watch(ctx, options(h, true), surveyTime, func(time.Duration, int) {}); !errors.Is(err, ErrInterrupted) || !h.Layout.Empty() {
		t.Errorf("got %v, and the layout %+v", err, h.Layout)
	}
}

func TestADrawnCurvePassesThroughWhatWasSeen(t *testing.T) {
	for name, c := range map[string]struct {
		seen           model.Point
		fewest, oftest float64 // shares of the draws in which more cache wins 15%
	}{
		"it runs fast for all its misses": {model.Point{Ways: 3, IPC: 2.5, APKI: 25, MPKI: 24}, 0, 0.25},
		"it is slow, and half hit":        {model.Point{Ways: 3, IPC: 0.8, APKI: 40, MPKI: 22}, 0.5, 0.95},
		"it hardly misses":                {model.Point{Ways: 3, IPC: 1.5, APKI: 20, MPKI: 0.2}, 0, 0},
	} {
		const draws = 400
		d, hungry := dice{rand.New(rand.NewPCG(1, 2))}, 0.0
		estimate := model.Curve{IPC: slices.Repeat([]float64{c.seen.IPC}, ways), MPKI: slices.Repeat([]float64{c.seen.MPKI}, ways), Points: []model.Point{c.seen}}
		for range draws {
			curve := d.drawCurve(estimate)
			ipc, mpki := curve.At(c.seen.Ways)
			if math.Abs(ipc-c.seen.IPC) > 1e-9 || math.Abs(mpki-c.seen.MPKI) > 1e-9 || !slices.IsSorted(curve.IPC) || curve.MPKI[0] > c.seen.APKI {
				t.Fatalf("%s: drew %+v", name, curve)
			}
			if curve.Top() > 1.15*ipc {
				hungry += 1.0 / draws
			}
		}
		if hungry < c.fewest || hungry > c.oftest {
			t.Errorf("%s: %.0f%% of the draws need more cache", name, 100*hungry)
		}
	}
}

func TestGainOf(t *testing.T) {
	repeated := func(s status.Sample) []status.Sample { return slices.Repeat([]status.Sample{s}, sampleCount) }
	draws := repeated(status.Sample{Drawn: new(0.1)})
	draws[0], draws[1] = status.Sample{Drawn: new(0.04)}, status.Sample{Drawn: new(0.16)}
	recent := &status.Recent{Gain: 0.05, Low: 0.03, High: 0.07, Seconds: 60}
	for name, c := range map[string]struct {
		samples []status.Sample
		basis   string
		want    status.Share
	}{
		"no curves":         {repeated(status.Sample{}), status.NoBasis, status.Share{}},
		"draws":             {draws, status.Estimated, status.Share{Gain: 0.085, Low: 0.015, High: 0.16}},
		"nothing to win":    {repeated(status.Sample{Drawn: new(0.0)}), status.Estimated, status.Share{Low: -0.005, High: 0.005}},
		"a changing load":   {repeated(status.Sample{Predicted: new(0.05), Recent: recent}), status.Measured, status.Share{Gain: 0.05, Low: 0.03, High: 0.075}},
		"a steady one":      {repeated(status.Sample{Predicted: new(0.05), Recent: recent, Measured: &status.Share{Gain: 0.1, Low: 0.09, High: 0.11}}), status.Measured, status.Share{Gain: 0.1, Low: 0.03, High: 0.12}},
		"no plan, no claim": {repeated(status.Sample{Recent: recent}), status.NoBasis, status.Share{}},
	} {
		got, basis := gainOf(c.samples, surveyTime)
		if basis != c.basis || max(math.Abs(got.Gain-c.want.Gain), math.Abs(got.Low-c.want.Low), math.Abs(got.High-c.want.High)) > 1e-9 {
			t.Errorf("%s: got %+v, %s", name, got, basis)
		}
	}
}

func TestASurveyKeepsTheHostsRulesAndMovesNoMemory(t *testing.T) {
	configured := config.Default()
	configured.CrossNode, configured.Rules = true, []config.Rule{{Command: "db", Ignore: true}}
	for _, probe := range []bool{false, true} {
		if s := Settings(configured, probe); s.Enforce != probe || s.CrossNode || len(s.Rules) != 1 || s.Masks != config.MasksOptional {
			t.Errorf("with probe %v: %+v", probe, s)
		}
	}
}
