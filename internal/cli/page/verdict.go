package page

import (
	"fmt"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
)

// verdict is what the page says first.
type verdict struct {
	Kind     string // in the words of package status
	Headline string
	Details  []string
}

// verdictOf averages the gain and its bounds over the time in which a measured plan was in force. Only a
// measurement makes a gain: a prediction never does.
func verdictOf(a history.Answer, line timeline) verdict {
	var recorded, measured time.Duration
	var gain, low, high float64
	in := map[string]time.Duration{}
	for i, p := range a.Host {
		length := max(line.spans[i].length(), time.Millisecond)
		if recorded, in[p.State] = recorded+length, in[p.State]+length; p.State == status.Applied && known(p.Outcome) {
			measured += length
			weight := float64(length) / float64(measured)
			gain, low, high = gain+weight*(*p.Measured-gain), low+weight*(*p.Low-low), high+weight*(*p.High-high)
		}
	}
	v, figure := verdict{Kind: status.Unclear}, view.Interval(&gain, &low, &high)
	share := func(part time.Duration) string { return fmt.Sprintf("%.0f%%", 100*float64(part)/float64(recorded)) }
	switch {
	case measured == 0:
		v.Headline = unmeasured(in, a.Baseline())
	case low > 0:
		v.Kind, v.Headline = status.Gain, fmt.Sprintf("%s gained %s, for %s of the time", means(a), figure, share(measured))
	case high < 0:
		v.Kind, v.Headline = status.Loss, fmt.Sprintf("%s lost: %s, for %s of the time", means(a), figure, share(measured))
	default:
		v.Headline = "No gain could be told from the noise: " + figure
	}
	if measured > 0 {
		v.Details = append(v.Details, fmt.Sprintf("That is the %s of all of the host's work, by the workloads' weights, over %s. "+
			"It is the average while a measured plan was in force, and leaves out what probing cost.", a.Host[len(a.Host)-1].Objective, a.Baseline()))
	}
	count, trial := map[string]int{}, ""
	for _, e := range a.Events {
		if count[e.Kind]++; e.Kind == status.EventTrial {
			trial = "The last trial, on " + e.Time.Local().Format(view.TimeLayout) + ", gave: " + e.Reason + "."
		}
	}
	v.Details = append(v.Details, fmt.Sprintf("A plan was in force for %s of the %s recorded, with %s, %s and %s.", share(in[status.Applied]), view.Duration(recorded),
		view.Count(count[status.EventWithdrawal], "withdrawal"), view.Count(count[status.EventRelease], "released pin"), view.Count(count[history.EventRestart], "restart")))
	if trial != "" {
		v.Details = append(v.Details, trial)
	}
	return v
}

// means is the subject of a headline.
func means(a history.Answer) string {
	switch placement, masks := a.Means(); {
	case placement && masks:
		return "Managing"
	case placement:
		return "Placement"
	}
	return "Partitioning"
}

func known(o history.Outcome) bool { return o.Measured != nil && o.Low != nil && o.High != nil }

// unmeasured takes the time that the plan spent in each state.
func unmeasured(in map[string]time.Duration, baseline string) string {
	switch {
	case in[status.FallenBack] > 0:
		return "No gain: the plan did not beat " + baseline + " or cost a workload too much, and was withdrawn"
	case in[status.Unprofitable] > in[status.Applied]+in[status.Proposed]:
		return "No gain: there was too little to win within each workload's max_loss, so no plan was applied"
	case in[status.Applied] > 0:
		return "No gain has been measured yet"
	case in[status.Proposed] > 0:
		return "Nothing was measured: plans were proposed, but not applied"
	}
	return "Nothing was measured: there was no plan"
}
