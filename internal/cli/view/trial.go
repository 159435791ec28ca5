package view

import (
	"fmt"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// Trial is the outcome of 'cachepartctl trial', with the answer first.
func Trial(t status.Trial) string {
	var out strings.Builder
	out.WriteString(printable.Wrap("", trialAnswer(t)))
	if t.Stopped != nil {
		out.WriteString(printable.Wrap("stopped early: ", *t.Stopped))
	}
	if t.Mode == status.Simulated {
		out.WriteString("note: the host is simulated\n")
	}
	for _, note := range t.Notes {
		out.WriteString(printable.Wrap("note: ", note))
	}
	fmt.Fprintf(&out, "\n%s in %s. One trial in 20 has bounds that miss the truth.\n", Count(t.Pairs, "pair"), Duration(seconds(t.Seconds)))
	if t.ScoreWith != nil && t.ScoreWithout != nil {
		fmt.Fprintf(&out, "The score was %.6g with the plan, and %.6g without.\n", *t.ScoreWith, *t.ScoreWithout)
	}
	row := func(name string, e status.Estimate) {
		fmt.Fprintf(&out, "%s %9s %9s %9s\n", printable.Cell(name, 44), Percent(e.Gain), Percent(e.Low), Percent(e.High))
	}
	if t.Counters.Gain != nil {
		fmt.Fprintf(&out, "\n%-44s %9s %9s %9s\n", "SPEED, BY THE COUNTERS", "GAIN", "LOW", "HIGH")
		if t.UnweightedGain == nil {
			row("all of the host's work", t.Counters)
		} else {
			row("all of the host's work, by its weights", t.Counters)
			row("all of the host's work, unweighted", status.Estimate{Gain: t.UnweightedGain})
		}
		for _, w := range t.Workloads {
			row("  "+w.Name, w.Estimate)
		}
	}
	return out.String()
}

func trialAnswer(t status.Trial) string {
	figure := fmt.Sprintf("%s %s over %s.", t.Measure, Interval(t.Gain, t.Low, t.High), status.DescribeBaseline(t.Baseline))
	if t.UnweightedGain != nil && t.Measure != status.Score {
		figure += " That is by the workloads' weights, and " + Percent(t.UnweightedGain) + " without them."
	}
	switch {
	case t.Gain == nil:
		figure = "there are too few pairs."
	case t.Verdict == status.Gain:
		return "The plan gains: " + figure
	case t.Verdict == status.Loss:
		return "The plan loses: " + figure
	case t.SecondsNeeded == nil:
		return "The plan makes no difference worth having: " + figure
	}
	figure = "It cannot be told yet: " + figure
	if t.SecondsNeeded == nil {
		return figure
	}
	if *t.SecondsNeeded > status.LongestTrial.Seconds() {
		return figure + " Not even a day's trial would tell, with so much noise."
	}
	return figure + " A trial of about " + Duration(seconds(*t.SecondsNeeded)) + " should tell."
}

// TrialProgress is one line for a trial of that length that is under way.
func TrialProgress(t status.Trial, length time.Duration) string {
	text := fmt.Sprintf("%s of %s, %s", Duration(seconds(t.Seconds)), Duration(length), Count(t.Pairs, "pair"))
	if t.Gain != nil {
		text += ": " + printable.Text(t.Measure) + " " + Interval(t.Gain, t.Low, t.High)
	}
	return text
}

func seconds(count float64) time.Duration { return time.Duration(count * float64(time.Second)) }
