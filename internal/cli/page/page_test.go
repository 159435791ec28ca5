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

func TestAPageOfPlacementShowsPinsAndNoWays(t *testing.T) {
	applied := history.HostPoint{Placement: true, State: status.Applied, Outcome: history.Outcome{Measured: new(0.05), Low: new(0.04), High: new(0.06)}}
	a := history.Answer{Host: []history.HostPoint{applied, applied}}
	a.Host[1].Time = a.Host[0].Time.Add(time.Hour)
	for _, name := range strings.Fields("a b c d e f free") {
		w := history.Workload{Name: name, Curve: &status.Curve{IPC: []float64{1, 2}}}
		for i := range a.Host {
			w.Samples = append(w.Samples, history.Point{Host: &a.Host[i], Pinned: name != "free", PlacedOn: []int{3}})
		}
		a.Workloads = append(a.Workloads, w)
	}
	var out strings.Builder
	if err := Write(&out, a); err != nil {
		t.Fatal(err)
	}
	for part, want := range map[string]int{
		"Placement gained ": 1, "<h3>Domain 3<": 1, `class="block `: pinRows, "<title>e, f<": 1,
		"It last had a pin to domain 3": 6, "It had no pin": 1, "ways": 0,
	} {
		if got := strings.Count(out.String(), part); got != want {
			t.Errorf("%s is there %d times, want %d", part, got, want)
		}
	}
}
