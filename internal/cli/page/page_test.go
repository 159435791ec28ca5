package page

import (
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/history"
)

func TestOnlyAMeasurementMakesAGain(t *testing.T) {
	measured := func(gain float64) history.Outcome {
		return history.Outcome{Predicted: new(0.5), Measured: &gain, Low: new(gain - 0.01), High: new(gain + 0.01)}
	}
	predicted := history.Outcome{Predicted: new(0.5)}
	for want, p := range map[string]history.HostPoint{
		"Partitioning gained +5.0% (+4.0% to +6.0%), for 50% of the time": {State: status.Applied, Outcome: measured(0.05)},
		"Partitioning lost: -5.0%":                                        {State: status.Applied, Outcome: measured(-0.05)},
		"No gain could be told from the noise":                            {State: status.Applied, Outcome: measured(0.005)},
		"No gain: the plan did not beat":                                  {State: status.FallenBack, Outcome: measured(0.05)},
		"No gain has been measured yet":                                   {State: status.Applied, Outcome: predicted},
		"No gain: there was too little":                                   {State: status.Unprofitable, Outcome: predicted},
		"Nothing was measured: plans were":                                {State: status.Proposed, Outcome: predicted},
	} {
		// The daemon runs for an hour without a plan and an hour with one, and is then stopped for a day.
		at := func(hours time.Duration) time.Time { return time.Unix(0, 0).Add(hours * time.Hour) }
		p.Time = at(1)
		a := history.Answer{Host: []history.HostPoint{{Time: at(0)}, p, {Time: at(26)}}, Events: []status.Event{{Time: at(2), Kind: history.EventStop}}}
		var out strings.Builder
		if err := Write(&out, a); err != nil {
			t.Fatal(err)
		}
		if got := verdictOf(a, newTimeline(a)).Headline; !strings.HasPrefix(got, want) || strings.Contains(out.String(), "NaN") {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
