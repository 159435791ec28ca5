package controller

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

func TestWinsOnEveryKindOfHost(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		change func(*sim.Shape)
		least  float64
	}{
		"two sockets":      {func(*sim.Shape) {}, 0.07},
		"two nodes":        {func(s *sim.Shape) { s.NUMA = true }, 0.03},
		"Haswell":          {func(s *sim.Shape) { s.Ways, s.Classes, s.MinBits, s.Shareable = 20, 3, 2, 0xc0000 }, 0.07},
		"I/O at both ends": {func(s *sim.Shape) { s.Ways, s.Shareable = 20, 0xc0001 }, 0.07},
		"much noise":       {func(s *sim.Shape) { s.Noise = 0.1 }, 0.06},
		"one domain":       {func(s *sim.Shape) { s.Domains, s.Cores = 1, 6 }, 0.04},
		"too few cores":    {func(s *sim.Shape) { s.Cores = 2 }, 0.03},
		"unequal caches":   {func(s *sim.Shape) { s.WayBytes = []int64{2 << 20, 1 << 20} }, 0.04},
		"no cache events":  {func(s *sim.Shape) { s.Events = sim.NoEvents }, 0.07},
		"events of the L2": {func(s *sim.Shape) { s.Events = sim.L2Events }, 0.07},
		"one class":        {func(s *sim.Shape) { s.Classes = 1 }, 0.01},
	} {
		t.Run(name, func(t *testing.T) {
			s := shape(2, 3)
			c.change(&s)
			r := newRig(t, mix(s))
			r.wantGain(30*time.Second, 0)
			r.wantGain(60*time.Second, c.least)
			distrusts := strings.Contains(fmt.Sprint(r.status.Notes), "not the L3's")
			if r.status.Plan.MeasuredGain == nil || distrusts != (s.Events == sim.L2Events) || strings.Contains(r.log.String(), "ERROR") {
				t.Errorf("got:\n%s", r)
			}
		})
	}
}

func TestPredictionAndMeasurementAgreeWithTheTruth(t *testing.T) {
	t.Parallel()
	r := newRig(t, sim.Demo)
	r.run(30 * time.Second)
	truth, plan := r.run(30*time.Second), r.status.Plan
	if math.Abs(*plan.PredictedGain-truth) > 0.015 || math.Abs(*plan.MeasuredGain-truth) > 0.01 {
		t.Errorf("predicted %.3f, measured %.3f, the truth is %.3f", *plan.PredictedGain, *plan.MeasuredGain, truth)
	}
	if cliff, hungry := r.workload("solver.service").Curve, r.workload("database.service").Curve; cliff.Concave || !hungry.Concave {
		t.Errorf("the cliff's curve is %+v, and the hungry one %+v", cliff, hungry)
	}
}

func TestLeavesAHostAloneWhereNothingIsToWin(t *testing.T) {
	t.Parallel()
	r := newRig(t, func() *sim.Host {
		h := sim.New(shape(1, 4))
		h.Start(sim.Streaming("stream-1", ways), 0)
		h.Start(sim.Streaming("stream-2", ways), 0)
		h.Start(sim.Light("light", ways), 0)
		return h
	})
	r.wantGain(time.Minute, -0.001)
	r.wantUntouched()
	if r.status.Plan.State != status.Unprofitable || r.workload("light").Curve.Source != status.Estimated {
		t.Errorf("got:\n%s", r)
	}
}

func TestQuietNeighboursGiveNoFalseFlatCurve(t *testing.T) {
	t.Parallel()
	r := newRig(t, func() *sim.Host {
		h := sim.New(shape(1, 2))
		h.Start(sim.Hungry("hungry", ways), 0)
		h.Start(sim.Light("light", ways), 0)
		return h
	})
	r.run(time.Minute)
	if c := r.workload("hungry").Curve; c.Source != status.Estimated || c.IPC[0] > 0.9*c.IPC[ways-1] {
		t.Errorf("got %+v", c)
	}
}

// unlimitedLoss leaves the daemon no victim to spare, and so nothing to do but back off.
func unlimitedLoss(o *Options) { o.Config.MaxLoss = 1 }

// losing is a host on which the plan defeats the model.
func losing() *sim.Host {
	h := sim.New(shape(1, 4))
	h.Start(sim.Hungry("hungry", ways), 0)
	for i := range 3 {
		brittle := sim.Streaming(fmt.Sprint("brittle-", i), ways)
		brittle.IPC[0] /= 10 // no sweep can see below one way
		h.Start(brittle, 0)
	}
	return h
}

func TestBacksOffWhileThePlanLoses(t *testing.T) {
	t.Parallel()
	r := newRig(t, losing, unlimitedLoss)
	r.run(20 * time.Second)
	if plan := r.status.Plan; plan.State != status.FallenBack || *plan.MeasuredGain >= 0 || *plan.PredictedGain <= 0 {
		t.Fatalf("got:\n%s", r)
	}
	if why := *r.status.Plan.WithdrawnBecause; why != "it did not beat the host left alone" {
		t.Errorf("it is withdrawn because %s", why)
	}
	r.wantUntouched()
	r.wantGain(time.Hour, -0.01)
	if attempts := strings.Count(r.log.String(), "is withdrawn"); attempts < 3 || attempts > 8 {
		t.Errorf("%d attempts in an hour", attempts)
	}
}

func TestFollowsArrivalsExitsAndPhases(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)))
	r.run(30 * time.Second)
	settled := r.probing
	r.run(10 * time.Minute)
	if r.probing != settled {
		t.Errorf("probed for %v more while nothing changed", r.probing-settled)
	}
	for _, h := range []*sim.Host{r.host, r.twin} {
		h.Running[3].Members[0].Program = sim.Hungry("stream-2", ways)
		h.Stop(h.Running[1])
		h.Start(sim.Cliff("new", ways), 1)
	}
	r.run(30 * time.Second)
	r.wantGain(30*time.Second, 0.07)
	if changed := r.workload("stream-2").Curve.IPC; changed[0] > 0.7*changed[ways-1] || r.workload("new").Curve.Concave || len(r.status.Threads) != 6 {
		t.Errorf("got:\n%s", r)
	}
}

func TestProbingKeepsToItsBudget(t *testing.T) {
	t.Parallel()
	const length, budget = 30 * time.Minute, 0.02
	r := newRig(t, mix(shape(1, 6)), func(o *Options) { o.Config.ProbeBudget = budget })
	for i := 0; r.host.Now().Before(time.Unix(0, 0).Add(length)); i++ {
		r.host.Stop(r.host.Running[0])
		r.host.Start(sim.Hungry(fmt.Sprint("job-", i), ways), 0)
		r.run(5 * time.Second)
	}
	if most := time.Duration(budget * float64(length+model.BudgetMemory)); r.probing > most+3*time.Second || r.probing < most/2 {
		t.Errorf("probed for %v; the budget is %v", r.probing, most)
	}
}

func TestRules(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)), pin(config.PinDomain), rules(
		config.Rule{Name: "stream-1", MinWays: 4}, config.Rule{Name: "hun*", Pin: config.PinNone},
		config.Rule{Name: "light", Ignore: true}, config.Rule{Unit: "absent"}))
	r.run(30 * time.Second)
	hungry, light := r.workload("hungry"), r.host.Running[5]
	if r.ways("stream-1") < 4 || hungry.Class == nil || hungry.Pinned || r.host.Layout.Of(light.Leader, light.TID).Class != host.NoClass ||
		fmt.Sprint(r.status.Notes) != "[rule 4 matches nothing that has run here]" {
		t.Errorf("got:\n%s", r)
	}
}

func TestImpossibleGuaranteeIsReported(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 3)), func(o *Options) { o.Config.Rules = []config.Rule{{Name: "*", MinWays: 9}} })
	r.run(30 * time.Second)
	if !strings.Contains(fmt.Sprint(r.status.Notes), "(9 ways for cliff) is not kept") || r.ways("hungry") < 9 || r.status.Plan.State != status.Applied {
		t.Errorf("got:\n%s", r)
	}
}

func TestFairnessLiftsTheWorstThread(t *testing.T) {
	t.Parallel()
	worst := func(objective string) float64 {
		r := newRig(t, mix(shape(1, 6)), func(o *Options) { o.Config.Objective = objective })
		r.run(30 * time.Second)
		for _, thread := range r.host.Running {
			thread.Progress = 0
		}
		r.host.Advance(time.Second)
		return slices.MinFunc(r.host.Running, func(a, b *sim.Process) int { return cmp.Compare(a.Progress, b.Progress) }).Progress.Seconds()
	}
	if fair, fast := worst("fairness"), worst("throughput"); fair < fast-0.005 || fair < 0.75 {
		t.Errorf("the slowest thread's speed is %.3f under fairness and %.3f under throughput", fair, fast)
	}
}

func TestDryRunChangesNothing(t *testing.T) {
	t.Parallel()
	dry := func(o *Options) { o.Config.DryRun = true }
	r := newRig(t, mix(shape(2, 3)), dry)
	r.host.Refusal = errors.New("a dry run must not get here")
	r.run(20 * time.Second)
	r.wantUntouched()
	if r.status.Plan.State != status.Proposed || r.status.Reason != nil || r.workload("hungry").Curve.Source != status.Estimated {
		t.Errorf("got:\n%s", r)
	}
}

// plainVM is a host that knows neither its cache nor more than CPU time.
type plainVM struct{ *sim.Host }

func (h plainVM) Machine() (host.Machine, error) {
	m, err := h.Host.Machine()
	for i := range m.Domains {
		m.Domains[i].Ways = 0
	}
	return host.Machine{Domains: m.Domains, MinBits: 1, Obstacle: "no RDT"}, err
}

func (h plainVM) Count() ([]host.Sample, error) {
	samples, err := h.Host.Count()
	for i, s := range samples {
		samples[i].Counts = host.Counts{Time: s.Time}
	}
	return samples, err
}

func TestDryRunWithoutCountersPlansOnlyFromSavedCurves(t *testing.T) {
	t.Parallel()
	measured := newRig(t, mix(shape(2, 3)))
	measured.run(20 * time.Second)
	inVM := func(curves curvestore.Store) *rig {
		r := newRig(t, mix(shape(2, 3)), func(o *Options) {
			o.Config.DryRun, o.Host, o.Curves = true, plainVM{o.Host.(*sim.Host)}, curves
		})
		r.run(5 * time.Second)
		return r
	}
	if r := inVM(curvestore.Store{}); r.status.Plan.State != status.NoPlan || r.workload("cliff").Curve != nil || r.workload("cliff").IPC != nil {
		t.Errorf("without curves:\n%s", r)
	}
	if r := inVM(measured.loop.curves()); r.status.Plan.State != status.Proposed || r.workload("cliff").Curve.Origin != status.FromUnchecked {
		t.Errorf("with curves:\n%s", r)
	}
}

func TestObservesUntilTheHostCanBeChanged(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 3)))
	r.host.Refusal = errors.New("disk full")
	r.run(5 * time.Minute)
	if r.status.Mode != status.Observing || !strings.HasSuffix(*r.status.Reason, "disk full") || strings.Count(r.log.String(), "disk full") > 6 {
		t.Errorf("got:\n%s", r)
	}
	r.host.Refusal = nil
	r.run(30 * time.Second)
	r.wantGain(10*time.Second, 0.07)
	r.host.Obstacle = "no class is free"
	r.run(5 * time.Second)
	r.wantUntouched()
	r.host.Obstacle, r.host.Classes = "", 2
	r.run(20 * time.Second)
	r.wantGain(10*time.Second, 0.05)
}

// flaky has counters that fail until the machine is read again.
type flaky struct {
	*sim.Host
	broken bool
}

func (h *flaky) Machine() (host.Machine, error) {
	h.broken = false
	return h.Host.Machine()
}

func (h *flaky) Count() ([]host.Sample, error) {
	if h.broken {
		return nil, errors.New("no counters are open")
	}
	return h.Host.Count()
}

func TestFailedCountersAreReopened(t *testing.T) {
	t.Parallel()
	counters := &flaky{}
	r := newRig(t, mix(shape(2, 3)), func(o *Options) { counters.Host, o.Host = o.Host.(*sim.Host), counters })
	counters.broken = true
	r.run(30 * time.Second)
	r.wantGain(10*time.Second, 0.07)
}

func TestThrottlesInEachUnitOnlyWhereItPays(t *testing.T) {
	t.Parallel()
	for _, unit := range []host.BandwidthUnit{host.Percent, host.MBps, host.EighthGBs} {
		for _, c := range []struct {
			bandwidth, weight float64 // the victims'
			pays              bool
		}{{7.5e9, 8, true}, {7.5e9, 1, false}, {1e12, 8, false}} {
			build := func() *sim.Host {
				s := shape(1, 3)
				s.Unit, s.Bandwidth = unit, c.bandwidth
				h := sim.New(s)
				h.Start(sim.Hog("hog", ways), 0)
				h.Start(sim.LatencyBound("victim", ways), 0)
				h.Start(sim.LatencyBound("victim", ways), 0)
				return h
			}
			objective := func(throttle bool) (sum float64, throttled bool) {
				r := newRig(t, build, func(o *Options) {
					o.Config.Bandwidth, o.Config.MaxLoss, o.Config.Rules = throttle, 1, []config.Rule{{Name: "victim", Weight: &c.weight}}
				})
				r.run(5 * time.Minute)
				for i, weight := range []float64{1, c.weight, c.weight} {
					r.host.Running[i].Progress = 0
					r.host.Advance(time.Second)
					sum += weight * r.host.Running[i].Progress.Seconds()
				}
				return sum, slices.ContainsFunc(r.status.Domains[0].Classes, func(c status.Class) bool { return c.Throttle != nil })
			}
			without, _ := objective(false)
			if with, throttled := objective(true); throttled != c.pays || c.pays && with < 1.05*without || with < 0.999*without {
				t.Errorf("%s, %+v: throttled %v; the objective is %.3f with and %.3f without", unit, c, throttled, with, without)
			}
		}
	}
}

// This test measures the heap, so it does not run in parallel with others.
func TestChurnLeaksNothingAndKeepsTheLogQuiet(t *testing.T) {
	r := newRig(t, mix(shape(2, 6)))
	random, born := rand.New(rand.NewPCG(5, 5)), 0
	kinds := []func(string, int) sim.Program{sim.Hungry, sim.Cliff, sim.Streaming, sim.Light}
	heapAfterAnHour := func() int64 {
		for end := r.host.Now().Add(time.Hour); r.host.Now().Before(end); r.run(time.Second) {
			for len(r.host.Running) > 8 {
				r.host.Stop(r.host.Running[6+random.IntN(len(r.host.Running)-6)])
			}
			for range 2 {
				born++
				r.host.Start(kinds[born%4](fmt.Sprint("job-", born), ways), random.IntN(2))
			}
		}
		if lines := strings.Count(r.log.String(), "\n"); lines > 200 {
			t.Errorf("%d log lines in an hour", lines)
		}
		r.log = bytes.Buffer{}
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	first := heapAfterAnHour()
	heapAfterAnHour()
	if grown := heapAfterAnHour() - first; grown > 256<<10 || born < 5000 {
		t.Errorf("after %d threads: the heap grew by %d bytes", born, grown)
	}
}

// The small cache shows a third of each curve. That third suggests that both programs would be content with half of the large one.
func TestACurveIsMeasuredAgainInALargerCache(t *testing.T) {
	t.Parallel()
	steep := sim.Shaped("", ways, 0.6, 25, 30, func(share float64) float64 { return 0.95 - 0.9*share })
	r := newRig(t, func() *sim.Host {
		s := shape(2, 2)
		s.WayBytes = []int64{3 << 20, 1 << 20}
		h := sim.New(s)
		for i := range 2 {
			steep.Name = fmt.Sprint("steep-", i)
			h.Start(steep, 1)
			h.Start(sim.Streaming(fmt.Sprint("stream-", i), ways), 0)
		}
		return h
	})
	r.run(time.Minute)
	sweeps := r.status.Totals.Probes
	r.wantGain(5*time.Minute, 0.105) // together in the large cache they win 7.7%
	if r.status.Totals.Probes != sweeps {
		t.Errorf("%d further sweeps of steady programs", r.status.Totals.Probes-sweeps)
	}
	for i := range 2 {
		if got, want := r.workload(fmt.Sprint("steep-", i)).Curve.IPC[7], steep.IPC[8]; math.Abs(got/want-1) > 0.03 {
			t.Errorf("the curve has IPC %.2f at 8 ways, want %.2f", got, want)
		}
	}
}
