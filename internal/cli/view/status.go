// Package view turns a status into text of at most 80 columns, without colour.
package view

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

const byPlacement = "by placement alone, which pins workloads to L3 caches"

// Status is the screen of 'cachepartctl status'. With threads it lists each workload's members.
func Status(s status.Status, threads bool) string {
	var out strings.Builder
	out.WriteString(Summary(s))
	table := WorkloadTable(s)
	if len(s.Workloads) == 0 {
		out.WriteString("\nno busy workloads\n")
	} else {
		out.WriteString("\n" + table.Heading() + "\n")
	}
	for _, w := range ByDemand(s.Workloads) {
		out.WriteString(table.Row(w) + "\n")
		if len(w.Name) > nameColumns {
			out.WriteString(printable.Wrap("  name: ", w.Name))
		}
		if w.Note != nil {
			out.WriteString(printable.Wrap("  ", *w.Note))
		}
		if w.Container != nil {
			for _, fault := range w.Container.Faults {
				out.WriteString(printable.Wrap("  ", fault))
			}
		}
		if threads {
			out.WriteString(memberRows(w))
		}
	}
	out.WriteString(Usage(s, ByDemand(s.Workloads)))
	for _, d := range s.Domains {
		out.WriteString("\n" + printable.Wrap("", fmt.Sprintf("domain %d (node %d, CPUs %s)", d.ID, d.Node, d.CPUs)))
		if picture := Ways(s, d, 48); picture != "" {
			out.WriteString(printable.Wrap("  ways ", "["+picture+"]"))
		}
		out.WriteString(Classes(s, d))
		if s.NoMasks != nil {
			pinned, unpinned := Residents(s, d)
			out.WriteString(printable.Wrap("  pinned: ", Some(pinned)))
			out.WriteString(printable.Wrap("  unpinned: ", Some(unpinned)))
		}
	}
	return out.String()
}

// Summary is the mode, the notes and how the plan fares.
func Summary(s status.Status) string {
	heading := "mode: " + s.Mode
	if s.Counters != nil {
		heading += "   counters: " + *s.Counters
	}
	heading += "   now: " + s.Activity
	if s.Steal != nil {
		heading += "   steal: " + portion(s.Steal)
	}
	text := printable.Wrap("", heading) + means(s)
	for _, note := range s.Notes {
		text += printable.Wrap("note: ", note)
	}
	if kept := keptGuarantees(s.Guarantees); kept != "" {
		text += printable.Wrap("kept: ", kept)
	}
	if s.Baseline == status.FixedAlone {
		text += "gains: measured against " + status.DescribeBaseline(s.Baseline) + "\n"
	}
	text += printable.Wrap("plan: ", plan(s.Plan, s.Objective))
	if s.Plan.WorkDone != nil && s.Plan.CPUTimeSaved != nil {
		text += printable.Wrap("effect: ", Effect(*s.Plan.WorkDone, *s.Plan.CPUTimeSaved))
	}
	if s.Recent != nil {
		text += printable.Wrap("recent: ", Recent(*s.Recent))
	}
	return text
}

// means says what keeps the daemon from changing the host, or from using masks. It is "" if nothing does.
func means(s status.Status) string {
	switch {
	case s.Paused:
		return "paused: nothing is changed until " + s.PauseEnd() + "\n"
	case s.NoMasks == nil && s.Reason == nil:
		return ""
	case s.NoMasks == nil:
		return printable.Wrap("cannot partition: ", *s.Reason)
	case s.Reason != nil && s.Plan.State == status.NoPlan:
		return printable.Wrap("not managed: ", *s.Reason)
	case s.Reason != nil:
		return printable.Wrap("not managed: ", *s.Reason) + printable.Wrap("planned: ", byPlacement)
	case s.Mode == status.DryRun:
		return printable.Wrap("planned: ", byPlacement+": "+*s.NoMasks)
	}
	return printable.Wrap("managed: ", byPlacement+": "+*s.NoMasks)
}

// keptGuarantees leaves out those that are not, which have a note each.
func keptGuarantees(all []status.Guarantee) string {
	var texts []string
	for _, g := range all {
		if g.Kept {
			texts = append(texts, fmt.Sprintf("%s %s for %s", g.Key, g.Value, *cmp.Or(g.Workload, &g.Owner)))
		}
	}
	return Some(texts)
}

// Effect is the two parts of a measured gain, in words.
func Effect(work, saved status.Share) string {
	return fmt.Sprintf("work done %s, CPU time saved %s", Interval(&work.Gain, &work.Low, &work.High), Interval(&saved.Gain, &saved.Low, &saved.High))
}

// Recent is what managing has won lately, in words.
func Recent(r status.Recent) string {
	text := fmt.Sprintf("%s over the last %s, across all plans", Interval(&r.Gain, &r.Low, &r.High), Duration(time.Duration(r.Seconds)*time.Second))
	if r.UnweightedGain != nil {
		text += "; unweighted throughput " + Percent(r.UnweightedGain)
	}
	return text
}

// planState says whether the plan is in force, and why not.
func planState(p status.Plan) string {
	switch {
	case p.State == status.Proposed:
		return "shown, not applied"
	case p.State == status.Unprofitable && p.ExceedsMaxLoss:
		return "not applied, because a workload could lose more than its max_loss"
	case p.State == status.Unprofitable:
		return "not applied, too little to win"
	case p.State == status.FallenBack:
		return Withdrawal(p)
	}
	return p.State
}

// Withdrawal gives the reason, which the daemon of an earlier release does not tell.
func Withdrawal(p status.Plan) string {
	if p.WithdrawnBecause == nil {
		return "withdrawn"
	}
	return "withdrawn, because " + *p.WithdrawnBecause
}

func plan(p status.Plan, objective string) string {
	text := planState(p)
	if p.PredictedGain != nil {
		text += fmt.Sprintf("; %s predicted %s", objective, Percent(p.PredictedGain))
	}
	if p.MeasuredGain != nil {
		text += ", measured " + Interval(p.MeasuredGain, p.Low, p.High)
		if p.Verdict != nil && *p.Verdict == status.Unclear {
			text += ", which cannot yet be told from no gain"
		}
	}
	if p.UnweightedGain != nil {
		text += "; that is by the workloads' weights, and " + Percent(p.UnweightedGain) + " without them"
	}
	if p.ProgressWith != nil && p.ProgressWithout != nil {
		text += fmt.Sprintf("; %.0f%% of full speed with the plan, %.0f%% without", 100**p.ProgressWith, 100**p.ProgressWithout)
	}
	if p.RetrySeconds != nil {
		text += fmt.Sprintf("; next try in %.0f s", *p.RetrySeconds)
	}
	return text
}
