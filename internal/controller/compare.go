package controller

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// pairing measures one pair of windows, with the plan and with the host left alone. The order is random, so that
// neither drift nor a program's own rhythm can favour a side.
type pairing struct {
	purpose   string // model.Verifying or model.Trying
	routine   bool   // see use
	began     model.Plan
	planFirst bool
	second    bool // the first side has been measured
	windows   model.Pair

	// A scored trial holds each side until its score comes.
	turn  int
	held  model.Window
	score [2]float64 // with and without
}

func (t *turn) newPairing(purpose string) pairing {
	return pairing{purpose: purpose, began: t.plan.Plan, planFirst: t.random.Uint64()&1 == 0}
}

func (p pairing) activity() string { return p.purpose }

func (p pairing) showsPlan() bool { return p.planFirst != p.second }

func (p pairing) request(t *turn) model.Request {
	const measureWindows = 4 // That is short, so that both sides see the same phases.
	window, settle := t.settings.ProbeWindow, t.plan.Settle
	if t.throttlesByFeedback() {
		settle = max(settle, host.FeedbackTime)
	}
	if p.purpose == model.Trying {
		window, settle = t.trial.pace(window, settle)
	}
	r := model.Request{Grants: t.plan.Grants, Settle: max(window, settle), Length: max(measureWindows*window, settle/2), Waits: true}
	if !p.showsPlan() {
		r.Grants = r.Grants.Opened(t.snapshot)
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
	if p.showsPlan() {
		p.windows.With = counted
	} else {
		p.windows.Without = counted
	}
	switch {
	case !p.second:
		p.second = true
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
	t.record(model.EventVerdict, fmt.Sprintf("%s: measured %s, predicted %s", e.Outcome(), interval(e.Interval), percent(t.plan.Gain)), nil)
	t.log(slog.LevelInfo, "plan verified", "verdict", e.Outcome(), "measured_gain", interval(e.Interval), "predicted_gain", percent(t.plan.Gain))
}

func percent(share float64) string { return fmt.Sprintf("%+.1f%%", 100*share) }

func interval(i model.Interval) string {
	return fmt.Sprintf("%s (%s to %s)", percent(i.Gain), percent(i.Low), percent(i.High))
}
