package controller

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// trial is an operator's comparison. Its pairs take the place of the loop's own, whatever the budget.
type trial struct {
	model.Trial
	number   int // of its request; it stays once the trial is done
	began    time.Time
	pairs    verify.Trial
	scoredAt time.Time // when the result was last worked out
	heldAt   time.Time // when the last turn began
	plans    int       // the loop's count, at the last pair
}

func (r trial) running() bool { return r.number > 0 && !r.Done }

// pace is slower than that of the loop's own pairs. A trial's interval gets so narrow that what one side leaves in
// the cache would show, and a long trial must not have more pairs than it may keep.
func (r trial) pace(window, settle time.Duration) (time.Duration, time.Duration) {
	const (
		windowsPerPair = 12 // at the least: two measurements of four, and one settling of four
		settleWindows  = 4
		fills          = 3
	)
	window = max(2*window, r.Length/(verify.TrialPairs*windowsPerPair))
	return window, max(fills*settle, settleWindows*window)
}

// WhyNoTrial is nil if one can begin, where that one was last asked for.
func (s State) WhyNoTrial(last TrialRequest) error {
	switch {
	case s.trial.running() || last.Number > s.trial.number:
		return errors.New("another trial is under way; wait for it, or interrupt it")
	case s.orders.Settings.DryRun:
		return errors.New("a dry run changes nothing, so it cannot try a plan; start the service")
	case s.Obstacle() != "":
		return errors.New("no plan can be tried: " + s.Obstacle())
	}
	return nil
}

// reviewTrial begins a trial that is asked for, ends one that is over, and otherwise shows its progress.
func (t *turn) reviewTrial() {
	const resultsPerTrial = 100 // Each scores every pair afresh.
	asked := t.orders.Trial
	if t.trial.running() && asked.Number != t.trial.number {
		t.endTrial("its client went away")
	}
	if asked.Number > t.trial.number {
		t.beginTrial(asked)
	}
	switch r := t.trial; {
	case !r.running():
	case t.Obstacle() != "":
		t.endTrial(t.Obstacle())
	case t.now.Sub(r.began) >= r.Length:
		t.endTrial("")
	case t.heldTurn() > 0 && t.now.Sub(r.heldAt) > r.Length/2:
		t.endTrial("one score took more than half of the trial; give a longer --for, or a quicker command")
	case t.seen.Ticked && t.now.Sub(r.scoredAt) >= r.Length/resultsPerTrial:
		t.scoreTrial()
		t.spareTrialVictims()
	case t.seen.Ticked:
		t.showTrial()
	}
}

// beginTrial ends any back-off, so that there is a plan to try.
func (t *turn) beginTrial(asked TrialRequest) {
	if t.activity() != model.Probing {
		t.stopExperiment()
	}
	t.trial = trial{Trial: model.Trial{TrialOrder: asked.TrialOrder}, number: asked.Number, began: t.now, plans: -1}
	t.withdrawal, t.changed = withdrawal{}, true
	t.log(slog.LevelInfo, "a trial begins", "for", asked.Length)
}

// heldTurn is that of the side that waits for its score, or 0.
func (s State) heldTurn() int {
	p, _ := s.experiment.(pairing)
	return p.turn
}

// awaitScore holds a side, once its first window has settled it, until the client's score for it has come.
func (t *turn) awaitScore(p pairing, counted model.Window) (_ pairing, scored bool) {
	if p.turn == 0 {
		t.turns++
		p.turn, t.trial.heldAt = t.turns, t.now
		t.experiment = p
		t.showTrial()
		return p, false
	}
	p.held = p.held.Then(counted)
	if t.orders.Trial.Turn != p.turn {
		return p, false
	}
	side := 1
	if p.showsWith() {
		side = 0
	}
	p.score[side], p.turn = t.orders.Trial.Score, 0
	return p, true
}

func (t *turn) addToTrial(p pairing) {
	r := &t.trial
	r.pairs = r.pairs.With(p.windows, t.plan.Plan)
	if r.Scored {
		r.pairs = r.pairs.WithScores(p.score[0], p.score[1])
	}
	if r.plans != t.plan.Searches {
		r.plans = t.plan.Searches
		r.Plans++
	}
	r.Unwanted = r.Unwanted || !t.plan.Wanted()
}

func (t *turn) scoreTrial() {
	r := &t.trial
	r.scoredAt, r.Counters, r.Scores = t.now, r.pairs.Counters(t.settings.Objective), r.pairs.Scores(r.LowerIsBetter)
	r.PairsNeeded = verify.PairsNeeded(r.Lead())
}

// spareTrialVictims ends a trial that does harm.
func (t *turn) spareTrialVictims() {
	victims := t.trial.Counters.Victims()
	if len(victims) == 0 || t.plan.Binding {
		t.showTrial()
		return
	}
	t.trial.Note = t.names(victims...) + " lost more than max_loss, so the trial ended early"
	t.endTrial("")
}

func (t *turn) showTrial() {
	shown := t.trial.Trial
	shown.Elapsed, shown.Turn = t.now.Sub(t.trial.began), t.heldTurn()
	t.action.Trial = &shown
}

// endTrial takes why the trial was cut short of an answer, or "".
func (t *turn) endTrial(stopped string) {
	if t.activity() == model.Trying {
		t.stopExperiment()
	}
	t.scoreTrial()
	t.trial.Done, t.trial.Stopped = true, stopped
	text := "too few pairs to tell"
	if e := t.trial.Lead(); e.Known() {
		measure := t.settings.Objective
		if t.trial.Scored {
			measure = "score"
		}
		text = fmt.Sprintf("%s: %s %s in %d pairs", e.Outcome(), measure, interval(e.Interval), e.Pairs) + unweighted(e)
	}
	if stopped != "" {
		text += "; stopped early: " + stopped
	}
	t.log(slog.LevelInfo, "a trial has ended", "result", text)
	t.record(model.EventTrial, text, nil)
	t.showTrial()
	t.trial.pairs = verify.Trial{}
}
