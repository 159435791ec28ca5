package verify

import (
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

func TestAPairThatStraddlesAJobDoesNotCount(t *testing.T) {
	stream, light := sim.Streaming("", modeltest.Ways), sim.Light("", modeltest.Ways)
	for name, c := range map[string]struct {
		job       sim.Program
		ran       time.Duration // of a second with the plan; without it the job runs throughout
		straddles bool
	}{
		"it runs in both":        {stream, time.Second, false},
		"a pin halves its time":  {stream, time.Second / 2, false},
		"it ends early in one":   {stream, time.Second / 10, true},
		"it is missing from one": {stream, 0, true},
		"but it is a light one":  {light, 0, false},
	} {
		window := func(ran time.Duration) model.Window {
			service := modeltest.Activity(sim.Hungry("", modeltest.Ways), 5, time.Second)
			return model.Window{Length: time.Second, Of: map[model.WorkloadID]model.Activity{1: service, 2: modeltest.Activity(c.job, 1, ran)}}
		}
		if got := straddlesAJob(model.Pair{With: window(c.ran), Without: window(time.Second)}); got != c.straddles {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
