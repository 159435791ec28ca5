package planfile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

const nameColumns = 21

// Text is the report for people, by domain and class. It fits 80 columns.
func (r Report) Text() string {
	var text strings.Builder
	maskColumns := len("mask")
	for _, assignment := range r.Threads {
		maskColumns = max(maskColumns, len(assignment.Mask.String()))
	}
	for d := range r.problem.Machine.Domains {
		r.writeDomain(&text, d, maskColumns)
	}
	fmt.Fprintf(&text, "Predicted by a model, not measured (speed 1 is alone on a whole cache):\n%-18s%12s%16s\n", "", "throughput", "worst slowdown")
	line := func(label string, o Outcome) {
		fmt.Fprintf(&text, "  %-16s%12.3f%16.3f\n", label, o.Throughput, o.WorstSlowdown)
	}
	line("no partitioning", r.Predicted.Unpartitioned)
	if r.Predicted.Present != nil {
		line("present masks", *r.Predicted.Present)
	}
	line("this plan", r.Predicted.Plan)
	baseline := "no partitioning"
	if alone := r.Predicted.LeftAlone; alone != nil {
		baseline = fmt.Sprintf("the host left alone, before any move (%.3f)", *alone)
	}
	fmt.Fprintf(&text, "Predicted gain over %s: %+.2f%%\n", baseline, r.Predicted.GainPercent)
	for i, warning := range r.Warnings {
		text.WriteString(printable.Wrap("Warning: ", warning+"."))
		if i == r.overfull-1 {
			text.WriteString("The speeds include any waiting for a core. Give more cores or fewer threads.\n")
		}
	}
	return text.String()
}

func (r Report) writeDomain(text *strings.Builder, d, maskColumns int) {
	machine, threads := r.problem.Machine, r.threadsIn(d)
	slices.SortStableFunc(threads, func(a, b int) int { return r.Threads[b].Mask.Low() - r.Threads[a].Mask.Low() })
	sameMask := func(a, b int) bool { return r.Threads[a].Mask == r.Threads[b].Mask }
	classes := len(slices.CompactFunc(slices.Clone(threads), sameMask))
	fmt.Fprintf(text, "Domain %d: cores %v, ways %d, classes %d of %d\n",
		d, machine.Domains[d].Cores, machine.Domains[d].Ways.Count(), classes, machine.Classes)
	if len(threads) > 0 {
		fmt.Fprintf(text, "  %-*s %*s %4s %9s %6s %7s\n", nameColumns, "thread", maskColumns, "mask", "ways", "occupancy", "speed", "gain")
	}
	for _, i := range threads {
		assignment, gain := r.Threads[i], 0.0
		if assignment.Predicted.UnpartitionedSpeed > 0 {
			gain = 100 * (assignment.Predicted.Speed/assignment.Predicted.UnpartitionedSpeed - 1)
		}
		fmt.Fprintf(text, "  %s %*v %4d %9.1f %6.3f %+6.1f%%", printable.Cell(assignment.Name, nameColumns),
			maskColumns, assignment.Mask, assignment.Mask.Count(), assignment.Predicted.Ways, assignment.Predicted.Speed, gain)
		if from := r.problem.Threads[i].Now.Domain; from >= 0 && from != d {
			fmt.Fprintf(text, " from %d", from)
		}
		text.WriteByte('\n')
	}
	text.WriteByte('\n')
}
