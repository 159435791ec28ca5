package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// trialStint is how long a trial keeps probes and a fresh look at the plan waiting.
const trialStint = 30 * time.Second

// trial is an operator's comparison. It runs as a series of experiments, each of whole pairs under one plan.
type trial struct {
	status.TrialOrder
	*verify.Trial
	began   time.Time
	updates chan status.Trial // holds only the latest
	shown   status.Trial
	scored  time.Time // when shown was worked out

	plan     *plan.Plan // that of the experiment, until the host has been given back
	outdated bool       // so the experiment ends with its pair
	unwanted bool       // a plan was tried that the loop would not apply
	held     time.Time  // when the turn began
}

// scoreBox carries a client's score to the loop.
type scoreBox struct {
	mu    sync.Mutex
	turn  int // 0 while none is wanted
	value float64
}

func (b *scoreBox) await(turn int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.turn, b.value = turn, 0
}

// received is 0 until the score has come.
func (b *scoreBox) received() float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.value
}

// Score gives a trial the number for a turn, which must be above 0. One for a turn that is over is dropped.
func (c *Controller) Score(turn int, value float64) {
	c.scores.mu.Lock()
	defer c.scores.mu.Unlock()
	if turn == c.scores.turn {
		c.scores.value = value
	}
}

// Trial alternates the plan with the host left alone, and shows its progress until that is Done. When the context
// ends or show fails, normal running is restored. Other goroutines may call it, and Score.
func (c *Controller) Trial(ctx context.Context, order status.TrialOrder, show func(status.Trial) error) error {
	t, refusal := &trial{TrialOrder: order, updates: make(chan status.Trial, 1)}, make(chan error, 1)
	defer c.orderAndForget(func() {
		if c.trial == t {
			c.endTrial("its client went away")
		}
	})
	c.orderAndForget(func() { refusal <- c.admit(t) })
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-refusal:
			if err != nil {
				return err
			}
		case update := <-t.updates:
			if err := show(update); err != nil || update.Done {
				return err
			}
		}
	}
}

// orderAndForget does not wait for the loop, which reports its own failures.
func (c *Controller) orderAndForget(change func()) {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	_ = c.inbox.post(ended, change) // the order stands
}

func (c *Controller) admit(t *trial) error {
	switch {
	case c.trial != nil:
		return errors.New("another trial is under way; wait for it, or interrupt it")
	case c.Config.DryRun:
		return errors.New("a dry run changes nothing, so it cannot try a plan; start the service")
	case c.obstacle() != "":
		return errors.New("no plan can be tried: " + c.obstacle())
	}
	if c.activity() != status.Probing {
		c.stopExperiment()
	}
	c.trial, t.Trial, t.began = t, c.verifier.Trial(t.Length), c.Host.Now()
	c.Log.Info("a trial begins", "for", t.Length)
	return nil
}

// tryPlan starts a trial's next experiment, and is false if there is none. The plan need not be worthwhile.
func (c *Controller) tryPlan(s observe.Snapshot, p *plan.Plan) bool {
	t := c.trial
	if t == nil || p == nil {
		return false
	}
	t.plan, t.outdated, t.unwanted = p, false, t.unwanted || !p.Wanted()
	return c.begin(experiment.New(status.Trying, func(run experiment.Run) {
		turns := t.Alternation(run, s, p)
		pair := turns.Pair
		if t.Scored {
			pair = func() (with, without observe.Window, ok bool) { return c.scoredPair(t, turns) }
		}
		// Threads are sent home only from where they were seen to be, so pins that are new must be watched first.
		if len(c.applier.InForce().Pinned()) > 0 {
			if _, ok := turns.Measure(turns.With); !ok {
				return
			}
		}
		for !t.outdated && turns.Now.Sub(s.At) < trialStint {
			with, without, ok := pair()
			if !ok {
				return
			}
			t.Add(p, with, without)
		}
	}))
}

func (c *Controller) scoredPair(t *trial, turns *verify.Alternation) (with, without observe.Window, ok bool) {
	sides := [2]*grant.Set{turns.With, turns.Without}
	var windows [2]observe.Window
	var scores [2]float64
	first := turns.Random.IntN(2)
	for _, side := range []int{first, 1 - first} {
		if _, ok = turns.Measure(sides[side]); ok { // this settles the side
			windows[side], scores[side] = c.hold(t, turns, sides[side])
		}
		if scores[side] == 0 {
			return with, without, false
		}
	}
	t.AddScores(scores[0], scores[1])
	return windows[0], windows[1], true
}

// hold keeps the grants in force until the client's score comes. The score is 0 if the experiment was stopped.
func (c *Controller) hold(t *trial, turns *verify.Alternation, grants *grant.Set) (window observe.Window, score float64) {
	c.turns++
	c.scores.await(c.turns)
	t.shown.Turn, t.held = c.turns, c.Host.Now()
	t.send()
	defer func() { t.shown.Turn = 0 }()
	for score == 0 {
		result, ok := turns.Run(experiment.Step{Grants: grants, Length: min(turns.Window, c.Config.Interval), Waits: true})
		if !ok {
			return window, 0
		}
		window.Add(result.Window)
		score, turns.Now = c.scores.received(), result.At
	}
	return window, score
}

// grantsAtStake is those whose pins must be watched: a trial's, or else the plan's that is in force.
func (c *Controller) grantsAtStake() *grant.Set {
	if c.activity() == status.Trying && c.trial.plan == c.planner.Current() {
		return c.trial.plan.Grants
	}
	return c.grantsInForce()
}

// reviewTrial comes after each window. It ends a trial that is over, and otherwise shows its progress.
func (c *Controller) reviewTrial(ticked bool) {
	const resultsPerTrial = 100 // each scores every pair afresh
	t, now := c.trial, c.Host.Now()
	if t == nil {
		return
	}
	if c.activity() != status.Trying {
		c.giveBack(t)
	}
	switch {
	case c.obstacle() != "":
		c.endTrial(c.obstacle())
	case now.Sub(t.began) >= t.Length:
		c.endTrial("")
	case t.shown.Turn > 0 && now.Sub(t.held) > t.Length/2:
		c.endTrial("one score took more than half of the trial; give a longer --for, or a quicker command")
	case ticked:
		t.outdated = t.plan != nil && c.planner.Outdated(c.snapshot, c.profiler.Curves())
		if now.Sub(t.scored) >= t.Length/resultsPerTrial {
			if victims := c.scoreTrial(t); len(victims) > 0 && t.plan != nil && !t.plan.Binding {
				c.endTrial("", some(victims)+" lost more than max_loss, so the trial ended early")
				return
			}
		}
		t.shown.Seconds = now.Sub(t.began).Seconds()
		t.send()
	}
}

// giveBack sends home the threads that a trial has moved, unless the plan in force keeps them there.
func (c *Controller) giveBack(t *trial) {
	if t.plan != nil && c.applier.InForce() == t.plan.Grants {
		_ = c.sendHome(t.plan.Grants, c.grantsInForce()) // the next write reports any failure
	}
	t.plan = nil
}

func (c *Controller) scoreTrial(t *trial) (victims []*observe.Workload) {
	t.scored = c.Host.Now()
	in := report.Trial{Counters: t.Result(), Plans: t.Plans, Unwanted: t.unwanted, Elapsed: t.scored.Sub(t.began)}
	if t.Scored {
		in.Scores = new(t.Scores(t.LowerIsBetter))
	}
	turn := t.shown.Turn
	t.shown = in.Status()
	t.shown.Mode, t.shown.Measure, t.shown.Turn = c.mode(), cmp.Or(t.shown.Measure, c.Config.Objective), turn
	return in.Counters.SureVictims()
}

// endTrial takes why the trial was cut short of an answer, or "".
func (c *Controller) endTrial(stopped string, notes ...string) {
	t := c.trial
	if c.activity() == status.Trying {
		c.stopExperiment()
	}
	c.giveBack(t)
	c.scoreTrial(t)
	c.trial, t.shown.Done, t.shown.Notes = nil, true, append(t.shown.Notes, notes...)
	text := "too few pairs to tell"
	if e := t.shown.Estimate; e.Low != nil {
		text = fmt.Sprintf("%s: %s %s (%s to %s) in %d pairs", t.shown.Verdict, t.shown.Measure, percent(*e.Gain), percent(*e.Low), percent(*e.High), t.shown.Pairs)
	}
	if stopped != "" {
		t.shown.Stopped, text = &stopped, text+"; stopped early: "+stopped
	}
	c.Log.Info("a trial has ended", "result", text)
	c.record(status.EventTrial, text)
	t.send()
}

// send never waits for the client.
func (t *trial) send() {
	select {
	case <-t.updates:
	default:
	}
	t.updates <- t.shown
}
