package status

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// Trying is the activity of an operator's trial.
	Trying = model.Trying
	// EventTrial is the kind of event that ends one.
	EventTrial = model.EventTrial
	// Score is the measure of a trial in which the operator's command gives the numbers.
	Score = "score"
)

// The bounds of a trial's length. The shortest holds a few pairs, and the longest a day's rhythm.
const (
	ShortestTrial = 5 * time.Second
	LongestTrial  = 24 * time.Hour
)

// TrialOrder asks for a trial.
type TrialOrder struct {
	Length        time.Duration
	Scored        bool // each side is held until the client sends a score
	LowerIsBetter bool
}

// Estimate is a gain as a share, with bounds that miss the truth in 5% of trials. What is not known is nil.
type Estimate struct {
	Gain *float64 `json:"gain"`
	Low  *float64 `json:"low"`
	High *float64 `json:"high"`
}

// Trial is what a trial has shown so far.
type Trial struct {
	Mode    string `json:"mode"`
	Measure string `json:"measure"` // Score, or the objective
	Estimate
	Baseline      string   `json:"baseline"` // that the gains are measured against
	Verdict       string   `json:"verdict"`
	SecondsNeeded *float64 `json:"seconds_needed"` // by a trial that could tell, if this one cannot

	// UnweightedGain is that of Counters if every weight were 1. It is nil where they all are.
	UnweightedGain *float64 `json:"unweighted_gain"`

	Counters     Estimate        `json:"counters"`  // the host's gain by its counters, with a score or without
	Workloads    []TrialWorkload `json:"workloads"` // by their counters
	ScoreWith    *float64        `json:"score_with"`
	ScoreWithout *float64        `json:"score_without"`

	Seconds float64  `json:"seconds"`
	Pairs   int      `json:"pairs"`
	Plans   int      `json:"plans"` // that the pairs were measured under
	Notes   []string `json:"notes"`
	Done    bool     `json:"done"`
	Stopped *string  `json:"stopped"` // why it ended before it had an answer or its time

	// Turn is above 0 while a side is held for the score with that number.
	Turn int `json:"turn,omitzero"`
}

// TrialWorkload is one workload's gain in speed.
type TrialWorkload struct {
	Name string `json:"name"`
	Estimate
}
