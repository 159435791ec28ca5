package experiment

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
)

// SendHome keeps the grants of Set.Homeward in force until nearly all of their threads are back: a sleeping
// thread moves only as it wakes. It returns how long that took.
func (run Run) SendHome(home *grant.Set, window time.Duration) (took time.Duration, ok bool) {
	const mostWindows, stragglers = 8, 0.1
	for range mostWindows {
		if _, ok := run(Step{Grants: home, Length: window}); !ok {
			return took, false
		}
		away, all := 0.0, 0.0
		for _, g := range home.Of {
			for t, cpus := range g.Pin.Threads {
				if all++; !cpus.Has(t.CPU) {
					away++
				}
			}
		}
		if took += window; away <= stragglers*all {
			break
		}
	}
	return took, true
}
