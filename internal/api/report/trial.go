package report

import (
	"fmt"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Trial describes an operator's trial, in a daemon of which that is the report.
func Trial(in model.Trial, r model.Report) status.Trial {
	lead := in.Lead()
	t := status.Trial{
		Mode: Mode(r), Measure: r.Settings.Objective, Baseline: Baseline(r), Estimate: estimate(lead.Interval), Verdict: lead.Outcome(), Pairs: lead.Pairs,
		Counters: estimate(in.Counters.Interval), Workloads: []status.TrialWorkload{}, Seconds: in.Elapsed.Seconds(), Plans: in.Plans,
		Notes: []string{}, Done: in.Done, Stopped: unlessZero(in.Stopped), Turn: in.Turn,
	}
	for _, id := range model.IDs(in.Counters.Of) {
		own := in.Counters.Of[id]
		t.Workloads = append(t.Workloads, status.TrialWorkload{Name: own.Name, Estimate: estimate(own.Interval)})
	}
	if in.Counters.Known() {
		t.UnweightedGain = in.Counters.Unweighted
	}
	if in.Scored {
		t.Measure, t.ScoreWith, t.ScoreWithout = status.Score, unlessZero(lead.With), unlessZero(lead.Without)
	}
	if in.PairsNeeded > 0 {
		t.SecondsNeeded = new(t.Seconds * float64(in.PairsNeeded) / float64(lead.Pairs))
	}
	if lead.Pairs == 0 {
		t.Notes = append(t.Notes, whyNoPairs(r))
	}
	if in.Plans > 1 {
		t.Notes = append(t.Notes, fmt.Sprintf("the plan changed during the trial, so the figures are an average over %d plans", in.Plans))
	}
	if in.Unwanted {
		t.Notes = append(t.Notes, "a plan was tried that promises too little to be applied in normal running")
	}
	if in.Note != "" {
		t.Notes = append(t.Notes, in.Note)
	}
	return t
}

// estimate has no gain without bounds, since so few pairs may show any number.
func estimate(i model.Interval) status.Estimate {
	if !i.Known() {
		return status.Estimate{}
	}
	return status.Estimate{Gain: &i.Gain, Low: &i.Low, High: &i.High}
}

func whyNoPairs(r model.Report) string {
	if !r.Plan.Exists() {
		return "nothing was measured, because there is no plan; 'cachepartctl status' says why"
	}
	return "there was too little time to measure the plan; give a longer --for"
}
