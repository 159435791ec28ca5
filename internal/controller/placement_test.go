package controller

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/sim"
)

func guest(domains, cores int) sim.Shape {
	s := shape(domains, cores)
	s.NoResctrl = true
	return s
}

func masks(choice string) func(*Options) { return func(o *Options) { o.Config.Masks = choice } }

func teams(s sim.Shape) func() *sim.Host {
	return jobs(s,
		sim.Job{Program: sim.Hungry("team", ways), Cgroup: "team", Threads: 4, Shares: true},
		sim.Job{Program: sim.Cliff("pool", ways), Cgroup: "pool", Threads: 32, Active: 3, Shares: true},
		sim.Job{Program: sim.Streaming("stream-1", ways), Domains: []int{0}},
		sim.Job{Program: sim.Streaming("stream-2", ways), Domains: []int{1}},
		sim.Job{Program: sim.Streaming("stream-3", ways), Domains: []int{2}},
	)
}

func TestX(t *testing.T) {
	r := newRig(t, teams(guest(3, 5)), masks(config.MasksOptional))
	t.Log(r.run(30*time.Second), r.run(600*time.Second), r)
}

// randomGuest has several domains, no resctrl, and for every third seed no cache events.
func randomGuest(seed uint64, length time.Duration) *sim.Host {
	for next := seed * 100; ; next++ {
		h := sim.Random(next, length)
		if h.Domains == 1 || h.NUMA {
			continue
		}
		if h.NoResctrl = true; seed%3 == 2 {
			h.Events = sim.NoEvents
			for _, p := range h.Running {
				p.SpinIPC = 0 // Without cache events nothing tells work from spinning.
			}
		}
		return h
	}
}

func TestPromisesHoldWithoutMasksOnRandomHosts(t *testing.T) {
	t.Parallel()
	onRandomHosts(t, func(t *testing.T, seed uint64, random *rand.Rand) {
		settings := config.Default()
		settings.Masks = config.MasksOptional
		o := newOrdeal(t, seed, random, settings, func() *sim.Host { return randomGuest(seed, hostsLength) })
		o.endure(random, hostsLength)
		o.wantRecentToBeTrue()
		o.wantLossesToEnd()
		o.wantBudgetsKept()
		o.wantClaimsToBeTrue()
		t.Logf("GAIN %d %.3f", seed%3, float64(o.host.Progress())/float64(o.twin.Progress())-1)
		if t.Failed() {
			t.Logf("%+v\n%s", o.host.Shape, o)
		}
	})
}

func passingStreams(s sim.Shape) func() *sim.Host {
	return func() *sim.Host {
		h := jobs(s,
			sim.Job{Program: sim.Hungry("team", ways), Cgroup: "team", Threads: 2, Shares: true, Domains: []int{0}},
			sim.Job{Program: sim.Light("light", ways), Cgroup: "light", Threads: 2, Domains: []int{1}},
		)()
		for i := range 60 {
			name := fmt.Sprint("job-", i)
			h.Pass(sim.Job{Program: sim.Streaming(name, ways), Cgroup: name, Domains: []int{0}}, time.Duration(i)*5*time.Second, 8*time.Second)
		}
		return h
	}
}

func TestY(t *testing.T) {
	for _, ev := range []sim.Events{sim.L3Events, sim.NoEvents} {
		s := guest(2, 5)
		s.Events = ev
		r := newRig(t, passingStreams(s), masks(config.MasksOptional))
		t.Log(r.run(30*time.Second), r.run(60*time.Second), r.run(120*time.Second), r.probing, r)
	}
}
