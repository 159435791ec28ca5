package controller

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/logs"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

const ways = 11

// rig is a controller on a simulated host, and a twin of that host which nobody manages.
type rig struct {
	t          testing.TB
	host, twin *sim.Host
	loop       *Controller
	status     status.Status
	log        bytes.Buffer
	probing    time.Duration
	each       func() // called at each step of the simulation, if set
}

func shape(domains, cores int) sim.Shape {
	return sim.Shape{Domains: domains, Cores: cores, Ways: ways, Classes: 7, Noise: 0.01}
}

// mix puts the programs that need cache on the first of two domains.
func mix(s sim.Shape) func() *sim.Host {
	return func() *sim.Host {
		h := sim.New(s)
		for i, p := range []sim.Program{
			sim.Hungry("hungry", s.Ways), sim.Cliff("cliff", s.Ways), sim.Streaming("stream-1", s.Ways),
			sim.Streaming("stream-2", s.Ways), sim.Streaming("stream-3", s.Ways), sim.Light("light", s.Ways),
		} {
			h.Start(p, i/3%s.Domains)
		}
		return h
	}
}

func newRig(t testing.TB, build func() *sim.Host, adjust ...func(*Options)) *rig {
	t.Helper()
	r := &rig{t: t, host: build(), twin: build()}
	options := Options{
		Host: r.host, Config: config.Default(), Log: logs.Rationed(slog.New(slog.NewTextHandler(&r.log, &slog.HandlerOptions{ReplaceAttr: r.onItsClock})), r.host.Now),
		Watch: func(now model.Report) { r.status = report.Status(now) },
	}
	for _, change := range adjust {
		change(&options)
	}
	r.loop = New(options)
	if err := r.loop.Start(); err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) onItsClock(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey {
		return slog.Duration("at", r.host.Now().Sub(time.Unix(0, 0)).Round(100*time.Millisecond))
	}
	return a
}

// run lets at least that much time pass, stopping between two steps, and returns the gain over the twin in it.
func (r *rig) run(length time.Duration) float64 {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	start, managed, unmanaged := r.host.Now(), r.host.Progress(), r.twin.Progress()
	last := start
	r.host.OnStep = func() {
		if r.each != nil {
			r.each()
		}
		if r.status.Activity == status.Probing {
			r.probing += r.host.Now().Sub(last)
		}
		if last = r.host.Now(); last.Sub(start) >= length && r.status.Activity == status.Watching {
			cancel()
		}
	}
	r.loop.Run(ctx)
	r.twin.Advance(r.host.Now().Sub(start))
	return float64(r.host.Progress()-managed)/float64(r.twin.Progress()-unmanaged) - 1
}

func (r *rig) wantGain(length time.Duration, least float64) {
	r.t.Helper()
	if gain := r.run(length); !(gain >= least) {
		r.t.Errorf("the gain is %+.2f%%, want at least %+.2f%%\n%s", 100*gain, 100*least, r)
	}
}

func (r *rig) String() string { return view.Status(r.status, false) + r.log.String() }

func (r *rig) workload(name string) status.Workload {
	r.t.Helper()
	w, ok := r.status.Workload(name)
	if !ok {
		r.t.Fatalf("no workload %s in:\n%s", name, r)
	}
	return w
}

// ways is the fewest that the workload has where it runs.
func (r *rig) ways(name string) int {
	r.t.Helper()
	fewest := ways
	for _, part := range r.workload(name).Domains {
		if part.Mask != nil {
			fewest = min(fewest, part.Mask.Count())
		}
	}
	return fewest
}

// gains runs as run does, and returns the gain of each process over its twin.
func (r *rig) gains(length time.Duration) []float64 {
	for _, p := range slices.Concat(r.host.Running, r.twin.Running) {
		p.Progress = 0
	}
	r.run(length)
	var gains []float64
	for i, p := range r.host.Running {
		gains = append(gains, float64(p.Progress)/float64(r.twin.Running[i].Progress)-1)
	}
	return gains
}

func (r *rig) wantUntouched() {
	r.t.Helper()
	if !r.host.Layout.Empty() {
		r.t.Errorf("the host is changed: %+v\n%s", r.host.Layout, r)
	}
}

func jobs(s sim.Shape, all ...sim.Job) func() *sim.Host {
	return func() *sim.Host {
		h := sim.New(s)
		for _, job := range all {
			h.StartJob(job)
		}
		return h
	}
}

func pin(mode string) func(*Options) { return func(o *Options) { o.Config.Pin = mode } }

func rules(all ...config.Rule) func(*Options) { return func(o *Options) { o.Config.Rules = all } }
