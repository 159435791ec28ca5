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
