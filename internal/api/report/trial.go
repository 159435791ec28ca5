package report

import (
	"fmt"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// Trial is an operator's trial at one moment.
type Trial struct {
	Counters verify.Result
	Scores   *verify.Result // nil without a command
	Plans    int
	Unwanted bool // a plan was tried that promises less than min_gain
	Elapsed  time.Duration
}

// Status leaves out what only the loop knows: its mode, its objective, and whether the trial is over.
func (in Trial) Status() status.Trial {
	lead := in.Counters
	t := status.Trial{
		Counters: estimate(lead.Interval), Workloads: []status.TrialWorkload{}, Seconds: in.Elapsed.Seconds(), Plans: in.Plans, Notes: []string{},
	}
	for _, w := range observe.Sorted(lead.Of) {
		t.Workloads = append(t.Workloads, status.TrialWorkload{Name: w.Name, Estimate: estimate(lead.Of[w])})
	}
	if in.Scores != nil {
		if lead, t.Measure = *in.Scores, status.Score; lead.Pairs > 0 {
			t.ScoreWith, t.ScoreWithout = &lead.With, &lead.Without
		}
	}
	switch t.Estimate, t.Pairs, t.Verdict = estimate(lead.Interval), lead.Pairs, status.Unclear; {
	case lead.Pairs == 0:
		t.Notes = append(t.Notes, "no pair was measured: there was no plan, or no time for one; see 'cachepartctl status'")
	case lead.Low > 0:
		t.Verdict = status.Gain
	case lead.High < 0:
		t.Verdict = status.Loss
	case max(lead.High, -lead.Low) > verify.Negligible:
		t.SecondsNeeded = new(t.Seconds * float64(lead.PairsNeeded()) / float64(lead.Pairs))
	}
	if in.Plans > 1 {
		t.Notes = append(t.Notes, fmt.Sprintf("the plan changed during the trial, so the figures are an average over %d plans", in.Plans))
	}
	if in.Unwanted {
		t.Notes = append(t.Notes, "a plan was tried that promises too little to be applied in normal running")
	}
	return t
}

// estimate has no gain without bounds, since so few pairs may show any number.
func estimate(i verify.Interval) status.Estimate {
	if !i.Known() {
		return status.Estimate{}
	}
	return status.Estimate{Gain: &i.Gain, Low: &i.Low, High: &i.High}
}
