package fleet

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// Text is the report for people. It fits 80 columns, and wraps names where a table would cut them:
// pods often differ only in their last letters.
func (r Report) Text() string {
	var text strings.Builder
	fmt.Fprintf(&text, "Nodes: %d. Pods that may move: %d. Moves: %d.\n", len(r.Nodes), r.movable, len(r.Moves))
	if len(r.Moves) > 0 {
		r.writeMoves(&text)
		r.writeNodes(&text)
	} else if r.movable > 0 && r.options.MaxMoves > 0 {
		fmt.Fprintf(&text, "No move was found that fits and wins %v, where 1 is a CPU at full speed.\n", r.options.MinGain)
	}
	text.WriteString("\nThroughput, predicted by a model and not measured (1 is a CPU at full speed):\n")
	line := func(label string, throughput float64) { fmt.Fprintf(&text, "  %-40s%12.3f\n", label, throughput) }
	line("today, with each node partitioned", r.Predicted.Today)
	line("after the moves", r.Predicted.Plan)
	line("upper bound, with all caches pooled", r.Predicted.UpperBound)
	fmt.Fprintf(&text, "Predicted gain over today: %+.2f%%. Nothing was changed.\n", r.Predicted.GainPercent)
	for _, assumption := range r.Assumptions {
		text.WriteString(printable.Wrap("Assumed: ", assumption+"."))
	}
	for _, warning := range r.Warnings {
		text.WriteString(printable.Wrap("Warning: ", warning+"."))
	}
	return text.String()
}

func (r Report) writeMoves(text *strings.Builder) {
	const columns = "%4v %7s %8s  "
	fmt.Fprintf(text, "\n"+columns+"move\n", "step", "gain", "so far")
	for i, m := range r.Moves {
		label := fmt.Sprintf(columns, m.Step, fmt.Sprintf("%+.3f", m.Predicted.Gain), fmt.Sprintf("%+.2f%%", m.Predicted.TotalGainPercent))
		if i > 0 && r.Moves[i-1].Step == m.Step {
			label = fmt.Sprintf(columns, "", "", "and")
		}
		text.WriteString(printable.Wrap(label, fmt.Sprintf("%s from %s to %s", m.Pod, m.From, m.To)))
	}
}

func (r Report) writeNodes(text *strings.Builder) {
	text.WriteString("\nThe nodes that change, with their pods afterwards:\n")
	for _, n := range r.Nodes {
		if !slices.Equal(n.Today.Pods, n.Plan.Pods) {
			text.WriteString(printable.Wrap("  ", fmt.Sprintf("%s, %.4g of %.4g CPUs:", n.Name, n.Plan.CPUs, n.Cores)))
			text.WriteString(printable.Wrap("    ", strings.Join(n.Plan.Pods, ", ")))
		}
	}
}
