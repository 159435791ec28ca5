package controller

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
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
			h.Start(p, i/3%s.Domains, 0)
		}
		return h
	}
}

func newRig(t testing.TB, build func() *sim.Host, adjust ...func(*Options)) *rig {
	t.Helper()
	r := &rig{t: t, host: build(), twin: build()}
	options := Options{
		Host: r.host, Config: config.Default(), Curves: &curvestore.Store{},
		Log: slog.New(slog.NewTextHandler(&r.log, nil)), Watch: func(s status.Status) { r.status = s },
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

// run lets at least that much time pass, stopping between two steps, and returns the gain over the twin in it.
func (r *rig) run(length time.Duration) float64 {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	start, managed, unmanaged := r.host.Now(), r.host.Progress(), r.twin.Progress()
	last := start
	r.host.OnStep = func() {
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
		r.t.Errorf("the gain is %+.2f%%, want at least %+.2f%%\n%s\n%s", 100*gain, 100*least, view.Status(r.status), &r.log)
	}
}

func (r *rig) thread(name string) status.Thread {
	r.t.Helper()
	i := slices.IndexFunc(r.status.Threads, func(t status.Thread) bool { return t.Name == name })
	if i < 0 {
		r.t.Fatalf("no thread %s in:\n%s", name, view.Status(r.status))
	}
	return r.status.Threads[i]
}

func (r *rig) wantUntouched() {
	r.t.Helper()
	if layout := r.host.Layout; len(layout.Classes)+len(layout.Threads)+len(layout.Default) > 0 {
		r.t.Errorf("the host is changed: %+v\n%s", layout, view.Status(r.status))
	}
}
