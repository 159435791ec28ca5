package controller

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/planner"
)

// Costs and gains are in units of one thread's full speed.
const (
	moveCost      = 0.002
	crossNodeCost = 0.03
	changeGain    = 0.005
	crossNodeStay = 5 * time.Minute
	// planPatience is how long a plan waits for sweeps that are still to come.
	planPatience = 15 * time.Second
)

// seat is a thread's domain and class.
type seat struct {
	planner.Seat
	throttle int
}

type seats map[*thread]seat

// plan is the planner's last answer.
type plan struct {
	seats      seats
	worthwhile bool // it promises min_gain, or holds a thread on the node that it was moved to
	promised   bool // it keeps a guarantee, so it stands whatever it gains
	gain       float64
	gains      map[*thread]float64
	trouble    string // why the rules cannot be met
	changed    time.Time
	waiting    time.Time // since when it has waited for sweeps
}

func (p plan) throttled(domain int) bool {
	for _, s := range p.seats {
		if s.throttle > 0 && (s.Domain == domain || domain == planner.NoDomain) {
			return true
		}
	}
	return false
}

// wanted reports whether the plan should be in force, where it may be.
func (p plan) wanted() bool { return p.worthwhile || p.promised || p.throttled(planner.NoDomain) }

// classes is the most that any domain uses.
func (p plan) classes() (most int) {
	for _, masks := range p.seats.byDomain() {
		most = max(most, len(masks))
	}
	return most
}

func (c *Controller) seatsInForce() seats {
	if c.mayAct() && c.plan.wanted() {
		return c.plan.seats
	}
	return nil
}

func (c *Controller) dropPlan() { c.plan, c.stale = plan{}, true }

func (c *Controller) replanDue() bool {
	now := c.Host.Now()
	if !c.stale || now.Before(c.verdict.resumeAt) || now.Before(c.retryAt) {
		return false
	}
	if c.plan.waiting.IsZero() {
		c.plan.waiting = now
	}
	return !c.probeDue() || now.Sub(c.plan.waiting) >= planPatience
}

// replan asks the planner, and applies its answer if that promises enough.
func (c *Controller) replan() error {
	threads := c.sorted(func(t *thread) bool { return t.managed() && t.profile != nil })
	c.stale = false
	if len(threads) == 0 || c.machine.Classes == 0 {
		c.plan = plan{}
		c.decision.Store(nil)
		return c.applyPlan()
	}
	problem, next := c.problem(threads), plan{seats: seats{}, changed: c.plan.changed}
	answer, err := planner.Solve(problem, c.plannerOptions())
	next.promised = slices.ContainsFunc(threads, func(t *thread) bool { return t.rule.MinWays > 0 })
	if err != nil && next.promised {
		next.trouble, next.promised = "min_ways is not kept: "+err.Error(), false
		c.logSeldom(slog.LevelWarn, "planning without guarantees", "error", err)
		for i := range problem.Threads {
			problem.Threads[i].MinWays = 0
		}
		answer, err = planner.Solve(problem, c.plannerOptions())
	}
	if err != nil {
		return err
	}
	for i, t := range threads {
		next.seats[t] = seat{Seat: answer[i]}
	}
	next.seats.keepThrottles(c.plan.seats)
	c.record(problem, threads)
	c.predict(&next, problem, threads, answer)
	return c.enact(next)
}

func (c *Controller) plannerOptions() planner.Options {
	return planner.Options{
		Objective: planner.Objective(c.Config.Objective), Refine: c.Config.Refine, CrossNode: c.Config.CrossNode,
		MoveCost: moveCost, CrossNodeCost: crossNodeCost, MinGain: changeGain,
	}
}

func (c *Controller) enact(next plan) error {
	was := c.plan
	if next.wanted() != was.wanted() || !maps.Equal(next.seats, was.seats) {
		next.changed = c.Host.Now()
		c.verdict.note(was, next)
		c.bandwidth.due = true
		applied, moves := next.wanted() && c.mayAct(), 0
		for t, s := range next.seats {
			if applied && s.Domain != t.domain {
				moves++
			}
		}
		c.totals.Plans, c.totals.Moves = c.totals.Plans+1, c.totals.Moves+moves
		c.logSeldom(slog.LevelInfo, "new plan", "applied", applied, "predicted_gain", percent(next.gain),
			"threads", len(next.seats), "classes", next.classes(), "moves", moves)
	}
	c.plan = next
	if err := c.applyPlan(); err != nil {
		return err
	}
	c.followAcrossNodes()
	c.publish()
	return nil
}

// predict compares the answer with every thread at home, unpartitioned.
func (c *Controller) predict(next *plan, problem planner.Problem, threads []*thread, answer []planner.Seat) {
	homes := make([]planner.Seat, len(threads))
	for i, t := range threads {
		homes[i].Domain = t.domain
		if t.home != planner.NoDomain {
			homes[i].Domain = t.home
		}
	}
	with, without := planner.Predict(problem, answer), planner.Predict(problem, homes)
	next.gains = map[*thread]float64{}
	for i, t := range threads {
		next.gains[t] = with.Speeds[i]/without.Speeds[i] - 1
	}
	after, before := c.score(threads, with.Speeds), c.score(threads, without.Speeds)
	next.gain = after/before - 1
	won := with.Throughput - without.Throughput
	if c.fair() {
		won = next.gain
	}
	// A thread whose memory has followed it is at home, so its move no longer shows as a gain.
	// But without its pin the scheduler may take it back, away from that memory.
	crossed := c.Config.CrossNode && slices.ContainsFunc(threads, func(t *thread) bool { return !t.crossed.IsZero() })
	next.worthwhile = won >= max(float64(c.Config.MinGain), 0.02) && won > 0 || crossed
}

func (c *Controller) fair() bool { return planner.Objective(c.Config.Objective) == planner.Fairness }

// score is the objective for these speeds. It is 1 where every thread runs as if it were alone.
func (c *Controller) score(threads []*thread, speeds []float64) float64 {
	weighed := make([]planner.Thread, len(threads))
	for i, t := range threads {
		weighed[i] = planner.Thread{Weight: t.rule.Importance(), Demand: t.demand}
	}
	return planner.Objective(c.Config.Objective).Score(weighed, speeds)
}

// followAcrossNodes migrates the memory of each process whose busy threads have all gone to one other node.
func (c *Controller) followAcrossNodes() {
	inForce := c.seatsInForce()
	node := func(domain int) int { return c.machine.Domains[domain].Node }
	for _, t := range c.sorted(func(t *thread) bool { _, ok := inForce[t]; return ok }) {
		to := node(inForce[t].Domain)
		if t.home == planner.NoDomain || node(t.home) == to || node(t.domain) == to {
			continue
		}
		t.crossed = c.Host.Now()
		process := c.sorted(func(other *thread) bool { return other.busy && other.PID == t.PID })
		if slices.ContainsFunc(process, func(other *thread) bool { s, ok := inForce[other]; return !ok || node(s.Domain) != to }) {
			continue
		}
		if err := c.Host.MoveMemory(t.ThreadID, node(t.home), to); err != nil {
			c.totals.Errors++
			c.logSeldom(slog.LevelWarn, "a moved process keeps its memory on the old node", "error", err)
			continue
		}
		for _, moved := range process {
			moved.home, moved.crossed = inForce[moved].Domain, t.crossed
		}
	}
}
