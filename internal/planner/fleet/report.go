package fleet

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/planner"
)

// Report is the recommended moves, with what the sharing model predicts of them.
// Throughput is the sum of weight x demand x speed, so 1 is a CPU at full speed.
type Report struct {
	Moves       []Move       `json:"moves"`
	Predicted   Predicted    `json:"predicted"`
	Nodes       []NodeReport `json:"nodes"`
	Assumptions []string     `json:"assumptions"`
	Warnings    []string     `json:"warnings"`

	options Options
	movable int
}

// Move is one pod's. The two moves of a swap have the same Step and Predicted.
type Move struct {
	Step      int           `json:"step"`
	Pod       string        `json:"pod"`
	From      string        `json:"from"`
	To        string        `json:"to"`
	CPUs      float64       `json:"cpus"`
	Predicted StepPredicted `json:"predicted"`
}

// StepPredicted holds if all steps before it were taken.
type StepPredicted struct {
	Gain             float64 `json:"gain"`               // in throughput, of the whole step
	TotalGainPercent float64 `json:"total_gain_percent"` // over today, of the steps so far
}

// Predicted is the model's view of the fleet, with every node partitioned.
type Predicted struct {
	GainPercent float64 `json:"gain_percent"`
	Today       float64 `json:"today_throughput"`
	Plan        float64 `json:"plan_throughput"`
	UpperBound  float64 `json:"upper_bound"` // with all caches pooled, and no want of cores or classes
}

// NodeReport is one node before and after all moves.
type NodeReport struct {
	Name  string    `json:"name"`
	Cores float64   `json:"cores"`
	Today NodeState `json:"today"`
	Plan  NodeState `json:"plan"`
}

// NodeState is what runs on a node.
type NodeState struct {
	Pods       []string `json:"pods"`
	CPUs       float64  `json:"cpus"` // demand and headroom, of what is no pod too
	Throughput float64  `json:"predicted_throughput"`
}

func (s *search) report() Report {
	r := Report{
		Moves: []Move{}, Assumptions: append([]string{}, s.assumptions...), Warnings: append([]string{}, s.warnings...),
		options: s.Options, movable: len(s.pods),
	}
	var today, won float64
	var overfull, fair []string
	for _, n := range s.nodes {
		today += n.today.throughput
		r.Nodes = append(r.Nodes, NodeReport{Name: n.name, Cores: round(n.cores), Today: stateOf(n.today), Plan: stateOf(n.now)})
		s.layout.arrange(n, n.today.threads)
		lacksCores := func(d *domain) bool { return d.cpuShare(s.layout.threads[d.index]) < 1-loadNoise }
		if slices.ContainsFunc(n.domains, lacksCores) {
			overfull = append(overfull, n.name)
		}
		if n.domains[0].options.Objective == planner.Fairness {
			fair = append(fair, n.name)
		}
	}
	for i, step := range s.steps {
		gain := step.gain * float64(step.moves())
		won += gain
		predicted := StepPredicted{Gain: round(gain), TotalGainPercent: round(100 * won / today)}
		r.Moves = append(r.Moves, Move{i + 1, step.pod.name, step.pod.home.name, step.to.name, round(step.pod.load), predicted})
		if back := step.back; back != nil {
			r.Moves = append(r.Moves, Move{i + 1, back.name, back.home.name, step.pod.home.name, round(back.load), predicted})
		}
		r.Predicted.GainPercent = predicted.TotalGainPercent
	}
	r.Predicted.Today = round(today)
	r.Predicted.Plan = round(today + won)
	r.Predicted.UpperBound = round(s.upperBound())
	if overfull != nil {
		r.Warnings = append(r.Warnings, some(overfull)+": more demand than cores in a domain today, so a gain there may be of CPU time and not of cache")
	}
	if fair != nil {
		r.Warnings = append(r.Warnings, some(fair)+": partitioned for fairness, but moves are chosen for throughput")
	}
	return r
}

func stateOf(p placement) NodeState {
	pods := []string{}
	for _, t := range p.threads {
		if t.podName != "" {
			pods = append(pods, t.podName)
		}
	}
	slices.Sort(pods)
	return NodeState{Pods: slices.Compact(pods), CPUs: round(loadOf(p.threads)), Throughput: round(p.throughput)}
}

// round drops the digits that the model cannot vouch for.
func round(value float64) float64 { return math.Round(value*1e4) / 1e4 }
