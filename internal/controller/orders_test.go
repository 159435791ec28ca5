package controller

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// orderDuring gives an order once the loop is at that activity, and stops the loop as it is answered.
func (r *rig) orderDuring(activity string, order func(context.Context) error) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	answer, given := make(chan error, 1), false
	pending := func() bool {
		r.loop.inbox.mu.Lock()
		defer r.loop.inbox.mu.Unlock()
		return len(r.loop.inbox.waiting) > 0
	}
	r.host.OnStep = func() {
		if !given && r.status.Activity == activity && (activity == status.Watching || len(r.host.Layout.Classes) > 0) {
			given = true
			go func() { answer <- order(r.t.Context()) }()
			for !pending() {
				time.Sleep(time.Millisecond)
			}
		}
	}
	watch := r.loop.Watch
	defer func() { r.loop.Watch = watch }()
	r.loop.Watch = func(now model.Report) {
		if watch(now); len(r.loop.inbox.obeyed) > 0 {
			cancel()
		}
	}
	start := r.host.Now()
	r.loop.Run(ctx)
	r.twin.Advance(r.host.Now().Sub(start))
	return <-answer
}

func (r *rig) pause(ctx context.Context) error { return r.loop.Pause(ctx, time.Time{}) }

func TestADaemonThatStartsPausedChangesNothingUntilThePauseRunsOut(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		until := time.Now().Add(2 * time.Hour)
		var events []string
		r := newRig(t, mix(shape(2, 3)), rules(config.Rule{Name: "cliff", ReservedCache: config.CacheSize{Ways: 3}}), func(o *Options) {
			o.Paused, o.Config.MonitorGroups = model.Pause{Paused: true, PausedUntil: until}, true
			o.Record = func(e model.Event) { events = append(events, e.Kind+": "+e.Reason) }
		})
		r.wantUntouched()
		r.each = r.wantUntouched
		r.run(20 * time.Second)
		if !r.status.Paused || !r.status.PausedUntil.Equal(until) || !strings.HasPrefix(events[0], "pause: the daemon started under") {
			t.Errorf("events %q:\n%s", events, r)
		}
		time.Sleep(2 * time.Hour)
		r.each = nil
		r.run(2 * time.Second)
		if r.status.Paused || r.status.PausedUntil != nil || r.host.Layout.Empty() || !slices.Contains(events, "resume: the pause has run out") {
			t.Errorf("events %q:\n%s", events, r)
		}
	})
}

func TestReloadsThatChangeNothingForTheLoopInterruptNothing(t *testing.T) {
	t.Parallel()
	calm, reloaded := newRig(t, mix(shape(2, 3))), newRig(t, mix(shape(2, 3)))
	next := config.Default()
	next.LogLevel, next.MetricsAddress, next.Rules = "debug", ":1", []config.Rule{}
	ended, cancel := context.WithCancel(t.Context())
	cancel() // An order that reached the loop would fail with this.
	reloaded.each = func() {
		reloaded.loop.Announce(model.EventReload, "a reload changed nothing")
		if err := reloaded.loop.Reload(ended, next); err != nil {
			t.Fatal(err)
		}
	}
	want, got := calm.run(30*time.Second), reloaded.run(30*time.Second)
	if got != want || reloaded.status.Totals != calm.status.Totals || reloaded.status.Plan.Verdict == nil {
		t.Errorf("the gain is %v, and %v without reloads:\n%s", got, want, reloaded)
	}
}

func TestPauseUndoesAtAnyMomentAndHolds(t *testing.T) {
	t.Parallel()
	for _, activity := range []string{status.Probing, status.Verifying, status.Watching} {
		t.Run(activity, func(t *testing.T) {
			r := newRig(t, mix(shape(2, 3)))
			if activity == status.Watching {
				r.run(30 * time.Second)
			}
			if err := r.orderDuring(activity, r.pause); err != nil || !r.status.Paused || r.status.Mode != status.Observing {
				t.Errorf("got %v:\n%s", err, r)
			}
			r.wantUntouched()
			r.host.Refusal = errors.New("a paused daemon must not get here")
			r.run(10 * time.Minute)
			r.host.Refusal = nil
			if err := r.orderDuring(status.Watching, r.loop.Resume); err != nil || r.status.Paused || r.status.Totals.Errors > 0 {
				t.Errorf("got %v, %+v:\n%s", err, r.status.Totals, r)
			}
			r.run(30 * time.Second)
			r.wantGain(10*time.Second, 0.07)
		})
	}
}

func TestReloadAppliesRulesAndKeepsCurves(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)))
	r.run(30 * time.Second)
	probes, next := r.status.Totals.Probes, config.Default()
	next.Pin = config.PinDomain
	next.Rules = []config.Rule{{Name: "hungry", Ignore: true}, {Name: "stream-1", MinWays: 3, Pin: config.PinCore}}
	if err := r.orderDuring(status.Watching, func(ctx context.Context) error { return r.loop.Reload(ctx, next) }); err != nil {
		t.Fatal(err)
	}
	if _, held := r.host.Layout.Processes[r.host.Running[0].Leader]; held || r.workload("hungry").Managed {
		t.Errorf("at once:\n%s", r)
	}
	r.run(10 * time.Second)
	stream, cliff := r.workload("stream-1"), r.workload("cliff")
	if r.ways("stream-1") < 3 || *stream.Rule != 2 || len(stream.Pin.List()) != 1 || len(cliff.Pin.List()) != 4 || r.status.Totals.Probes != probes {
		t.Errorf("pins %v and %v, %+v:\n%s", stream.Pin, cliff.Pin, r.status.Totals, r)
	}
}

func TestTotalsCountWhatHappened(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 3)))
	r.run(30 * time.Second)
	want := status.Totals{Plans: r.status.Totals.Plans}
	for i, thread := range r.status.Threads {
		if thread.Curve.Origin == status.FromSweep {
			want.Probes++
		}
		if *thread.Domain != i/3 {
			want.Moves++
		}
	}
	if r.status.Totals != want || want.Plans == 0 || want.Moves == 0 {
		t.Errorf("got %+v, want %+v", r.status.Totals, want)
	}
	r.host.Refusal = errors.New("invalid argument")
	if r.run(5 * time.Second); r.status.Totals.Errors != 1 || r.status.Totals.Rollbacks != 1 {
		t.Errorf("after a failed write: %+v", r.status.Totals)
	}
}

func TestADecisionReplaysFromItsJSON(t *testing.T) {
	t.Parallel()
	for _, objective := range []string{"throughput", "fairness"} {
		s := shape(2, 4)
		s.Shareable = 0x600
		r := newRig(t, mix(s), func(o *Options) {
			o.Config.Objective, o.Config.Rules = objective, []config.Rule{{Name: "cliff", Weight: new(3.0), Pin: config.PinNone}}
		})
		for range 2 { // a first plan, then a replan
			r.run(30 * time.Second)
			text, jsonErr := json.Marshal(report.Decision(r.loop.Decision()))
			file, parseErr := planfile.ParseJSON(text)
			problem, problemErr := file.Problem()
			assignments, solveErr := planner.Solve(problem, file.Options.Over(planner.Options{}))
			if err := errors.Join(jsonErr, parseErr, problemErr, solveErr); err != nil {
				t.Fatal(err)
			}
			for i, assignment := range assignments {
				if live, _ := r.status.Find(file.Threads[i].TID); assignment != (planner.Assignment{Domain: *live.Domain, Mask: *live.Mask}) {
					t.Errorf("%s: %s replays as %+v:\n%s", objective, live.Name, assignment, r)
				}
			}
			r.host.Stop(r.host.Running[len(r.host.Running)-2])
		}
	}
}
