package model

import (
	"math"
	"time"
)

// The outcomes of measuring a plan.
const (
	Gain    = "gain"    // its interval lies above zero
	Loss    = "loss"    // its interval lies below zero
	Unclear = "unclear" // its interval holds zero
)

// Interval is a gain as a share, with bounds that hold 95% of the time.
type Interval struct{ Gain, Low, High float64 }

// Known reports whether there were pairs enough for bounds.
func (i Interval) Known() bool { return i.Low < i.High && !math.IsInf(i.High, 0) }

// Within reports whether both bounds are that near to the gain.
func (i Interval) Within(distance float64) bool { return i.High-i.Low <= 2*distance }

// Outcome says on which side of zero the interval lies.
func (i Interval) Outcome() string {
	switch {
	case i.Low > 0:
		return Gain
	case i.High < 0:
		return Loss
	}
	return Unclear
}

// Pair is two neighbouring windows, one with some grants and one without them.
type Pair struct{ With, Without Window }

// Evidence is what some pairs show. The zero value is none.
type Evidence struct {
	Interval
	Breakdown
	// Estimated is the part of the gain that no counter shows, and that is worked out from the misses saved.
	Estimated     float64
	With, Without float64  // the objective; 1 is every workload as fast as alone on a whole cache
	Unweighted    *float64 // the gain in throughput if every weight were 1; nil where they all are
	Pairs         int
	Of            map[WorkloadID]Effect
}

// Breakdown is what a plan changes, whatever the objective and the weights make of it.
type Breakdown struct {
	Work  Interval // that gets done in a second
	Saved Interval // the share of its CPU time that the work no longer needs
}

// Effect is what the pairs show of one workload.
type Effect struct {
	Interval
	Breakdown
	Name      string
	Allowance float64 // the loss that it may be measured at
}

// Exceeds reports whether the workload seems to lose more than it may.
func (e Effect) Exceeds() bool { return e.Gain < -e.Allowance }

// Victims lists the workloads that lose more than they may. The burden of proof is the plan's: it is enough that
// the loss is sure, that it seems too large, and that it cannot be far from that.
func (e Evidence) Victims() []WorkloadID {
	const near = 0.05
	var victims []WorkloadID
	for _, id := range IDs(e.Of) {
		own := e.Of[id]
		if own.Exceeds() && own.High < min(near-own.Allowance, 0) {
			victims = append(victims, id)
		}
	}
	return victims
}

// Recent is what managing has won over some time that ends now, across all of its plans.
type Recent struct {
	Interval
	Unweighted Interval      // in throughput, if every weight were 1
	Weighted   bool          // a weight or the objective makes that another figure
	Length     time.Duration // 0: not known
}

// TrialOrder asks for an operator's trial.
type TrialOrder struct {
	Length        time.Duration
	Scored        bool // each side is held until the client sends a score
	LowerIsBetter bool
}

// Trial is what an operator's trial has shown so far.
type Trial struct {
	TrialOrder
	Elapsed     time.Duration
	Counters    Evidence
	Scores      Evidence // of the client's numbers; With and Without are their geometric means
	PairsNeeded int      // to tell the gain from zero, where it cannot be told yet; otherwise 0
	Plans       int      // that have had a pair
	Unwanted    bool     // a plan was tried that promises less than min_gain
	Turn        int      // above 0 while a side is held for the score with that number
	Done        bool
	Stopped     string // why it ended before it had an answer or its time
	Note        string
}

// Lead is the evidence that the trial is judged by.
func (t Trial) Lead() Evidence {
	if t.Scored {
		return t.Scores
	}
	return t.Counters
}
