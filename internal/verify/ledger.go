package verify

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// MinPairs is the fewest that give bounds worth having.
	MinPairs = 4
	// enoughPairs is where a question that is still open is left until the next verify_interval.
	enoughPairs = 20
	// keptPairs bounds the memory, and is more than the budget allows in the time that Recent covers.
	keptPairs = 64
)

// Need is how much the present plan needs a further pair.
type Need int

// The needs, the least first.
const (
	NoNeed        Need = iota
	NeedPrecision      // the plan is known to gain, but not by how much
	NeedVerdict        // it is not known to gain, or to keep every max_loss
)

// Ledger is the pairs of the last while, whatever plans they were of, and the time that those plans were in force.
// It is a value: its methods return the next one. The zero value is empty.
type Ledger struct {
	entries []entry // oldest first
	epoch   int     // how often it has been voided
	time    timeline

	weighed  weighing
	evidence model.Evidence
	drift    float64 // how much more the plan is predicted to gain now than when the pairs behind that evidence ran
	fresh    int     // of those pairs, the ones within verify_interval of the newest
}

type entry struct {
	pair
	epoch     int
	surprise  gains   // the gain that it measured, less the predicted one
	estimated float64 // see model.Evidence
}

// weighing is what evidence was worked out from.
type weighing struct {
	edition, pairs int
	newest         time.Time
}

// With adds a pair that began under one plan and has ended under another, unless those or the loads of its
// two windows differ much.
func (l Ledger) With(windows model.Pair, began, ended model.Plan, settings config.Config) Ledger {
	p := readPair(windows, ended.Outlook, model.NoDomain)
	if len(p.of) == 0 || !alike(began.Outlook, ended.Outlook) || straddlesAJob(windows) {
		return l
	}
	l.entries = append(slices.Clone(l.entries[max(len(l.entries)+1-keptPairs, 0):]), entry{pair: p, epoch: l.epoch})
	l, measured := l.reweighed(ended, settings, p.at)
	added := &l.entries[len(l.entries)-1]
	added.surprise = gains{measured.objective - ended.Gain, measured.unweighted - ended.UnweightedGain()}
	added.estimated = l.evidence.Estimated
	return l
}

// Voided keeps the pairs so far from counting for any later plan. That is due when they have led to a remedy.
func (l Ledger) Voided(now time.Time) Ledger {
	l.epoch++
	l.weighed, l.evidence, l.fresh = weighing{}, model.Evidence{}, 0
	l.time = l.time.cut(now)
	return l
}

// Weighed brings the evidence up to date with the plan and its load.
func (l Ledger) Weighed(p model.Plan, settings config.Config, now time.Time) Ledger {
	expired := l.weighed.pairs > 0 && now.Sub(l.weighed.newest) > maxAge(settings)
	if p.Edition != l.weighed.edition || !p.Exists() || expired {
		l, _ = l.reweighed(p, settings, now)
	}
	return l
}

// maxAge leaves time for a comparison that overdraws its budget, as one of throttles may.
func maxAge(settings config.Config) time.Duration {
	return max(2*settings.VerifyInterval, model.LongestBackOff)
}

// reweighed scores the pairs that hold for the plan: those within verify_interval of the newest, and older ones only
// while these are too few. It also returns what the newest gained.
func (l Ledger) reweighed(p model.Plan, settings config.Config, now time.Time) (Ledger, gains) {
	var pairs []pair
	var drifts float64
	l.weighed, l.fresh = weighing{edition: p.Edition}, 0
	for _, e := range slices.Backward(l.entries) {
		if !p.Exists() || e.epoch != l.epoch || now.Sub(e.at) > maxAge(settings) {
			break
		}
		fresh := len(pairs) == 0 || l.weighed.newest.Sub(e.at) < settings.VerifyInterval
		if !fresh && len(pairs) >= MinPairs {
			break
		}
		if !alike(e.outlook, p.Outlook) {
			continue
		}
		if len(pairs) == 0 {
			l.weighed.newest = e.at
		}
		if fresh {
			l.fresh++
		}
		pairs = append(pairs, e.rebased(p.Outlook))
		drifts += drift(e.outlook, p.Outlook)
	}
	slices.Reverse(pairs)
	var last gains
	l.weighed.pairs = len(pairs)
	l.evidence, last = score(pairs, settings.Objective)
	l.drift = drifts / float64(max(len(pairs), 1))
	return l, last
}

// Evidence is on the plan that was last weighed, under its load. It is zero while the pairs are too few.
// Where the load has changed a little since the pairs, the bounds allow for what the model makes of that.
func (l Ledger) Evidence() model.Evidence {
	e := l.evidence
	if e.Pairs < MinPairs {
		return model.Evidence{}
	}
	e.Low += min(l.drift, 0)
	e.High += max(l.drift, 0)
	return e
}

// Need says whether further pairs could change what is done, or by much what is reported.
func (l Ledger) Need(settings config.Config, now time.Time) Need {
	const points, share, nothing = 0.01, 0.125, 0.003
	e := l.evidence
	switch {
	case l.fresh < MinPairs, now.Sub(l.weighed.newest) >= settings.VerifyInterval:
		return NeedVerdict
	case l.fresh >= enoughPairs, e.High < 0:
		return NoNeed
	case slices.ContainsFunc(model.IDs(e.Of), func(id model.WorkloadID) bool { return e.Of[id].Exceeds() && e.Of[id].High >= -e.Of[id].Allowance }):
		return NeedVerdict
	case e.Within(nothing):
		return NoNeed
	case e.Low <= 0:
		return NeedVerdict
	case !e.Within(max(points, share*e.Gain) + missCostRadius(e.Estimated)):
		return NeedPrecision
	}
	return NoNeed
}

// Loses reports whether the plan is shown to lose, or seems to after all the pairs that it will get.
// A plan with another purpose than gain must be shown to. One that only pins loses unless it is shown to gain, since
// it takes choices from the scheduler.
func (l Ledger) Loses(p model.Plan, settings config.Config, now time.Time) bool {
	e := l.evidence
	if e.Pairs < MinPairs || e.High < 0 {
		return e.Pairs >= MinPairs
	}
	seemsToLose := e.Gain < 0 || p.PinsOnly && e.Low <= 0
	return seemsToLose && l.Need(settings, now) == NoNeed && !p.Crossed && !p.HasMinWays
}
