package docs_test

import (
	"context"
	"log/slog"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/survey"
)

const ways = 11

func machineWith(shape sim.Shape, jobs ...sim.Job) *sim.Host {
	shape.Ways, shape.Classes, shape.Noise = ways, 7, 0.01
	machine := sim.New(shape)
	for _, job := range jobs {
		machine.StartJob(job)
	}
	return machine
}

// machineNamed is the simulated host that a page asks for. It may change the settings.
func machineNamed(t *testing.T, name string, settings *config.Config) *sim.Host {
	t.Helper()
	switch name {
	case "demo":
		return sim.Demo()
	case "watched":
		settings.Enforce = false
		return sim.Demo()
	case "cloud":
		machine := sim.Demo()
		machine.NoResctrl = true
		return machine
	case "latency":
		return machineWith(sim.Shape{Domains: 1, Cores: 16},
			sim.Job{Program: sim.Hungry("api", ways), Cgroup: "system.slice/api.service", Threads: 4, Shares: true, Waiting: sim.Waiting{Requests: 0.5}},
			sim.Job{Program: sim.Hungry("indexer", ways), Cgroup: "batch.slice/indexer.service", Threads: 2, Shares: true},
			sim.Job{Program: sim.Streaming("backup", ways), Cgroup: "batch.slice/backup.service", Threads: 3})
	case "hypervisor":
		const scope = `machine.slice/machine-qemu\x2d`
		return machineWith(sim.Shape{Domains: 1, Cores: 16},
			sim.Job{Program: sim.Hungry("qemu", ways), Cgroup: scope + `1\x2ddb\x2dprod.scope`, Threads: 4, Shares: true},
			sim.Job{Program: sim.Streaming("qemu", ways), Cgroup: scope + `2\x2dtranscode.scope`, Threads: 4},
			sim.Job{Program: sim.Light("qemu", ways), Cgroup: scope + `3\x2dweb.scope`, Threads: 2})
	case "slurm":
		const scope = "system.slice/slurmstepd.scope/"
		ranks := sim.Waiting{Barrier: true, Imbalance: 0.1, SpinIPC: 2}
		return machineWith(sim.Shape{Domains: 1, Cores: 16},
			sim.Job{Program: sim.Hungry("wrf", ways), Cgroup: scope + "job_4711/step_0", Threads: 8, Shares: true, Waiting: ranks},
			sim.Job{Program: sim.Streaming("convert", ways), Cgroup: scope + "job_4712/step_0", Threads: 4})
	}
	t.Fatalf("there is no simulated host %q", name)
	return nil
}

// stillLoop answers readers from one moment, so that what a page shows does not depend on when the test asks.
type stillLoop struct {
	report.Loop
	report   model.Report
	decision plan.Decision
}

func (l stillLoop) Report() model.Report                    { return l.report }
func (l stillLoop) Decision() (plan.Decision, model.Report) { return l.decision, l.report }

// serve runs the loop for two simulated minutes, and then offers it on the socket.
func serve(t *testing.T, socket, name string, settings config.Config) {
	t.Helper()
	settings.Simulate = true
	machine := machineNamed(t, name, &settings)
	settledAt := machine.Now().Add(2 * time.Minute)
	settled := make(chan stillLoop)
	var loop *controller.Controller
	loop = controller.New(controller.Options{
		Host: machine, Config: settings, Log: slog.New(slog.DiscardHandler),
		Watch: func(r model.Report) {
			isSettled := machine.Now().After(settledAt) && r.Activity == model.Watching
			if isSettled && !machine.Paced {
				machine.Paced = true
				decision, _ := loop.Decision()
				settled <- stillLoop{loop, r, decision}
			}
		},
	})
	check(t, loop.Start())
	stopped := make(chan struct{})
	go func() {
		loop.Run(t.Context())
		close(stopped)
	}()
	t.Cleanup(func() { <-stopped })

	still := <-settled
	daemon := struct {
		report.Daemon
		*survey.Sampler
	}{report.Daemon{Loop: still}, survey.NewSampler(still.Report)}
	server, err := api.Serve(api.Socket{Path: socket, Group: api.NoGroup}, daemon, api.Monitoring{Metrics: http.NotFoundHandler()})
	check(t, err)
	t.Cleanup(func() { check(t, server.Close()) })
}

// recordNight writes the history of a host on which a backup runs beside a database from 02:10 to 02:40. The clock is fake.
func recordNight(t *testing.T, dir string) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2026, time.December, 1, 1, 59, 0, 0, time.UTC)))
		machine := machineWith(sim.Shape{Domains: 1, Cores: 8},
			sim.Job{Program: sim.Hungry("postgres", ways), Cgroup: "system.slice/postgresql.service", Threads: 3, Shares: true})
		machine.Pass(sim.Job{Program: sim.Streaming("backup", ways), Cgroup: "system.slice/backup.service", Threads: 2}, 11*time.Minute, 30*time.Minute)
		machine.Paced = true
		settings := config.Default()
		settings.Simulate = true
		log := slog.New(slog.DiscardHandler)
		recorder := history.Record(dir, history.Limits{Age: 24 * time.Hour, Bytes: 1e8}, history.Identity{}, "cachepartd started", log)
		defer recorder.Close()
		loop := controller.New(controller.Options{
			Host: machine, Config: settings, Log: log,
			Watch:  func(r model.Report) { recorder.Status(report.Status(r)) },
			Record: func(e model.Event) { recorder.Event(status.Event(e)) },
		})
		check(t, loop.Start())
		ctx, cancel := context.WithTimeout(t.Context(), 45*time.Minute)
		defer cancel()
		loop.Run(ctx)
	})
}
