package view

import (
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

func TestAPlanThatIsNotInForceGivesTheOneReasonThatApplies(t *testing.T) {
	for want, p := range map[string]status.Plan{
		"withdrawn, because db lost more than max_loss": {State: status.FallenBack, WithdrawnBecause: new("db lost more than max_loss")},
		"withdrawn":                      {State: status.FallenBack},
		"not applied, too little to win": {State: status.Unprofitable},
		"not applied, because a workload could lose more than its max_loss": {State: status.Unprofitable, ExceedsMaxLoss: true},
	} {
		if got := planState(p); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
