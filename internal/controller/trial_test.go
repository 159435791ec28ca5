package controller

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

// try runs a trial to its end, and calls each at every step of the simulation.
func (r *rig) try(order status.TrialOrder, each func(shown status.Trial)) status.Trial {
	r.t.Helper()
	updates, shown := make(chan model.Trial, 1), status.Trial{}
	if err := r.loop.admit(model.TrialOrder(order), updates); err != nil {
		r.t.Fatal(err)
	}
	r.each = func() {
		select {
		case update := <-updates:
			shown = report.Trial(update, r.loop.Report())
		default:
		}
		each(shown)
	}
	for !shown.Done {
		r.run(time.Second)
	}
	r.each = nil
	return shown
}

func aMinute() status.TrialOrder { return status.TrialOrder{Length: time.Minute} }

func TestWeightsLeaveTheUnweightedGainsTrue(t *testing.T) {
	t.Parallel()
	for name, adjust := range map[string]func(*Options){
		model.Throughput: rules(config.Rule{Command: "hungry", Weight: new(20.0)}),
		model.Fairness:   func(o *Options) { o.Config.Objective = model.Fairness },
	} {
		r := newRig(t, mix(shape(1, 6)), adjust)
		truth := r.run(time.Minute)
		recent := r.status.Recent
		if math.Abs(*recent.UnweightedGain-truth) > 0.015 || *recent.UnweightedLow > truth || *recent.UnweightedHigh < truth || recent.Low < truth+0.03 {
			t.Errorf("%s: the host has gained %.3f:\n%s", name, truth, r)
		}
		if name == model.Fairness {
			continue
		}
		truth = r.run(20 * time.Second)
		if got := r.try(aMinute(), func(status.Trial) {}); math.Abs(*got.UnweightedGain-truth) > 0.01 || *got.Low < truth+0.03 {
			t.Errorf("the truth is %.3f, and the trial says %.3f, or %.3f by the weights", truth, *got.UnweightedGain, *got.Gain)
		}
	}
}

func TestATrialCoversTheTruth(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)), func(o *Options) { o.Config.VerifyInterval = time.Hour })
	r.run(30 * time.Second)
	truth := r.run(2 * time.Minute)
	got := r.try(aMinute(), func(status.Trial) {})
	if got.Verdict != status.Gain || *got.Low > truth || *got.High < truth || *got.High-*got.Low > 0.01 || len(got.Workloads) != 6 || got.UnweightedGain != nil || got.Plans != 1 {
		t.Errorf("the truth is %.4f, and the trial says %.4f to %.4f in %+v", truth, *got.Low, *got.High, got)
	}
	r.wantGain(10*time.Second, truth-0.02)
}

func TestAnUnprofitablePlanIsTriedAndThenLifted(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)), pin(config.PinDomain), func(o *Options) { o.Config.MinGain = 100 })
	r.run(30 * time.Second)
	got := r.try(aMinute(), func(status.Trial) {})
	if got.Verdict != status.Gain || r.status.Plan.State != status.Unprofitable || !strings.Contains(got.Notes[0], "too little") {
		t.Errorf("got %+v\n%s", got, r)
	}
	r.wantUntouched()
	r.run(5 * time.Second)
	if gain := r.run(10 * time.Second); math.Abs(gain) > 0.005 {
		t.Errorf("afterwards the host differs from its twin by %.3f", gain)
	}
}

func TestATrialOutlastsAPlanAndSaysSo(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)))
	r.run(30 * time.Second)
	got := r.try(aMinute(), func(shown status.Trial) {
		if shown.Seconds > 20 && len(r.host.Running) == 6 {
			r.host.Start(sim.Hungry("late", ways), 1)
		}
	})
	if got.Plans < 2 || len(got.Workloads) != 7 || got.Stopped != nil || !strings.Contains(got.Notes[0], "the plan changed") {
		t.Errorf("got %+v", got)
	}
}

func TestASideIsHeldUntilItsScoreComes(t *testing.T) {
	t.Parallel()
	for lower, want := range map[bool]string{false: status.Gain, true: status.Loss} {
		r := newRig(t, mix(shape(2, 4)))
		r.run(30 * time.Second)
		var turn int
		var since time.Time
		var before time.Duration
		got := r.try(status.TrialOrder{Length: time.Minute, Scored: true, LowerIsBetter: lower}, func(shown status.Trial) {
			if now := r.host.Now(); shown.Turn != turn {
				turn, since, before = shown.Turn, now, r.host.Progress()
				r.loop.Score(turn-1, 1e9) // too late
			} else if turn > 0 && now.Sub(since) >= time.Second {
				r.loop.Score(turn, float64(r.host.Progress()-before)/float64(now.Sub(since)))
			}
		})
		if got.Verdict != want || got.Measure != status.Score || math.Abs(*got.ScoreWith / *got.ScoreWithout - 1 - *got.Counters.Gain) > 0.01 {
			t.Errorf("scores %v and %v, counters %v in %+v", *got.ScoreWith, *got.ScoreWithout, *got.Counters.Gain, got)
		}
	}
}

func TestAScoreThatNeverComesEndsTheTrial(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)))
	r.run(30 * time.Second)
	if got := r.try(status.TrialOrder{Length: time.Minute, Scored: true}, func(status.Trial) {}); got.Stopped == nil || got.Gain != nil || got.Seconds > 35 {
		t.Errorf("got %+v", got)
	}
}

func TestAPauseEndsATrialAndRefusesTheNext(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)))
	r.run(30 * time.Second)
	got := r.try(aMinute(), func(shown status.Trial) {
		if shown.Seconds > 10 {
			r.loop.orders.Paused = true
		}
	})
	if r.wantUntouched(); got.Stopped == nil || !strings.Contains(*got.Stopped, "paused") || r.loop.admit(model.TrialOrder{}, nil) == nil {
		t.Errorf("got %+v", got)
	}
}

func TestAVanishedClientEndsItsTrial(t *testing.T) {
	t.Parallel()
	r, gone := newRig(t, mix(shape(2, 4))), errors.New("gone")
	r.run(30 * time.Second)
	ended := make(chan error, 1)
	go func() {
		ended <- r.loop.Trial(t.Context(), model.TrialOrder{Length: time.Hour}, func(model.Trial) error { return gone })
	}()
	for !strings.Contains(r.log.String(), "a trial has ended") {
		r.run(time.Second)
	}
	if err := <-ended; !errors.Is(err, gone) || !strings.Contains(r.log.String(), "its client went away") {
		t.Errorf("%v\n%s", err, r)
	}
	r.run(5 * time.Second)
	r.wantGain(30*time.Second, 0.05)
}

func TestAHarmfulPinIsReleasedDuringATrial(t *testing.T) {
	t.Parallel()
	s := shape(2, 2)
	s.NUMA = true
	r := newRig(t, mix(s), pin(config.PinDomain), func(o *Options) { o.Config.MinGain = 100 })
	r.run(30 * time.Second)
	got := r.try(aMinute(), func(shown status.Trial) {
		if shown.Seconds > 5 {
			for _, p := range r.host.Running[3:] {
				p.Priority = 0.1
			}
		}
	})
	if r.status.Totals.Releases == 0 || got.Plans < 2 {
		t.Errorf("no pin was released in %+v\n%s", got, r)
	}
}
