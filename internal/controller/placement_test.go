package controller

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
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

func withEvents(s sim.Shape, events sim.Events) sim.Shape {
	s.Events = events
	return s
}

func TestPlacementAloneWins(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		build func() *sim.Host
		masks string
		least float64
	}{
		"teams in a guest":         {teams(guest(3, 5)), config.MasksOptional, 0.28},
		"without cache events":     {teams(withEvents(guest(3, 5), sim.NoEvents)), config.MasksOptional, 0.25},
		"where masks could be had": {teams(shape(3, 5)), config.MasksOff, 0.28},
		"beside passing jobs":      {passingStreams(guest(2, 5)), config.MasksOptional, 0.08},
		"beside uncounted ones":    {passingStreams(withEvents(guest(2, 5), sim.NoEvents)), config.MasksOptional, 0.07},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, c.build, masks(c.masks))
			r.each = func() {
				if r.host.Layout.NeedsResctrl() {
					t.Fatalf("the layout is %+v", r.host.Layout)
				}
			}
			r.run(20 * time.Second)
			r.wantGain(40*time.Second, c.least)
			if r.status.NoMasks == nil || r.status.Mode != status.Enforcing || r.workload("team").Domains[0].Mask != nil {
				t.Errorf("got:\n%s", r)
			}
		})
	}
}

func TestByDefaultAGuestIsOnlyToldWhatPlacementWouldWin(t *testing.T) {
	t.Parallel()
	r := newRig(t, teams(guest(3, 5)))
	r.each = r.wantUntouched
	r.run(10 * time.Second)
	s := r.status
	if s.Mode != status.Observing || !strings.Contains(*s.Reason, "masks: optional") || s.Plan.State != status.Proposed || *s.Plan.PredictedGain < 0.1 {
		t.Errorf("got:\n%s", r)
	}
}

func TestAFalseTopologyIsLeftAlone(t *testing.T) {
	t.Parallel()
	for _, events := range []sim.Events{sim.L3Events, sim.NoEvents} {
		s := withEvents(guest(3, 5), events)
		s.OneCache = true
		r := newRig(t, teams(s), masks(config.MasksOptional))
		r.run(30 * time.Second)
		r.each = r.wantUntouched
		if r.run(time.Minute); r.status.Totals.Probes == 0 || r.status.Plan.State == status.Applied {
			t.Errorf("with events %v:\n%s", events, r)
		}
	}
}

func TestAReloadChangesBetweenMasksAndPlacement(t *testing.T) {
	t.Parallel()
	r := newRig(t, teams(shape(3, 5)))
	for _, choice := range []string{config.MasksRequired, config.MasksOff, config.MasksRequired} {
		next := r.loop.Config
		next.Masks = choice
		r.loop.inbox.leave(func() { r.loop.reload(next) })
		r.run(30 * time.Second)
		r.wantGain(5*time.Second, 0.25)
		origin := r.workload("team").Curve.Origin
		if masked := choice == config.MasksRequired; r.host.Layout.NeedsResctrl() != masked || masked && origin == status.FromPlacements {
			t.Errorf("with masks %s, the curve is from %s:\n%s", choice, origin, r)
		}
	}
}

func TestWithoutMasksNoGuaranteeIsSaidToBeKept(t *testing.T) {
	t.Parallel()
	r := newRig(t, teams(guest(3, 5)), masks(config.MasksOptional),
		rules(config.Rule{Command: "team", MinWays: 4}, config.Rule{Command: "pool", ReservedCache: config.CacheSize{Ways: 2}}))
	r.run(15 * time.Second)
	r.wantGain(5*time.Second, 0.25)
	for _, g := range r.status.Guarantees {
		if g.Kept || !strings.Contains(*g.Reason, "needs masks") {
			t.Errorf("got %+v", g)
		}
	}
	if len(r.status.Guarantees) != 2 {
		t.Errorf("got:\n%s", r)
	}
}

func TestTheMasksKey(t *testing.T) {
	t.Parallel()
	numa := guest(2, 4)
	numa.NUMA = true
	for name, c := range map[string]struct {
		shape             sim.Shape
		masks             string
		dryRun, noPMU     bool
		placement, blocks bool
	}{
		"optional, with resctrl":     {shape: shape(2, 4), masks: config.MasksOptional},
		"optional, without":          {shape: guest(2, 4), masks: config.MasksOptional, placement: true},
		"optional, with one L3":      {shape: guest(1, 4), masks: config.MasksOptional, blocks: true},
		"optional, one L3 in a node": {shape: numa, masks: config.MasksOptional, blocks: true},
		"optional, without counters": {shape: guest(2, 4), masks: config.MasksOptional, noPMU: true, blocks: true},
		"required, without resctrl":  {shape: guest(2, 4), masks: config.MasksRequired, placement: true, blocks: true},
		"required, in a dry run":     {shape: guest(2, 4), masks: config.MasksRequired, dryRun: true, blocks: true},
		"off, with resctrl":          {shape: shape(2, 4), masks: config.MasksOff, placement: true},
		"off, with only one L3":      {shape: shape(1, 4), masks: config.MasksOff, placement: true, blocks: true},
	} {
		m, _ := sim.New(c.shape).Machine()
		m.HasPMU = !c.noPMU
		m = underMasksKey(m, config.Config{Masks: c.masks, DryRun: c.dryRun})
		if (m.NoMasks != "") != c.placement || (m.Obstacle != "") != c.blocks || c.placement && m.Classes != 0 {
			t.Errorf("%s: got %q, %q and %d classes", name, m.NoMasks, m.Obstacle, m.Classes)
		}
	}
}
