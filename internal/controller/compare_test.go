package controller

import (
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

func TestACacheAwareSchedulerGetsTimeToForgetAPin(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		cacheAware, withPlan bool
		pin                  cpuset.Set
		want                 time.Duration
	}{
		"the pin is lifted": {true, false, cpuset.Of(0), time.Second + preferenceTime},
		"the pin is set":    {true, true, cpuset.Of(0), time.Second},
		"there is no pin":   {true, false, cpuset.Of(), time.Second},
		"another scheduler": {false, false, cpuset.Of(0), time.Second},
	} {
		var now turn
		now.settings, now.snapshot.Machine.CacheAwareScheduler = config.Default(), c.cacheAware
		now.plan.Settle, now.plan.Grants.Of = time.Second, map[model.WorkloadID]model.Grant{1: {Pin: model.Pin{CPUs: c.pin}}}
		if got := (pairing{sides: sides{withFirst: c.withPlan}}).request(&now).Settle; got != c.want {
			t.Errorf("%s: it settles for %v", name, got)
		}
	}
}

func TestAVerdictNamesWhoWasSurelyAffected(t *testing.T) {
	effect := func(name string, gain, radius float64) model.Effect {
		return model.Effect{Name: name, Interval: model.Interval{Gain: gain, Low: gain - radius, High: gain + radius}}
	}
	for want, effects := range map[string]map[model.WorkloadID]model.Effect{
		"":                        {1: effect("noisy", 0.2, 0.3), 2: effect("slight", 0.005, 0.001)},
		"; db +20.0%, scan -3.0%": {1: effect("scan", -0.03, 0.01), 2: effect("db", 0.2, 0.01)},
	} {
		if got := mostAffected(model.Evidence{Of: effects}); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
