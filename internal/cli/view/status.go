// Package view turns a status into text of at most 80 columns, without colour.
package view

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// Status is the screen of 'cachepartctl status'.
func Status(s status.Status) string {
	var out strings.Builder
	out.WriteString(Summary(s))
	for _, d := range s.Domains {
		out.WriteString("\n" + printable.Wrap("", fmt.Sprintf("domain %d (node %d, CPUs %s)", d.ID, d.Node, d.CPUs)))
		if picture := Ways(s, d, 48); picture != "" {
			out.WriteString(printable.Wrap("  ways ", "["+picture+"]"))
		}
		out.WriteString(Classes(d))
		for i, t := range s.On(d.ID) {
			if i == 0 {
				out.WriteString("  " + ThreadHeading + "\n")
			}
			out.WriteString("  " + ThreadRow(t) + "\n")
			if t.Note != nil {
				out.WriteString(printable.Wrap(strings.Repeat(" ", 10), *t.Note))
			}
		}
	}
	if len(s.Threads) == 0 {
		out.WriteString("\nno busy threads\n")
	}
	return out.String()
}

// Summary is the mode, the notes and how the plan fares.
func Summary(s status.Status) string {
	heading := "mode: " + s.Mode
	if s.Counters != nil {
		heading += "   counters: " + *s.Counters
	}
	text := printable.Wrap("", heading+"   now: "+s.Activity)
	if s.Paused {
		text += "paused: nothing is changed until 'cachepartctl resume'\n"
	} else if s.Reason != nil {
		text += printable.Wrap("cannot partition: ", *s.Reason)
	}
	for _, note := range s.Notes {
		text += printable.Wrap("note: ", note)
	}
	return text + printable.Wrap("plan: ", plan(s.Plan, s.Objective))
}

func plan(p status.Plan, objective string) string {
	text := cmp.Or(map[string]string{
		status.Proposed: "shown, not applied", status.Unprofitable: "not applied, too little to win",
		status.FallenBack: "withdrawn, because it lost to no partitioning",
	}[p.State], p.State)
	if p.PredictedGain != nil {
		text += fmt.Sprintf("; %s predicted %s", objective, Percent(p.PredictedGain))
	}
	if p.MeasuredGain != nil {
		text += fmt.Sprintf(", measured %s (progress %s with the plan, %s without)",
			Percent(p.MeasuredGain), Number("%.3f", p.ProgressWith), Number("%.3f", p.ProgressWithout))
	}
	if p.RetrySeconds != nil {
		text += fmt.Sprintf("; next try in %.0f s", *p.RetrySeconds)
	}
	return text
}
