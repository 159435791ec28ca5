package planfile

import (
	"fmt"
	"math"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// Report is a plan, with what the sharing model predicts of it.
type Report struct {
	Threads   []Assignment `json:"threads"`
	Predicted Predicted    `json:"predicted"`
	Warnings  []string     `json:"warnings"`

	problem  planner.Problem
	overfull int // how many of the warnings, the first, are about too few cores
}

// Assignment is one thread's part of the plan.
type Assignment struct {
	Name      string              `json:"name"`
	Domain    int                 `json:"domain"`
	Mask      cbm.Mask            `json:"mask"`
	Predicted AssignmentPredicted `json:"predicted"`
}

// AssignmentPredicted is the model's view of one thread. Speed 1 is alone on a whole cache.
type AssignmentPredicted struct {
	Ways               float64 `json:"ways"`
	Speed              float64 `json:"speed"`
	UnpartitionedSpeed float64 `json:"unpartitioned_speed"`
}

// Predicted is the model's view of the host.
type Predicted struct {
	GainPercent   float64  `json:"gain_percent"`
	Plan          Outcome  `json:"plan"`
	Unpartitioned Outcome  `json:"unpartitioned"`
	Present       *Outcome `json:"present"` // nil unless the file gives masks
	// LeftAlone is the file's baseline_throughput. If there is one, the gain is over that, as it is in the daemon's status.
	LeftAlone *float64 `json:"left_alone_throughput"`
}

// Outcome is how a host does under one set of masks.
type Outcome struct {
	Throughput    float64 `json:"throughput"`
	WorstSlowdown float64 `json:"worst_slowdown"`
}

// newReport compares assignments with no partitioning. That leaves threads in their domains and deals out
// the others in input order, so the gain includes that of placement.
func newReport(p planner.Problem, assignments []planner.Assignment) Report {
	unmanaged := planner.Unmanaged(p)
	planned, none := planner.Predict(p, assignments), planner.Predict(p, unmanaged)
	report := Report{problem: p, Warnings: []string{}, Predicted: Predicted{
		GainPercent: round(100 * (planned.Throughput/none.Throughput - 1)),
		Plan:        outcomeOf(planned), Unpartitioned: outcomeOf(none),
	}}
	present, masked := unmanaged, false
	for i, t := range p.Threads {
		report.Threads = append(report.Threads, Assignment{
			Name: t.Name, Domain: assignments[i].Domain, Mask: assignments[i].Mask,
			Predicted: AssignmentPredicted{Ways: round(planned.Ways[i]), Speed: round(planned.Speeds[i]), UnpartitionedSpeed: round(none.Speeds[i])},
		})
		if t.Now.Domain != planner.NoDomain {
			present[i] = t.Now
			masked = masked || t.Now.Mask != 0
		}
	}
	if masked {
		report.Predicted.Present = new(outcomeOf(planner.Predict(p, present)))
	}
	for _, d := range planner.Overfull(p, assignments) {
		report.Warnings = append(report.Warnings, report.tooFewCores(d))
	}
	report.overfull = len(report.Warnings)
	return report
}

func (r Report) tooFewCores(domain int) string {
	threads := r.threadsIn(domain)
	cores := r.problem.Machine.Domains[domain].Cores
	cpus := 0.0
	for _, i := range threads {
		cpus += r.problem.Threads[i].Demand + r.problem.Threads[i].Headroom
	}
	if cpus == float64(len(threads)) {
		return fmt.Sprintf("domain %d has more busy threads (%d) than cores (%v)", domain, len(threads), cores)
	}
	return fmt.Sprintf("domain %d has more demand and headroom (%v CPUs) than cores (%v)", domain, round(cpus), cores)
}

func (r Report) threadsIn(domain int) []int {
	var threads []int
	for i, assignment := range r.Threads {
		if assignment.Domain == domain {
			threads = append(threads, i)
		}
	}
	return threads
}

func outcomeOf(p planner.Prediction) Outcome { return Outcome{round(p.Throughput), round(p.Worst)} }

// round drops the digits that the model cannot vouch for, and the sign of a zero.
func round(value float64) float64 { return math.Round(value*1e4)/1e4 + 0 }
