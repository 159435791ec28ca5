// Package verify is the last stage of the loop: it measures the plan against the host left alone, watches
// its pins for harm, and backs off from a plan that loses.
package verify

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
)

const (
	// timeShare is the most that comparing may take, however often the plan changes. The plan is lifted for half of it.
	timeShare = 0.05
	// sessionWindows is how long one session of pairs may last. An open question is taken up again after resumeAfter.
	sessionWindows = 240
	resumeAfter    = time.Minute
	minPairs       = 4 // fewer give no bounds worth having
	// maxPairs bounds the memory of a comparison that never decides.
	maxPairs = 400

	firstBackOff, lastBackOff = 30 * time.Second, 30 * time.Minute
)

// Verdict is what measuring has shown of one plan, on the workloads that it was made for.
type Verdict struct {
	Result
	Plan    *plan.Plan
	Outcome string              // in the words of package status
	Victims []*observe.Workload // those that lose more than their max_loss
	At      time.Time
}

// Rejects reports whether the plan is to be withdrawn. It must be shown to gain, or at least seem to,
// unless it has another purpose.
func (v *Verdict) Rejects() bool {
	doubtful := v.Outcome == status.Unclear && v.Gain < 0 && !v.Plan.Crossed && !v.Plan.Promised
	return !v.Plan.Binding && (len(v.Victims) > 0 || v.Outcome == status.Loss || doubtful)
}

// Verifier holds the evidence on the present plan.
type Verifier struct {
	Settings config.Config

	random     *rand.Rand
	subject    *plan.Plan
	comparison *Comparison // unfinished, or nil
	verdict    *Verdict
	budget     experiment.Budget
	backOff    time.Duration
	resumeAt   time.Time
	strikes    map[*observe.Workload]int
}

// New returns a verifier whose order of trials follows from the seed.
func New(settings config.Config, seed uint64) *Verifier {
	return &Verifier{Settings: settings, random: rand.New(rand.NewPCG(seed, 0))}
}

// Verdict is nil unless this very plan has been measured.
func (v *Verifier) Verdict(p *plan.Plan) *Verdict {
	if v.verdict != nil && v.verdict.Plan == p {
		return v.verdict
	}
	return nil
}

// Compare returns a session of pairs with and without the plan, or nil if none is due.
func (v *Verifier) Compare(s observe.Snapshot, p *plan.Plan) *experiment.Experiment {
	if p != v.subject {
		v.subject, v.comparison = p, nil
	}
	if last := v.Verdict(p); last != nil {
		wait := v.Settings.VerifyInterval
		if v.comparison != nil {
			wait = min(wait, resumeAfter)
		}
		if s.At.Sub(last.At) < wait {
			return nil
		}
	}
	if !v.budget.Allows(s.At, timeShare) {
		return nil
	}
	if v.comparison == nil {
		v.comparison = NewComparison(v.Settings, p, observe.NoDomain)
	}
	return experiment.New(status.Verifying, func(run experiment.Run) {
		turns := v.Alternation(run, s, p)
		c, spent := v.comparison, s.At
		for tries := 1; ; tries++ {
			with, without, ok := turns.Pair()
			if !ok {
				return
			}
			c.Add(with, without)
			v.budget.Spend(turns.Now.Sub(spent))
			result := c.Result()
			done := result.Pairs >= minPairs && (decided(result) || result.Pairs >= maxPairs)
			if spent = turns.Now; !done && (tries < minPairs || turns.Now.Sub(s.At) < sessionWindows*v.Settings.ProbeWindow) {
				continue
			}
			if done {
				v.comparison = nil
			}
			if result.Known() {
				v.conclude(result, p, turns.Now)
			}
			return
		}
	})
}

// NewComparison weighs the workloads by the speeds that the plan expects of them.
func NewComparison(settings config.Config, p *plan.Plan, domain int) *Comparison {
	return &Comparison{Objective: planner.Objective(settings.Objective), Domain: domain, Speed: func(w *observe.Workload) float64 {
		if outlook := p.Outlook[w]; outlook != nil {
			return math.Sqrt(outlook.With*outlook.Without) * (1 - outlook.Loaded)
		}
		return 1
	}}
}

// Alternation takes turns between the plan and the host left alone.
func (v *Verifier) Alternation(run experiment.Run, s observe.Snapshot, p *plan.Plan) *Alternation {
	settle := p.Settle
	if p.Grants.Throttled(observe.NoDomain) && s.Machine.Bandwidth.Unit == host.MBps {
		settle = max(settle, host.FeedbackTime)
	}
	return &Alternation{
		Run: run, Machine: s.Machine, With: p.Grants, Without: grant.Open(s.Machine, observe.Sorted(p.Grants.Of)),
		Window: v.Settings.ProbeWindow, Settle: settle, Random: v.random,
	}
}

// decided reports whether further pairs could change neither what is done nor, by much, what is reported.
func decided(r Result) bool {
	const points, share, nothing = 0.008, 0.125, 0.003
	for w, own := range r.Of {
		if own.Gain < -r.allowance(w) && own.High >= -r.allowance(w) {
			return r.High < 0
		}
	}
	return r.High < 0 || r.Low > 0 && r.Within(max(points, share*r.Gain)) || r.Within(nothing)
}

func (v *Verifier) conclude(r Result, p *plan.Plan, now time.Time) {
	v.verdict = &Verdict{Result: r, Plan: p, Outcome: status.Unclear, At: now}
	switch {
	case r.Low > 0:
		v.verdict.Outcome = status.Gain
	case r.High < 0:
		v.verdict.Outcome = status.Loss
	}
	for _, w := range observe.Sorted(r.Of) {
		// The burden of proof is the plan's: a sure loss that seems too large is enough.
		if own := r.Of[w]; own.High < 0 && own.Gain < -r.allowance(w) {
			v.verdict.Victims = append(v.verdict.Victims, w)
		}
	}
	if v.verdict.Outcome == status.Gain && !v.verdict.Rejects() {
		v.backOff = 0
	}
}

// BackOff leaves the host alone for a time that doubles until a plan gains, and says for how long.
func (v *Verifier) BackOff(now time.Time) time.Duration {
	v.backOff = min(max(2*v.backOff, firstBackOff), lastBackOff)
	v.resumeAt = now.Add(v.backOff)
	return v.backOff
}

// BackingOff is how much of that time is left, with the verdict that began it.
func (v *Verifier) BackingOff(now time.Time) (time.Duration, *Verdict) {
	return max(v.resumeAt.Sub(now), 0), v.verdict
}
