package observe

import (
	"math"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
)

// schedstat is a host whose threads have run and waited that long, by TID.
type schedstat struct {
	host.Host
	times map[int][2]time.Duration
}

func (s schedstat) Times(_, tid int) (ran, waited time.Duration, ok bool) {
	times, ok := s.times[tid]
	return times[0], times[1], ok
}

func TestShortLivedMembersWaitOnlyForTheirShareOfTheWorkload(t *testing.T) {
	const parent, child, ms = 1, 2, time.Millisecond
	for name, c := range map[string]struct {
		parent, child [2]time.Duration // run and waited
		firstReading  bool             // of the parent
		youngShare    float64
		want          float64
	}{
		"no child is alive":                       {parent: [2]time.Duration{100 * ms, 20 * ms}, youngShare: 0.5, want: 0.2},
		"a busy parent starts a helper":           {parent: [2]time.Duration{100 * ms, 0}, child: [2]time.Duration{4 * ms, 8 * ms}, youngShare: 0.04, want: 0.08},
		"and has not been read before":            {parent: [2]time.Duration{100 * ms, 0}, child: [2]time.Duration{4 * ms, 8 * ms}, firstReading: true, youngShare: 0.04, want: 0.08},
		"the children do all the work":            {child: [2]time.Duration{50 * ms, 100 * ms}, youngShare: 1, want: 2},
		"one child is read for many that do most": {parent: [2]time.Duration{100 * ms, 0}, child: [2]time.Duration{10 * ms, 10 * ms}, youngShare: 0.8, want: 0.8},
	} {
		o := New(schedstat{times: map[int][2]time.Duration{parent: c.parent, child: c.child}}, config.Default())
		w := &workload{young: [][2]int{{child, child}}, youngShare: c.youngShare}
		o.threads[parent] = newThread(&process{workload: w}, parent)
		o.threads[parent].waits.known = !c.firstReading
		w.busyThreads = []*thread{o.threads[parent]}
		if ran, waited := o.sampleWaits(w); !(math.Abs(waited.Seconds()/ran.Seconds()-c.want) < 0.001) {
			t.Errorf("%s: waited %v for %v, want %.2f for each unit", name, waited, ran, c.want)
		}
	}
}

func TestTheShareOfShortLivedMembersIsThatOfTheLastWindow(t *testing.T) {
	h := family{sim.New(sim.Shape{Domains: 1, Cores: 4, Ways: 11, Classes: 7}), map[int]int{}}
	parent := h.Start(sim.Hungry("parent", 11), 0)
	o := observing(t, h)
	for children, want := range []float64{0, 1.0 / 2, 2.0 / 3} {
		h.Advance(100 * time.Millisecond)
		sample(t, o, Conditions{})
		if got := o.processes[parent.PID].workload.youngShare; math.Abs(got-want) > 0.01 {
			t.Errorf("with %d children: got %.2f, want %.2f", children, got, want)
		}
		h.ancestors[h.Start(sim.Hungry("child", 11), 0).PID] = parent.PID
	}
}
