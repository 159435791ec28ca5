package controller

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/verify"
)

const (
	// planPatience is how long a plan waits for probes that are still to come. It is one round of them.
	planPatience = 15 * time.Second
	// maxRejections in a row are answered by a more careful plan, and the next by backing off.
	maxRejections = 2
)

// decide acts on a new verdict, and then starts the most urgent of probing, planning, verifying and tuning.
func (c *Controller) decide() error {
	if v := c.verifier.Verdict(c.planner.Current()); v != nil && v != c.judged {
		c.judge(v)
	}
	now := c.Host.Now()
	if c.state == backingOff || now.Before(c.retryAt) {
		return nil
	}
	s := c.snapshot
	s.At = now
	if c.state == enforcing {
		for _, w := range c.profiler.Unrivalled(s, c.grantsInForce()) {
			c.observer.Separate(w)
		}
	}
	probe := func() bool { return c.state == enforcing && c.begin(c.profiler.Probe(s, c.grantsInForce())) }
	if now.Sub(c.planned) < planPatience && !c.pinsAreOutdated() && probe() {
		return nil
	}
	if err := c.replan(s); err != nil || probe() || c.state != enforcing || c.tryPlan(s, c.planner.Current()) {
		return err
	}
	if c.profiler.Outgrown(s, c.grantsInForce()) {
		return nil // the next tick sweeps, and so may replace the plan before it is judged
	}
	if p := c.planner.Current(); !p.Wanted() || !c.begin(c.verifier.Compare(s, p)) {
		c.begin(c.tuner.Probe(s, p, c.profiler.Curves(), c.verifier))
	}
	return nil
}

// pinsAreOutdated reports whether probing now would keep pins in force that may be wrong.
func (c *Controller) pinsAreOutdated() bool {
	return len(c.grantsInForce().Pinned()) > 0 && c.planner.Outdated(c.snapshot, c.profiler.Curves())
}

func (c *Controller) replan(s observe.Snapshot) error {
	was, before := c.planner.Current(), c.grantsInForce()
	next, err := c.planner.Update(s, c.profiler.Curves())
	if c.planned = s.At; err != nil {
		return fmt.Errorf("plan: %w", err)
	}
	if next == nil {
		c.decision.Store(nil)
		return nil
	}
	if c.decision.Store(next.Decision); next == was {
		return nil
	}
	grants := c.grantsInForce()
	moves := grants.Moves(s.Machine)
	c.totals.Plans, c.totals.Moves = c.totals.Plans+1, c.totals.Moves+moves
	if next.Trouble != "" {
		c.Log.Warn("planning without guarantees", "reason", next.Trouble)
	}
	pinned := observe.Sorted(next.Grants.Pinned())
	c.Log.Info("new plan", "applied", grants != nil, "predicted_gain", percent(next.Gain),
		"workloads", some(observe.Sorted(next.Grants.Of)), "pinned", some(pinned), "moves", moves)
	text := fmt.Sprintf("%d workloads, %d of them pinned; predicted %s", len(next.Grants.Of), len(pinned), percent(next.Gain))
	if grants == nil {
		text += "; not applied"
	}
	c.record(status.EventPlan, text)
	c.followAcrossNodes(grants)
	return c.sendHome(before, grants)
}

// sendHome takes back the threads whose pins the next grants lift, unless they are lifted for the harm that they did.
func (c *Controller) sendHome(was, next *grant.Set) error {
	lifted := was.LiftedBy(next)
	maps.DeleteFunc(lifted, func(w *observe.Workload, _ bool) bool { return !w.Managed() })
	m := c.snapshot.Machine
	if c.Config.DryRun || c.planner.AnyBanned(lifted, c.Host.Now()) {
		return nil
	}
	if home := next.Over(m, c.snapshot.Managed).Homeward(m, lifted); home != nil {
		return c.applier.Apply(m, home, true, c.observer.Generation())
	}
	return nil
}

// LetGo takes moved threads back to where they were found, before the caller undoes the rest.
// It must run on the loop, or after Run has returned.
func (c *Controller) LetGo() error {
	inForce := c.applier.InForce()
	if len(inForce.Pinned()) == 0 {
		return nil
	}
	_, err := c.observer.Sample(false) // the pins may have moved threads since the last window
	return errors.Join(err, c.sendHome(inForce, nil))
}

// judge keeps a plan, or withdraws it in favour of one that spares its victims, one without pins, or none.
func (c *Controller) judge(v *verify.Verdict) {
	c.judged = v
	measured := fmt.Sprintf("%s (%s to %s)", percent(v.Gain), percent(v.Low), percent(v.High))
	c.record(status.EventVerdict, fmt.Sprintf("%s: measured %s, predicted %s", v.Outcome, measured, percent(v.Plan.Gain)))
	if !v.Rejects() {
		c.rejected = 0
		c.Log.Info("plan verified", "verdict", v.Outcome, "measured_gain", measured, "predicted_gain", percent(v.Plan.Gain))
		return
	}
	now, reason := c.Host.Now(), "it did not beat the host left alone"
	c.totals.Rollbacks, c.rejected = c.totals.Rollbacks+1, c.rejected+1
	_ = c.sendHome(v.Plan.Grants, nil) // the next write reports any failure
	optional := slices.DeleteFunc(observe.Sorted(v.Plan.Grants.Pinned()), func(w *observe.Workload) bool { return w.Policy.Pin != config.PinAuto })
	next := "a more careful plan"
	for _, w := range v.Victims {
		c.planner.Spare(w, now)
		reason = fmt.Sprintf("%s lost more than max_loss", some(v.Victims))
	}
	switch {
	case len(v.Victims) > 0 && (c.rejected == 1 || c.rejected <= maxRejections && len(optional) == 0):
	case c.rejected <= maxRejections && len(optional) > 0:
		next = "a plan without pins"
		for _, w := range optional {
			c.planner.BanPin(w, "the last plan with pins lost", now)
		}
	default:
		next = fmt.Sprintf("another try in %v", c.verifier.BackOff(now))
		c.profiler.Doubt()
	}
	c.planner.Drop()
	c.updateState()
	c.Log.Warn("the plan is withdrawn", "reason", reason, "measured_gain", measured, "predicted_gain", percent(v.Plan.Gain), "next", next)
	c.record(status.EventWithdrawal, reason+"; next comes "+next, v.Victims...)
}

// watchPins lets go of a pin that does harm, whatever is under way. The next plan does without it.
func (c *Controller) watchPins() {
	harmed := c.verifier.Harm(c.snapshot, c.grantsAtStake(), c.Host)
	for _, w := range observe.Sorted(harmed) {
		ban := c.planner.BanPin(w, "under its last pin "+harmed[w], c.Host.Now())
		c.totals.Releases++
		c.Log.Warn("a pin is released", "workload", w.Name, "reason", harmed[w], "for", ban)
		c.record(status.EventRelease, harmed[w], w)
	}
	if len(c.grantsAtStake().Pinned()) > 0 && c.running != nil && c.planner.PinsAreWrong(c.snapshot) {
		c.stopExperiment()
	}
}

// followAcrossNodes migrates the memory of each process whose running threads all go to one other node.
func (c *Controller) followAcrossNodes(grants *grant.Set) {
	if !c.Config.CrossNode {
		return
	}
	for _, move := range grants.Crossings(c.snapshot) {
		c.Host.Migrate(move.Process.Leader, move.From, move.To, func(err error) {
			if err != nil {
				c.Log.Warn("a moved process keeps its memory on the old node", "error", err)
			}
		})
		for t, domain := range move.Threads {
			c.observer.Rehome(t, domain)
			c.planner.Crossed(t.Workload(), c.Host.Now())
		}
	}
}

func (c *Controller) adoptThrottles(next *plan.Plan, err error) {
	if err != nil {
		c.totals.Errors++
		c.Log.Warn("bandwidth stays as it was", "error", err)
		return
	}
	throttling := next.Grants.Throttled(observe.NoDomain)
	if c.Log.Info("bandwidth probed", "throttling", throttling); next != c.planner.Current() {
		c.planner.Replace(next)
		c.record(status.EventPlan, fmt.Sprintf("bandwidth was probed; throttling: %v", throttling))
	}
}

func (c *Controller) record(kind, reason string, workloads ...*observe.Workload) {
	if c.Record != nil {
		c.Record(status.Event{Time: c.Host.Now(), Kind: kind, Reason: reason, Workloads: names(workloads)})
	}
}

func names(workloads []*observe.Workload) []string {
	all := make([]string, len(workloads))
	for i, w := range workloads {
		all[i] = w.Name
	}
	return all
}

// some keeps a log line short on a host with many workloads.
func some(workloads []*observe.Workload) string {
	const most = 8
	if len(workloads) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names(workloads[:most]), ", "), len(workloads)-most)
	}
	return strings.Join(names(workloads), ", ")
}

func percent(share float64) string { return fmt.Sprintf("%+.1f%%", 100*share) }
