package page

import (
	"context"
	"log/slog"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

// simulate runs the real loop and recorder on a fake clock, for as long as the operator takes. It returns the history's folder.
func simulate(t *testing.T, machine *sim.Host, settings config.Config, operator func(*controller.Controller)) string {
	t.Helper()
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	synctest.Test(t, func(t *testing.T) {
		machine.Paced = true
		recorder := history.Record(dir, history.Limits{Age: 30 * day, Bytes: 100e6}, history.Identity{Name: "sim-1"}, "started", log)
		defer recorder.Close()
		loop := controller.New(controller.Options{
			Host: machine, Config: settings, Log: log,
			Watch:  func(r model.Report) { recorder.Status(report.Status(r)) },
			Record: func(e model.Event) { recorder.Event(status.Event(e)) },
		})
		if err := loop.Start(); err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		go func() { operator(loop); cancel() }()
		loop.Run(ctx)
	})
	return dir
}

func serviceAndStreams() *sim.Host {
	h := sim.New(sim.Shape{Domains: 1, Cores: 6, Ways: 11, Classes: 7, Noise: 0.01})
	h.StartJob(sim.Job{Program: sim.Hungry("db", h.Ways), Cgroup: "db.service", Threads: 2, Shares: true})
	h.StartJob(sim.Job{Program: sim.Streaming("backup", h.Ways), Cgroup: "backup.service", Threads: 2})
	return h
}

func TestTheHeadlineIsTrueOfTheWholePeriod(t *testing.T) {
	for name, c := range map[string]struct {
		weight  float64
		minutes []time.Duration // of running and of a pause, in turn
	}{
		"a short run":           {1, []time.Duration{1}},
		"it ends in a pause":    {1, []time.Duration{4, 3}},
		"a pause, with weights": {20, []time.Duration{3, 2, 3}},
	} {
		machine, twin, settings := serviceAndStreams(), serviceAndStreams(), config.Default()
		settings.Rules = []config.Rule{{Unit: "db", Weight: &c.weight}}
		dir := simulate(t, machine, settings, func(loop *controller.Controller) {
			pause := func(ctx context.Context) error { return loop.Pause(ctx, time.Time{}) }
			for i, minutes := range c.minutes {
				order := []func(context.Context) error{loop.Resume, pause}[i%2]
				if err := order(context.Background()); err != nil {
					t.Error(err)
				}
				time.Sleep(minutes * time.Minute)
			}
		})
		a, err := history.Read(dir, history.Period{}, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		twin.Advance(machine.Now().Sub(twin.Now()))
		truth, s := machine.Progress().Seconds()/twin.Progress().Seconds()-1, summaryOf(a)
		if got := s.won.unweighted; math.Abs(got.Gain-truth) > 0.05*truth || math.Abs(s.won.cpus.Gain-4*truth) > 0.2*truth {
			t.Errorf("%s: the host has gained %.3f, and the page says %+v", name, truth, s.won)
		}
		if weighted := s.won.objective.Low > s.won.unweighted.High; weighted != (c.weight > 1) || s.won.weighted != weighted {
			t.Errorf("%s: got %+v", name, s.won)
		}
		if gains := s.gains(); len(gains) != 1 || gains[0].Name != "db.service" || gains[0].Value != amount(s.won.cpus.Gain)+" CPUs" {
			t.Errorf("%s: the winners are %v", name, gains)
		}
		if h, _ := s.workloads[0].usualHolding(); h.proposed || h.ways < 8 {
			t.Errorf("%s: %s mostly held %+v", name, s.workloads[0].Name, h)
		}
	}
}
