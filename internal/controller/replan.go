package controller

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
)

// planPatience is how long a search waits for probes that are still to come.
const planPatience = 15 * time.Second

// replan keeps the plan fitted to the workloads. A search for a better one waits for the experiment that is under
// way, and for a while for the probes that are due. A rule's min_ways waits for neither, nor for a back-off.
func (t *turn) replan() error {
	if t.withdrawal.rest.Holds(t.now) && t.awaitsMinWays(t.withdrawal.plan) {
		t.withdrawal = withdrawal{}
	}
	if t.withdrawal.rest.Holds(t.now) || t.now.Before(t.rebalanced) || t.now.Before(t.retryAt) && !t.plan.Exists() {
		t.searchable = t.now
		return nil
	}
	patient := t.now.Sub(t.searchable) < planPatience
	maySearch := t.experiment == nil && (!patient || t.dueRound().Over()) || t.awaitsMinWays(t.plan.Plan)
	if maySearch {
		t.searchable = t.now
	}
	next, err := t.plan.Next(t.planInput(), maySearch)
	if err != nil {
		return fmt.Errorf("plan: %w", err)
	}
	t.adopt(next)
	return nil
}

func (t *turn) planInput() plan.Input {
	return plan.Input{
		Now: t.now, Snapshot: t.snapshot, Curves: t.profiler.Curves(t.snapshot), Limits: t.limits(), Settings: t.settings,
		CacheEvents: t.profiler.HasEvents(t.snapshot.Machine),
	}
}

// adopt takes on the next plan. It is a new one only if it changes somebody's masks or pins, other than by giving
// a job that has arrived its place.
func (t *turn) adopt(next plan.Plan) {
	was := t.plan
	t.plan = next
	if next.Searches == was.Searches && next.Wanted() == was.Wanted() {
		return
	}
	if next.Trouble != "" && next.Trouble != was.Trouble {
		t.log(slog.LevelWarn, "planning without guarantees", "reason", next.Trouble)
	}
	changes := plan.Changes(t.snapshot, was.WantedGrants(), next.WantedGrants())
	if t.activity() != model.Probing && (len(changes) > 0 || !next.Exists()) || t.pinsDiffer(was) {
		t.stopExperiment()
	}
	if len(changes) > 0 {
		t.announce(changes)
	}
}

// pinsDiffer reports whether a probe may be moving a workload that has just lost its pin.
func (t *turn) pinsDiffer(was plan.Plan) bool {
	return !slices.Equal(was.WantedGrants().Pinned(), t.plan.WantedGrants().Pinned())
}

func (t *turn) announce(changes []plan.Change) {
	inForce := t.inForce(t.now)
	moves := grant.Moves(t.snapshot, inForce.Grants)
	t.totals.Plans++
	t.totals.Moves += moves
	var ids []model.WorkloadID
	var texts []string
	for _, c := range changes {
		ids, texts = append(ids, c.Workload), append(texts, c.Text)
	}
	if !t.plan.Wanted() {
		lifted := "the plan is lifted, since " + t.plan.WhyUnwanted()
		t.log(slog.LevelInfo, lifted, "predicted_gain", percent(t.plan.Gain))
		t.record(model.EventPlan, lifted+"; predicted "+percent(t.plan.Gain), ids)
		return
	}
	t.log(slog.LevelInfo, "new plan", "applied", inForce.Exists(), "predicted_gain", percent(t.plan.Gain), "changes", some(texts, "; "), "moves", moves)
	reason := some(texts, "; ") + "; predicted " + percent(t.plan.Gain)
	if !inForce.Exists() {
		reason = "proposed, and not applied: " + reason
	}
	t.record(model.EventPlan, reason, ids)
	if inForce.Exists() {
		t.applied = t.now
		t.followAcrossNodes(inForce.Grants)
	}
}

// followAcrossNodes migrates the memory of each process whose running threads all go to one other node.
func (t *turn) followAcrossNodes(grants model.Grants) {
	if !t.settings.CrossNode {
		return
	}
	t.action.Crossings = grant.Crossings(t.snapshot, grants)
	for _, crossing := range t.action.Crossings {
		for _, id := range crossing.Workloads {
			t.restrain(id, func(r *restraint) { r.crossed = t.now })
		}
	}
}

func (t *turn) names(ids ...model.WorkloadID) string { return some(t.snapshot.Names(ids), ", ") }

// some keeps a line short on a host with many workloads.
func some(items []string, separator string) string {
	const most = 8
	if len(items) > most {
		return fmt.Sprintf("%s%sand %d more", strings.Join(items[:most], separator), separator, len(items)-most)
	}
	return strings.Join(items, separator)
}
