package verify

import (
	"math/rand/v2"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Alternation measures two sets of grants in turn. The order within each pair is random, so that neither
// drift nor a program's own rhythm can favour a side.
type Alternation struct {
	Run           experiment.Run
	Machine       host.Machine
	With, Without *grant.Set
	Window        time.Duration // probe_window
	Settle        time.Duration // for the cache to fill, after a change
	Random        *rand.Rand

	last *grant.Set
	Now  time.Time // when the last step ended
}

// Pair is false if the experiment was stopped.
func (a *Alternation) Pair() (with, without observe.Window, ok bool) {
	sides := []struct {
		grants *grant.Set
		window *observe.Window
	}{{a.With, &with}, {a.Without, &without}}
	if a.Random.IntN(2) == 0 {
		sides[0], sides[1] = sides[1], sides[0]
	}
	for _, side := range sides {
		if *side.window, ok = a.Measure(side.grants); !ok {
			break
		}
	}
	return with, without, ok
}

// Measure puts the grants in force, lets them settle, and then counts.
func (a *Alternation) Measure(grants *grant.Set) (observe.Window, bool) {
	const measureWindows = 4 // short, so that both sides see the same phases
	steps := []experiment.Step{{Grants: grants, Length: max(a.Window, a.Settle), Waits: true}}
	if grants == a.last {
		steps = nil
	} else if home := grants.Homeward(a.Machine, a.With.LiftedBy(grants)); home != nil {
		took, _ := a.Run.SendHome(home, a.Window) // if it was stopped, the next step says so
		steps[0].Length = max(a.Window, a.Settle-took)
	}
	a.last = grants
	var result experiment.Result
	for _, step := range append(steps, experiment.Step{Grants: grants, Length: max(measureWindows*a.Window, a.Settle/2), Waits: true}) {
		var ok bool
		if result, ok = a.Run(step); !ok {
			return observe.Window{}, false
		}
	}
	a.Now = result.At
	return result.Window, true
}
