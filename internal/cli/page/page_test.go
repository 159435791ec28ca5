package page

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/model"
)

func at(minutes int) time.Time {
	return time.Date(2026, 3, 1, 0, minutes, 0, 0, time.UTC)
}

func measured(gain float64) history.Outcome {
	return history.Outcome{Predicted: new(0.5), Measured: &gain, Low: new(gain - 0.01), High: new(gain + 0.01)}
}

func recent(gain float64) *status.Recent {
	return &status.Recent{Gain: gain, Low: gain - 0.01, High: gain + 0.01, Seconds: 300}
}

// sampled is a history of this release with a demand of 10 CPUs, and each point that many minutes after the last.
func sampled(minutes int, points ...history.HostPoint) history.Answer {
	for i := range points {
		points[i].Time, points[i].Demand, points[i].Spent = at(i*minutes), 10, &history.Spent{Uptime: float64(60 * i * minutes)}
	}
	return history.Answer{Host: points}
}

func render(t *testing.T, a history.Answer) string {
	t.Helper()
	var out strings.Builder
	if err := Write(&out, a); err != nil {
		t.Fatal(err)
	}
	if text := out.String(); strings.Contains(text, "NaN") || strings.Contains(text, "Inf") || strings.Contains(text, "ZgotmplZ") {
		t.Errorf("a value is broken in:\n%s", text)
	}
	return out.String()
}

func wantCounts(t *testing.T, page string, counts map[string]int) {
	t.Helper()
	for part, want := range counts {
		if got := strings.Count(page, part); got != want {
			t.Errorf("%s is there %d times, want %d", part, got, want)
		}
	}
}

func TestOnlyAMeasurementMakesAGain(t *testing.T) {
	predicted, weighted := history.Outcome{Predicted: new(0.5)}, recent(0.3)
	weighted.UnweightedGain, weighted.UnweightedLow, weighted.UnweightedHigh = new(0.1), new(0.09), new(0.11)
	for _, c := range []struct {
		point            history.HostPoint
		headline, advice string
	}{
		{history.HostPoint{State: status.Applied, Outcome: measured(0.05)}, "Partitioning gained 0.50 CPUs, or +5.0% in throughput", "Keep"},
		{history.HostPoint{State: status.Applied, Outcome: measured(0.2), Recent: recent(0.05)}, "Partitioning gained 0.50 CPUs, or +5.0% in throughput", "Keep"},
		{history.HostPoint{State: status.Applied, Recent: weighted}, "Partitioning gained 1.0 CPUs, or +10.0% in throughput", "Keep"},
		{history.HostPoint{State: status.Applied, Outcome: measured(0.3), Unweighted: new(-0.02)}, "Partitioning gained +30.0% in throughput by the workloads' weights", "Keep"},
		{history.HostPoint{State: status.Applied, Outcome: measured(0.3), Objective: model.Fairness}, "Partitioning gained +30.0% in fairness", "Keep"},
		{history.HostPoint{State: status.Applied, Recent: recent(0.2), Mode: status.Simulated}, "Partitioning gained 2.0 CPUs, or +20.0% in throughput (simulated)", "Decide nothing"},
		{history.HostPoint{State: status.Applied, Outcome: measured(-0.05)}, "Partitioning lost 0.50 CPUs, or -5.0% in throughput", "Stop"},
		{history.HostPoint{State: status.Applied, Outcome: measured(0.005)}, "No gain could be told from the noise", "Run 'cachepartctl trial'"},
		{history.HostPoint{State: status.FallenBack, Outcome: measured(0.05)}, "No gain: the plans did not pay, and were withdrawn", "Expect no gain"},
		{history.HostPoint{State: status.Applied, Outcome: predicted}, "No gain has been measured yet", "Let cachepartd run until"},
		{history.HostPoint{State: status.Unprofitable, Mode: status.DryRun}, "No gain: there was too little to win", "could measure nothing"},
		{history.HostPoint{State: status.Unprofitable, Baseline: status.FixedAlone}, "No gain: there was too little to win", "Keep cachepartd for the reservations"},
		{history.HostPoint{State: status.Unprofitable, Mode: status.Enforcing, Outcome: predicted, Recent: recent(0)}, "No gain: there was too little to win", "This host does not need"},
		{history.HostPoint{State: status.Proposed, Outcome: predicted}, "Nothing was gained: plans were proposed, but not applied", "Count on no gain"},
		{history.HostPoint{State: status.Proposed, Outcome: predicted, Paused: true}, "No gain: the daemon was paused", "Let cachepartd run without"},
		{history.HostPoint{State: status.NoPlan, Mode: status.Observing, Reason: "no PMU"}, "Nothing was gained: the host was only observed", "reason: no PMU"},
		{history.HostPoint{State: status.NoPlan}, "Nothing was gained: there was no plan", "nothing to decide"},
	} {
		a := sampled(1, slices.Repeat([]history.HostPoint{c.point}, 61)...)
		render(t, a)
		if got := summaryOf(a).verdict(); got.Headline != c.headline || !strings.Contains(got.Advice, c.advice) {
			t.Errorf("got %+v, want %q and %q", got, c.headline, c.advice)
		}
	}
}

func TestTimeWithoutAPlanWinsNothing(t *testing.T) {
	type points = []history.HostPoint
	on := history.HostPoint{State: status.Applied, Recent: recent(0.1)}
	fading := history.HostPoint{State: status.FallenBack, Recent: recent(0.1)}
	for name, c := range map[string]struct {
		minutes int
		points  points
		events  []status.Event
		cpus    float64
	}{
		"hourly samples":                     {60, points{on, on, on}, nil, 1},
		"an hour without a plan":             {60, points{on, {}, {}}, nil, 0.5},
		"a pause between two samples":        {60, points{on, on, on}, []status.Event{{Time: at(30), Kind: status.EventPause}}, 95.0 / 120},
		"a stop":                             {60, points{on, on, on}, []status.Event{{Time: at(30), Kind: history.EventStop}}, 0.75},
		"a crash":                            {60, points{on, on, on}, []status.Event{{Time: at(55), Kind: history.EventRestart}}, 66.0 / 120},
		"a silence":                          {900, points{on, on}, nil, 0.1},
		"a gain from before the period":      {1, points{fading, fading, fading}, nil, 0},
		"an event of a kind that is unknown": {60, points{on, on, on}, []status.Event{{Time: at(30), Kind: "later"}}, 1},
	} {
		a := sampled(c.minutes, c.points...)
		a.Events = c.events
		if got := summaryOf(a).won; math.Abs(got.cpus.Gain-c.cpus) > 0.001 || math.Abs(got.objective.Gain-c.cpus/10) > 0.0001 {
			t.Errorf("%s: got %+v, want %.3f CPUs", name, got, c.cpus)
		}
	}
}

func TestTheHostAndTheCPUsAreShownOnlyWhereRecorded(t *testing.T) {
	a := sampled(1, history.HostPoint{State: status.Applied, Outcome: measured(0.05)})
	a.Machine = &history.Machine{Identity: history.Identity{Name: "db-7", CPUModel: "Xeon 6230"}, CPUs: 4, L3s: 1, L3Bytes: 22 << 20}
	wantCounts(t, render(t, a), map[string]int{">db-7<": 1, "Xeon 6230 · 4 CPUs · 1 L3 cache · 22 MiB of L3": 1, "gained 0.20 CPUs": 1})
	a.Machine, a.Host[0].Spent = nil, nil
	wantCounts(t, render(t, a), map[string]int{`class="host"`: 0, "<h1>Partitioning gained &#43;5.0%": 1, "no figure in CPUs": 1, ">not recorded<": 1})
}

func TestCostsAreAddedUpAcrossARestart(t *testing.T) {
	a := sampled(10, make([]history.HostPoint, 4)...)
	for i, uptime := range []float64{100, 700, 200, 800} {
		probing := []float64{50, 64, 7, 14}[i]
		a.Host[i].Spent = &history.Spent{Uptime: uptime, Probing: probing, Comparing: uptime / 20, CPU: new(uptime / 250)}
	}
	var got []string
	for _, it := range costsOf(a.Host) {
		got = append(got, it.Value)
	}
	if want := []string{"2.0%", "5.0%", "0.4%"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// ran adds a workload that is the same in those samples.
func ran(a *history.Answer, name string, first, end int, p history.Point) {
	w := history.Workload{Name: name, Curve: &status.Curve{IPC: []float64{1, 2}}}
	for i := first; i < end; i++ {
		p.Host = &a.Host[i]
		w.Samples = append(w.Samples, p)
	}
	a.Workloads = append(a.Workloads, w)
}

func TestCardsAreOfThoseWithMostAtStake(t *testing.T) {
	a := sampled(1, slices.Repeat([]history.HostPoint{{State: status.Applied, Outcome: measured(0.1)}}, 101)...)
	for i := 80; i <= 100; i++ {
		a.Host[i].State, a.Host[i].Outcome, a.Host[i].Paused = status.Proposed, history.Outcome{}, true
	}
	ran(&a, "unplanned", 0, 101, history.Point{CPUs: 9})
	for i := range 6 {
		ran(&a, fmt.Sprint("batch-", i), 10*i, 10*i+10, history.Point{CPUs: 4, Ways: new(1), Outcome: measured(-0.02)})
	}
	ran(&a, "cache", 0, 101, history.Point{CPUs: 1, Ways: new(3), Outcome: measured(0.2)})
	ran(&a, "db", 0, 101, history.Point{CPUs: 2, Ways: new(10), Outcome: measured(0.3)})
	page := render(t, a)
	wantCounts(t, page, map[string]int{
		`<section class="card`: 2, "7 other workloads, with less": 1, "It held 10 ways for 80% of the 100 min": 1, "The plans proposed": 0,
		"0.60 CPUs": 1, "0.20 CPUs": 1, "2.0% slower": 5, "2 other workloads<": 1, "It was paused at the end": 1,
	})
	if strings.Index(page, "<h3>db<") > strings.Index(page, "<h3>cache<") {
		t.Error("db comes second")
	}
}

func TestPlansDoNotHideOtherKindsOfEvent(t *testing.T) {
	events := append([]status.Event{{Kind: "of-a-later-release", Reason: "why"}}, slices.Repeat([]status.Event{{Kind: status.EventPlan}}, 300)...)
	got := decisionsOf(events)
	if last := got.Shown[len(got.Shown)-1]; len(got.Shown) != 7 || last.Kind != "of-a-later-release" || last.Text != "why" || len(got.Folded) != 200 {
		t.Errorf("shown: %v; %d are folded", got.Shown, len(got.Folded))
	}
}

func TestAnAxisOfAnyLengthHasSeveralTicks(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	from := time.Date(2026, 3, 27, 13, 7, 11, 123e6, berlin) // The clocks go forward two days later.
	for length := time.Second; length < 3650*day; length += length / 10 {
		ticks := span{from, from.Add(length)}.ticks(berlin)
		if len(ticks) < 3 || len(ticks) > 9 || ticks[0].At < 0 || ticks[len(ticks)-1].At > 100 {
			t.Errorf("%v: %v", length, ticks)
		}
	}
	for length, want := range map[time.Duration]string{
		9 * time.Minute: "13:08 13:10 13:12 13:14 13:16", 3 * day: "Mar 28 12:00 Mar 29 12:00 Mar 30 12:00",
	} {
		var got []string
		for _, tick := range (span{from, from.Add(length)}).ticks(berlin) {
			got = append(got, tick.Label)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%v: got %q, want %q", length, got, want)
		}
	}
}

func TestAPageOfPlacementShowsPinsAndNoWays(t *testing.T) {
	applied := history.HostPoint{Placement: true, State: status.Applied, Outcome: measured(0.05)}
	a := sampled(60, applied, applied)
	for _, name := range strings.Fields("a b c d e f free") {
		ran(&a, name, 0, 2, history.Point{CPUs: 1, Pinned: name != "free", PlacedOn: []int{3}, Outcome: measured(0.05)})
	}
	wantCounts(t, render(t, a), map[string]int{
		"Placement gained ": 1, "<h3>L3 cache 3<": 1, `class="block `: pinRows, "<title>e, f<": 1, "a pin to L3 cache 3": 6, " ways": 0,
	})
}
