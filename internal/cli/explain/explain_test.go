package explain

import (
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/lookup"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

func TestReasonsNameTheSettingThatMatters(t *testing.T) {
	loser := status.Workload{
		Managed: true, MaxLoss: 0.1, Domains: []status.Part{{Mask: new(cbm.Mask(1))}}, Curve: &status.Curve{IPC: []float64{1, 1, 2}},
		MeasuredGain: new(-0.04), Low: new(-0.05), High: new(-0.03),
	}
	unsure := loser
	unsure.High = new(0.01)
	listed := func(w status.Workload) lookup.Subject { return lookup.Subject{Workloads: []status.Workload{w}} }
	for want, subject := range map[string]lookup.Subject{
		"It has a cliff": listed(loser),
		"-4.0% (-5.0% to -3.0%), a loss. Its max_loss allows 10%":               listed(loser),
		"cannot be told from no change":                                         listed(unsure),
		"Another tool owns it":                                                  listed(status.Workload{Note: new("left alone: in group gold")}),
		"not wanted 25% of a CPU in the last few intervals. A lower busy_share": {Unlisted: []lookup.Task{{PID: 7}}},
		"kernel thread. No setting changes that":                                {TID: 2, Unlisted: []lookup.Task{{Excluded: "kernel thread"}}},
	} {
		text := Of(status.Status{BusyShare: 0.25}, subject, nil).Text()
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func TestAPlanThatIsNotAppliedNamesTheSettingThatHoldsItBack(t *testing.T) {
	for exceeds, want := range map[bool]string{false: "min_gain", true: "max_loss"} {
		s := status.Status{Plan: status.Plan{State: status.Unprofitable, ExceedsMaxLoss: exceeds}}
		if got := planReason(s, true); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}

func TestPlacementIsExplainedWithoutMasks(t *testing.T) {
	for name, c := range map[string]struct {
		curve     *status.Curve
		predicted *float64
		want      []string
	}{
		"no misses": {
			&status.Curve{Origin: status.FromPlacements, Concave: true, IPC: []float64{1, 1.5, 2, 2}}, new(0.2),
			[]string{"beside different neighbours", "25% of an L3 gives it 50% of its speed, and 75% of one gives 98%", "speed is +20.0%"},
		},
		"a point": {
			&status.Curve{Origin: status.FromMissRates, IPC: []float64{1, 1}, MPKI: []float64{3, 3}, Points: []status.Point{{Ways: 1, IPC: 1, MPKI: 3}}}, new(0.0),
			[]string{"OCCUPANCY IPC ERROR MISSES/1k 50% 1.000", "It is flat"},
		},
		"no curve": {nil, nil, []string{"It is in no plan yet", "L3 of domain 1 with backup. Its occupancy is estimated at 3.0 MiB"}},
	} {
		w := status.Workload{
			Name: "db", Managed: true, Rule: new(1), MinWays: 2, IPC: new(1.0), Curve: c.curve, PredictedGain: c.predicted,
			Domains: []status.Part{{ID: 1, EstimatedOccupancyBytes: new(int64(3 << 20))}},
		}
		s := status.Status{NoMasks: new("there is no resctrl"), Ways: new(4), Workloads: []status.Workload{w, {Name: "backup", Domains: w.Domains}}}
		text := strings.Join(strings.Fields(Of(s, lookup.Subject{Workloads: s.Workloads[:1]}, nil).Text()), " ")
		for _, want := range c.want {
			if !strings.Contains(text, want) {
				t.Errorf("%s: no %q in:\n%s", name, want, text)
			}
		}
		for _, unwanted := range []string{"way", "mask", "class", "sweep", " - "} {
			if strings.Contains(strings.ToLower(text), unwanted) {
				t.Errorf("%s: %q is in:\n%s", name, unwanted, text)
			}
		}
	}
}
