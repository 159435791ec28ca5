package view

import (
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

func TestAWithdrawalGivesItsTrueReason(t *testing.T) {
	for gain, want := range map[float64]string{-0.02: "did not beat", 0.05: "max_loss"} {
		p := status.Plan{State: status.FallenBack, MeasuredGain: &gain, Low: &gain, High: &gain}
		if got := plan(p, "throughput", status.LeftAlone); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}

func TestAPlanThatIsNotAppliedGivesItsTrueReason(t *testing.T) {
	for exceeds, want := range map[bool]string{false: "too little to win", true: "max_loss"} {
		p := status.Plan{State: status.Unprofitable, ExceedsMaxLoss: exceeds}
		if got := plan(p, "throughput", status.LeftAlone); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}
