package controller

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// sides is one pair of windows in the making. Their order is random, so that neither drift nor a program's own rhythm
// can favour one.
type sides struct {
	withFirst bool
	second    bool // the first has been measured
	windows   model.Pair
}

func (t *turn) newSides() sides { return sides{withFirst: t.random.Uint64()&1 == 0} }

func (s sides) showsWith() bool { return s.withFirst != s.second }

func (s sides) after(counted model.Window) (_ sides, complete bool) {
	if s.showsWith() {
		s.windows.With = counted
	} else {
		s.windows.Without = counted
	}
	complete, s.second = s.second, true
	return s, complete
}

func sideRequest(grants model.Grants, window, settle time.Duration) model.Request {
	const measureWindows = 4 // That is short, so that both sides see the same phases.
	return model.Request{Grants: grants, Settle: max(window, settle), Length: max(measureWindows*window, settle/2), Waits: true}
}

// pairing measures one pair of windows, with the plan and with the host left alone.
type pairing struct {
	sides
	purpose string // model.Verifying or model.Trying
	routine bool   // see use
	began   model.Plan

	// A scored trial holds each side until its score comes.
	turn  int
	held  model.Window
	score [2]float64 // with and without
}

func (t *turn) newPairing(purpose string) pairing {
	return pairing{sides: t.newSides(), purpose: purpose, began: t.plan.Plan}
}

func (p pairing) activity() string { return p.purpose }

// preferenceTime is how long a cache-aware scheduler is given to forget the L3 that a pin has taught it to prefer.
// Its record of a process halves every 10 ms, and the load balancer then needs some rounds.
const preferenceTime = 500 * time.Millisecond

func (p pairing) request(t *turn) model.Request {
	grants, window, settle := t.plan.Grants, t.settings.ProbeWindow, t.plan.Settle
	if t.throttlesByFeedback() {
		settle = max(settle, host.FeedbackTime)
	}
	if p.purpose == model.Trying {
		window, settle = t.trial.pace(window, settle)
	}
	r := sideRequest(grants, window, settle)
	if !p.showsWith() {
		r.Grants = grants.Opened(t.snapshot)
	}
	if liftsPins := !p.showsWith() && len(grants.Pinned()) > 0; liftsPins && t.snapshot.Machine.CacheAwareScheduler {
		r.Settle += preferenceTime
	}
	if p.turn > 0 {
		r.Settle, r.Length = 0, min(window, t.settings.Interval)
	}
	return r
}

// throttlesByFeedback reports whether the plan has throttles in MB/s, which the kernel takes seconds to set and to lift.
func (t *turn) throttlesByFeedback() bool {
	return t.snapshot.Machine.Bandwidth.Unit == host.MBps && t.plan.Grants.Throttled()
}

func (p pairing) after(t *turn, counted model.Window) experiment {
	t.profiler = t.profiler.Learned(t.profilerInput(), counted)
	if p.purpose == model.Trying && t.trial.Scored {
		var scored bool
		if p, scored = t.awaitScore(p, counted); !scored {
			return p
		}
		counted, p.held = p.held, model.Window{}
	}
	var complete bool
	p.sides, complete = p.sides.after(counted)
	switch {
	case !complete:
		return p
	case p.purpose == model.Trying:
		t.addToTrial(p)
	default:
		t.weigh(p)
	}
	return nil
}

// weigh adds a pair to the evidence, and acts on what that shows.
func (t *turn) weigh(p pairing) {
	t.ledger = t.ledger.With(p.windows, p.began, t.plan.Plan, t.settings)
	t.leases = t.leases.Compared(t.snapshot, p.windows)
	evidence := t.ledger.Evidence()
	victims := slices.Concat(evidence.Victims(), t.leases.Refuted())
	slices.Sort(victims)
	victims = t.helpable(slices.Compact(victims))
	t.session++
	if len(victims) > 0 {
		t.concludeSession()
		t.remedy(complaint{victims: victims, proven: true})
	}
}

// withdrawIfLosing acts on the evidence as it stands, whether a pair or a change of load has brought it there.
func (t *turn) withdrawIfLosing() {
	judged := t.inForce(t.now).Exists() && !t.plan.Binding && !t.trial.running()
	if judged && t.ledger.Loses(t.plan.Plan, t.settings, t.now) {
		t.concludeSession()
		t.remedy(complaint{proven: true})
	}
}

// sessionLacksPairs reports whether a run of pairs has begun, and is still too short for any verdict.
func (t *turn) sessionLacksPairs() bool {
	return t.session > 0 && t.session < verify.MinPairs && t.ledger.Evidence().Pairs == 0
}

// concludeSession gives the verdict of a run of pairs that has ended. One or two pairs only checked a lease.
func (t *turn) concludeSession() {
	e, pairs := t.ledger.Evidence(), t.session
	t.session = 0
	if pairs < verify.MinPairs || e.Pairs == 0 {
		return
	}
	reason := fmt.Sprintf("%s: measured %s, predicted %s", e.Outcome(), interval(e.Interval), percent(t.plan.Gain))
	t.record(model.EventVerdict, reason+unweighted(e)+mostAffected(e), nil)
	t.log(slog.LevelInfo, "plan verified", "verdict", e.Outcome(), "measured_gain", interval(e.Interval), "predicted_gain", percent(t.plan.Gain))
}

// mostAffected is the end of an event's reason. It names the few workloads whose speed surely changed most, or is "".
func mostAffected(e model.Evidence) string {
	const most, least = 3, 0.01
	ids := slices.DeleteFunc(model.IDs(e.Of), func(id model.WorkloadID) bool {
		return e.Of[id].Outcome() == model.Unclear || math.Abs(e.Of[id].Gain) < least
	})
	slices.SortStableFunc(ids, func(a, b model.WorkloadID) int { return cmp.Compare(math.Abs(e.Of[b].Gain), math.Abs(e.Of[a].Gain)) })
	text, separator := "", "; "
	for _, id := range ids[:min(len(ids), most)] {
		text += separator + e.Of[id].Name + " " + percent(e.Of[id].Gain)
		separator = ", "
	}
	return text
}

// unweighted is the end of an event's reason. It is "" where every weight is 1.
func unweighted(e model.Evidence) string {
	if e.Unweighted == nil {
		return ""
	}
	return "; measured " + percent(*e.Unweighted) + " without the weights"
}

func percent(share float64) string { return fmt.Sprintf("%+.1f%%", 100*share) }

func interval(i model.Interval) string {
	return fmt.Sprintf("%s (%s to %s)", percent(i.Gain), percent(i.Low), percent(i.High))
}
