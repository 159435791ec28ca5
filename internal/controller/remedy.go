package controller

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
)

// provenFloor is how long a floor holds at the least, once a comparison has shown the loss that it prevents.
const provenFloor = 10 * time.Minute

// restraint is what the fate of earlier plans has decided about one workload. All of it expires.
type restraint struct {
	pinBan    model.BackOff
	banReason string
	floorTerm model.BackOff
	floor     float64
	crossed   time.Time
}

// withdrawal is the last plan that nothing could mend, and the rest that follows it.
type withdrawal struct {
	rest     model.BackOff
	plan     model.Plan
	evidence model.Evidence
	reason   string
}

// limits is the restraints that hold now.
func (t *turn) limits() model.Limits {
	limits := model.Limits{}
	for id, r := range t.restraints {
		limit := model.Limit{Crossed: r.crossed}
		if r.pinBan.Holds(t.now) {
			limit.PinBan = r.banReason
		}
		if r.floorTerm.Holds(t.now) {
			limit.Floor = r.floor
		}
		limits[id] = limit
	}
	return limits
}

// restrain changes one workload's restraint, and forgets those of others that no longer matter.
func (t *turn) restrain(id model.WorkloadID, change func(*restraint)) {
	own, kept := t.restraints[id], map[model.WorkloadID]restraint{}
	for other, r := range t.restraints {
		if t.snapshot.Lists(other) || !r.pinBan.Forgiven(t.now) || !r.floorTerm.Forgiven(t.now) {
			kept[other] = r
		}
	}
	change(&own)
	kept[id] = own
	t.restraints, t.changed = kept, true
}

func (t *turn) banPin(id model.WorkloadID, reason string) {
	t.restrain(id, func(r *restraint) { r.pinBan, r.banReason = r.pinBan.Renewed(t.now, model.FirstBackOff), reason })
}

func (t *turn) liftPinBans() {
	for id := range t.restraints {
		t.restrain(id, func(r *restraint) { r.pinBan = model.BackOff{} })
	}
}

// watchPins lets go of a pin that does harm, whatever is under way.
func (t *turn) watchPins() {
	if !t.seen.Ticked {
		return
	}
	var harmed []model.WorkloadID
	compared := t.snapshot.Disturbed && !t.trial.running() // A trial lasts too long to go unwatched.
	t.pins, harmed = t.pins.After(t.seen.Stalls, compared)
	for _, id := range harmed {
		reason := t.seen.Stalls[id].Reason
		t.banPin(id, "under its last pin "+reason)
		t.totals.Releases++
		t.log(slog.LevelWarn, "a pin is released", "workload", t.names(id), "reason", reason, "for", t.restraints[id].pinBan.Length)
		t.record(model.EventRelease, reason, []model.WorkloadID{id})
		t.released = true
	}
}

// helpable leaves out the victims for whom nothing can be done: a plan that keeps a rule's min_ways stands.
func (t *turn) helpable(victims []model.WorkloadID) []model.WorkloadID {
	return slices.DeleteFunc(victims, func(id model.WorkloadID) bool {
		return !t.snapshot.Lists(id) || t.plan.Binding && t.nextFloor(id) == 0
	})
}

// leasesNeedPair reports whether a lease is in doubt, and the last of the budget allows a pair to settle it.
func (t *turn) leasesNeedPair() bool {
	if t.applied.IsZero() || !t.inForce(t.now).Exists() || t.trial.running() {
		return false
	}
	return len(t.helpable(t.leases.InDoubt())) > 0 && t.budgets.comparisons.Left(t.now, comparisonShare) > 0
}

// enforceLeases ends each squeeze that nothing has confirmed in time. A pair that is under way may still do so.
func (t *turn) enforceLeases() {
	if !t.inForce(t.now).Exists() || t.activity() == model.Verifying || t.trial.running() {
		return
	}
	squeezed := slices.DeleteFunc(t.leases.Lapsed(t.now), func(id model.WorkloadID) bool { return t.nextFloor(id) == 0 })
	if len(squeezed) > 0 {
		t.remedy(complaint{victims: squeezed})
	}
}

// complaint is what speaks against the plan in force. Without victims, it is the host that loses.
type complaint struct {
	victims []model.WorkloadID
	proven  bool // by a comparison
}

// remedy withdraws the plan in favour of the first that can help: one that gives its victims more ways, one without
// pins, or none for a while.
func (t *turn) remedy(c complaint) {
	reason := "it did not beat the host left alone"
	switch {
	case len(c.victims) == 0 && len(t.snapshot.Fixed) > 0:
		reason = "it did not beat the reservations and limits alone"
	case len(c.victims) > 0 && c.proven:
		reason = t.names(c.victims...) + " lost more than max_loss"
	case len(c.victims) > 0:
		reason = t.names(c.victims...) + " slowed by more than max_loss, and no comparison cleared the plan in time"
	}
	evidence, predicted := t.ledger.Evidence(), t.plan.Gain
	next := t.raiseFloors(c)
	if next == "" && !t.plan.PinsOnly {
		next = t.banOptionalPins()
	}
	if next == "" {
		next = t.backOff(evidence, reason)
	}
	fields := []any{"reason", reason, "predicted_gain", percent(predicted), "next", next}
	if evidence.Pairs > 0 {
		fields = append(fields, "measured_gain", interval(evidence.Interval))
	}
	t.log(slog.LevelWarn, "the plan is withdrawn", fields...)
	t.record(model.EventWithdrawal, reason+"; next comes "+next, c.victims)
	t.totals.Rollbacks++
	t.withdrawn = true
	t.ledger, t.leases = t.ledger.Voided(t.now), t.leases.Renewed()
	t.stopExperiment()
}

// raiseFloors returns what comes next, or "" if it has done nothing. So do the other remedies.
func (t *turn) raiseFloors(c complaint) string {
	term, next := model.FirstBackOff, ""
	if c.proven {
		term = provenFloor
	}
	for _, id := range c.victims {
		if floor := t.nextFloor(id); floor > 0 {
			t.restrain(id, func(r *restraint) { r.floor, r.floorTerm = floor, r.floorTerm.Renewed(t.now, term) })
			t.profiler = t.profiler.WithOutdatedCurves(id)
			next = "a plan that gives the slowed workloads more ways"
		}
	}
	return next
}

func (t *turn) banOptionalPins() string {
	next := ""
	for _, id := range t.plan.Grants.Pinned() {
		if w, _ := t.snapshot.Workload(id); w.Policy.Pin == config.PinAuto {
			next = "a plan without pins"
		}
	}
	for _, w := range t.snapshot.Workloads { // Otherwise the next plan would make the same moves with other workloads.
		if next != "" && w.Policy.Pin == config.PinAuto {
			t.banPin(w.ID, "the last plan with pins lost")
		}
	}
	return next
}

func (t *turn) backOff(evidence model.Evidence, reason string) string {
	t.withdrawal = withdrawal{t.withdrawal.rest.Renewed(t.now, model.FirstBackOff), t.plan.Plan, evidence, reason}
	t.profiler = t.profiler.WithOutdatedCurves(model.IDs(t.plan.Outlook)...)
	t.dropPlan()
	return fmt.Sprintf("another try in %v", t.withdrawal.rest.Length)
}
