package model

import (
	"time"
)

// Plan is grants for the workloads that run now, with what the model predicts of them. The zero value is no plan.
type Plan struct {
	Grants  Grants
	Outlook map[WorkloadID]Outlook // of every listed workload
	Gain    float64                // predicted, in the objective, over the host left alone
	Settle  time.Duration          // how long the workloads take to fill their ways
	Edition int                    // changes whenever the grants or the predictions do

	Sound      bool   // it keeps every max_loss and every floor
	Worthwhile bool   // it is sound, and promises min_gain
	HasMinWays bool   // it keeps a min_ways, so it is wanted whatever it gains
	Binding    bool   // one of those is a rule's and not an annotation's, so it stands even if it loses
	Crossed    bool   // its pins hold a workload on the node that its memory was moved to
	PinsOnly   bool   // it has no masks, so it stays only if it is shown to gain
	Trouble    string // why the rules cannot be met
}

// Exists is false for the zero value.
func (p Plan) Exists() bool { return p.Outlook != nil }

// Wanted reports whether the plan should be in force, where it may be.
func (p Plan) Wanted() bool { return p.Worthwhile || p.HasMinWays || p.Crossed || p.Grants.Throttled() }

// ExceedsMaxLoss reports whether a workload is predicted to lose more under the plan than it may.
func (p Plan) ExceedsMaxLoss() bool { return p.Exists() && !p.Sound }

// UnweightedGain is the predicted gain in the throughput of all of the listed work, if every weight were 1.
func (p Plan) UnweightedGain() float64 {
	var with, without float64
	for _, id := range IDs(p.Outlook) {
		o := p.Outlook[id]
		if !o.Modelled {
			o.With.Speed, o.Without.Speed = 1, 1
		}
		with += o.Demand * o.With.Speed
		without += o.Demand * o.Without.Speed
	}
	if without == 0 {
		return 0
	}
	return with/without - 1
}

// Outlook is one workload's load, and what the model expects of it.
type Outlook struct {
	Name            string
	Demand          float64
	Weight, MaxLoss float64
	UsesCache       bool // it is not Light
	Progress        Progress
	Lockstep        bool // it gets on only as fast as its slowest thread

	Modelled      bool // false for a workload that is not managed, or has no curve
	With, Without Forecast
	Unpinned      string // why it has no pin
	Shortfall     string // why it does not hold its min_ways; "" if it does, or has none
	// BandwidthLoss is the share of its speed that its neighbours' memory traffic takes; 0 unless that was probed.
	BandwidthLoss float64
}

// Forecast is how a workload runs under some grants, by the model.
type Forecast struct {
	Speed    float64         // 1 is alone on a whole cache
	Ways     float64         // that it holds in a domain, on average
	Loss     float64         // the share of its speed alone on each cache that it loses, waiting for a CPU apart
	ByDomain map[int]float64 // the ways that it holds, by domain index
}

// Gain is the predicted one, and 0 without a prediction.
func (o Outlook) Gain() float64 {
	if !o.Modelled {
		return 0
	}
	return o.With.Speed/o.Without.Speed - 1
}

// Limit is what the fate of earlier plans asks of the next, for one workload.
type Limit struct {
	PinBan  string    // why it is to have no pin; "" if it may
	Floor   float64   // ways that it is to be guaranteed, since it lost more than its max_loss with fewer
	Crossed time.Time // when its memory was last moved to another node
}

// Limits holds those that are not zero.
type Limits map[WorkloadID]Limit

// The objectives.
const (
	Throughput = "throughput" // the sum of the speeds
	Fairness   = "fairness"   // the worst slowdown
)

// Contribution is one workload's part in an objective.
type Contribution struct{ Weight, CPUs, Speed float64 }

// Score is the objective of that name. It is 1 where each workload runs as if it were alone.
// Fairness weighs only the loss: otherwise a heavy workload would be the worst even at full speed.
func Score(objective string, all []Contribution) float64 {
	var work, most, worst float64
	for _, c := range all {
		work += c.Weight * c.CPUs * c.Speed
		most += c.Weight * c.CPUs
		worst = max(worst, 1+c.Weight*(1/min(c.Speed, 1)-1))
	}
	if objective == Fairness {
		return 1 / worst
	}
	return work / most
}
