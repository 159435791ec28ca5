package report

import (
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
)

func TestAPinHasOneReason(t *testing.T) {
	for setting, want := range map[string]string{
		config.PinAuto:   "the host is predicted to gain more with this placement than without pins",
		config.PinDomain: "its setting is 'pin: domain'",
		config.PinCore:   "its setting is 'pin: core'",
	} {
		var w model.Workload
		w.Policy.Pin = setting
		if got := whyPinned(w); got != want {
			t.Errorf("%s: got %q, want %q", setting, got, want)
		}
	}
}

func TestTheStatusSaysWhyAPlanIsNotApplied(t *testing.T) {
	outlook := map[model.WorkloadID]model.Outlook{}
	for name, c := range map[string]struct {
		plan    model.Plan
		state   string
		exceeds bool
	}{
		"there is none":            {model.Plan{}, status.NoPlan, false},
		"it wins too little":       {model.Plan{Outlook: outlook, Sound: true}, status.Unprofitable, false},
		"it costs one too much":    {model.Plan{Outlook: outlook, Gain: 0.4}, status.Unprofitable, true},
		"the daemon only shows it": {model.Plan{Outlook: outlook, Sound: true, Worthwhile: true}, status.Proposed, false},
	} {
		got := reporter{Report: model.Report{Plan: c.plan}}.plan()
		if got.State != c.state || got.ExceedsMaxLoss != c.exceeds {
			t.Errorf("%s: got %s and %v, want %s and %v", name, got.State, got.ExceedsMaxLoss, c.state, c.exceeds)
		}
	}
}

func TestATrialWithoutPairsHasOneReason(t *testing.T) {
	for want, plan := range map[string]model.Plan{"there is no plan": {}, "too little time": {Outlook: map[model.WorkloadID]model.Outlook{}}} {
		if notes := Trial(model.Trial{}, model.Report{Plan: plan}).Notes; !strings.Contains(strings.Join(notes, " "), want) {
			t.Errorf("got %q, want %q in it", notes, want)
		}
	}
}
