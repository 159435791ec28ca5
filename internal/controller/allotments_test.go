package controller

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/sim"
)

// split is what one rule must come to on a simulated host.
type split struct {
	unit                        string
	reserved, maxWays, throttle int
}

// randomSplits makes rules that fit the host, in any of the units, for its services, its passing jobs and a quiet service.
func randomSplits(h *sim.Host, random *rand.Rand) ([]config.Rule, []split) {
	const wayBytes = 2 << 20
	size := func(ways int, off float64) config.CacheSize {
		exact := float64(ways) + off*random.Float64()
		return []config.CacheSize{{Ways: ways}, {Bytes: exact * wayBytes}, {Share: exact / float64(h.Ways)}}[random.IntN(3)]
	}
	units := []string{"quiet", "service-0-0", "service-?-1", "job-?-0-*", "job-?-[12]-*"}
	random.Shuffle(len(units), func(i, j int) { units[i], units[j] = units[j], units[i] })
	var rules []config.Rule
	var splits []split
	room := h.Ways - 1
	for _, unit := range units[:1+random.IntN(min(h.Classes, 4))] {
		rule, want := config.Rule{Unit: config.Patterns(unit), Ignore: random.IntN(8) == 0}, split{unit: unit + ".service"}
		switch kind := random.IntN(4); {
		case kind < 2 && room > 0:
			want.reserved = 1 + random.IntN(min(room, h.Ways/2))
			rule.ReservedCache, room = size(want.reserved, -0.9), room-want.reserved
		case kind < 3:
			want.maxWays = 1 + random.IntN(h.Ways/2)
			rule.MaxCache = size(want.maxWays, 0.9)
		}
		if want.reserved+want.maxWays == 0 || random.IntN(3) == 0 {
			want.throttle = 10 * (1 + random.IntN(8))
			rule.MaxBandwidth = config.Bandwidth{BytesPerSecond: (float64(want.throttle) + 0.5) * h.Unit.BytesPerSecond()}
			if h.Unit == host.Percent {
				rule.MaxBandwidth = config.Bandwidth{Share: float64(want.throttle+5) / 100}
			}
		}
		rules, splits = append(rules, rule), append(splits, want)
	}
	return rules, splits
}

// fault says how the host breaks the split for those processes, or is "".
func (s split) fault(h *sim.Host, members []*sim.Process) string {
	class := h.Layout.Of(members[0].Leader, members[0].TID).Class
	for _, p := range members {
		for _, t := range p.Members {
			share := h.Share(t)
			switch {
			case class == host.NoClass || h.Layout.Of(p.Leader, t.TID).Class != class:
				return fmt.Sprintf("%s is not in the one class of its rule", p.Name)
			case s.maxWays > 0 && share.Mask.Count() > s.maxWays, s.reserved > 0 && share.Mask.Count() != s.reserved:
				return fmt.Sprintf("%s has the ways %v", p.Name, share.Mask)
			case s.throttle > 0 && (share.Throttle == 0 || share.Throttle > s.throttle):
				return fmt.Sprintf("%s has the throttle %d", p.Name, share.Throttle)
			case s.reserved > 0 && share.Mask&waysOfOthers(h, class, host.DomainID(t.Domain)) != 0:
				return fmt.Sprintf("another group has some of the ways of %s", p.Name)
			}
		}
	}
	for _, p := range h.Running {
		if !s.matches(p) && h.Layout.Of(p.Leader, p.TID).Class == class {
			return fmt.Sprintf("%s is in the class of %s", p.Name, s.unit)
		}
	}
	return ""
}

func (s split) matches(p *sim.Process) bool {
	matched, _ := path.Match(s.unit, path.Base(p.Thread.Cgroup))
	return matched
}

// waysOfOthers includes the default group's, and those of idle classes.
func waysOfOthers(h *sim.Host, own int, domain host.DomainID) cbm.Mask {
	ways, narrowed := h.Layout.Default[domain]
	if !narrowed {
		ways = cbm.Run(0, h.Ways)
	}
	for class, shares := range h.Layout.Classes {
		if class != own {
			ways |= shares[domain].Mask
		}
	}
	return ways
}

func TestReservationsAndLimitsHoldAtEveryStepOnRandomHosts(t *testing.T) {
	t.Parallel()
	const length = 2 * time.Minute
	onRandomHosts(t, func(t *testing.T, seed uint64, random *rand.Rand) {
		build := func() *sim.Host {
			h := sim.Random(seed, length)
			h.Unit = []host.BandwidthUnit{host.Percent, host.MBps, host.EighthGBs}[seed%3]
			h.Pass(sim.Job{Program: sim.Hungry("quiet", h.Ways), Cgroup: "system.slice/quiet.service", Duty: 0.1}, 5*time.Second, length)
			return h
		}
		settings, splits := config.Default(), []split(nil)
		settings.Rules, splits = randomSplits(build(), random)
		settings.ConfineDefault, settings.Bandwidth, settings.MonitorGroups = random.IntN(4) == 0, random.IntN(4) == 0, random.IntN(4) == 0
		o := newOrdeal(t, seed, random, settings, build)

		// A process has its class within a tick, and a fifth more where another tool holds the lock.
		grace, born, each, checks := settings.Interval*6/5+50*time.Millisecond, map[*sim.Process]time.Time{}, o.each, 0
		o.each = func() {
			each()
			var settled []*sim.Process
			for _, p := range o.host.Running {
				if _, known := born[p]; !known {
					born[p] = o.host.Now()
				}
				if o.host.Now().Sub(born[p]) > grace {
					settled = append(settled, p)
				}
			}
			for _, s := range splits {
				members := slices.DeleteFunc(slices.Clone(settled), func(p *sim.Process) bool { return !s.matches(p) })
				if len(members) == 0 || o.loop.orders.Paused {
					continue
				}
				checks++
				if fault := s.fault(o.host, members); fault != "" {
					t.Fatalf("at %v, while %s: %s; want %+v\n%s", o.host.Now().Sub(time.Unix(0, 0)), o.status.Activity, fault, splits, o)
				}
			}
		}
		o.endure(random, length)
		o.wantBudgetsKept()
		if checks == 0 && len(o.loop.state.snapshot.UnusedRules) < len(splits) {
			t.Error("nothing was checked")
		}
	})
}

func service(p sim.Program, unit string) sim.Job {
	return sim.Job{Program: p, Cgroup: unit + "/" + p.Name + ".service"}
}

func TestThePlanDividesWhatIsLeftAndIsMeasuredAgainstTheSplit(t *testing.T) {
	t.Parallel()
	build := jobs(shape(1, 8), service(sim.Hungry("api", ways), "a"), service(sim.Hungry("db", ways), "a"),
		service(sim.Streaming("indexer", ways), "a"), service(sim.Streaming("backup", ways), "batch.slice"))
	r := newRig(t, build, rules(config.Rule{Unit: "api", ReservedCache: config.CacheSize{Ways: 5}}, config.Rule{Unit: "batch.slice", MaxCache: config.CacheSize{Ways: 4}}))
	if err := r.twin.Apply(host.Layout{
		Classes: []host.Class{{0: {Mask: 0x1f}}, {0: {Mask: 0x780}}}, Default: map[host.DomainID]cbm.Mask{0: 0x7e0},
		Processes: map[host.ThreadID]host.Process{r.twin.Running[0].Leader: {}, r.twin.Running[3].Leader: {Placement: host.Placement{Class: 1}}},
	}); err != nil {
		t.Fatal(err)
	}
	r.run(time.Minute)
	gain := r.run(10 * time.Second)
	said := r.status.Plan.MeasuredGain
	if gain < 0.05 || said == nil || math.Abs(*said-gain) > 0.02 || r.ways("api.service") != 5 || r.ways("db.service") != 5 || r.ways("backup.service") != 1 {
		t.Errorf("the gain over the split is %.3f:\n%s", gain, r)
	}
	if !strings.Contains(r.String(), "measured against the reservations and limits alone") {
		t.Errorf("the baseline is not named:\n%s", r)
	}
}

func TestAReservationOutlivesItsServiceForAMinute(t *testing.T) {
	t.Parallel()
	r := newRig(t, jobs(shape(1, 4), service(sim.Hungry("api", ways), "a")), rules(config.Rule{Unit: "api", ReservedCache: config.CacheSize{Ways: 5}}))
	r.run(5 * time.Second)
	r.host.Stop(r.host.Running[0])
	r.run(50 * time.Second)
	if r.host.Layout.Default[0] != 0x7e0 {
		t.Errorf("it has ended early: %+v", r.host.Layout)
	}
	r.run(20 * time.Second)
	r.wantUntouched()
}

func TestAReloadMovesAReservationWithItsRule(t *testing.T) {
	t.Parallel()
	api, batch := config.Rule{Unit: "api", ReservedCache: config.CacheSize{Ways: 5}}, config.Rule{Unit: "absent", MaxCache: config.CacheSize{Ways: 2}}
	r := newRig(t, jobs(shape(1, 4), service(sim.Hungry("api", ways), "a")), rules(api))
	for _, step := range []struct {
		rules   []config.Rule
		classes int
	}{{[]config.Rule{api}, 1}, {[]config.Rule{batch, api}, 1}, {[]config.Rule{batch}, 0}} {
		next := r.loop.Config
		next.Rules = step.rules
		r.loop.inbox.leave(func() { r.loop.reload(next) })
		r.run(2 * time.Second)
		if l := r.host.Layout; len(l.Classes) != step.classes || len(l.Default) != step.classes {
			t.Errorf("with %d rules there is %+v", len(step.rules), l)
		}
	}
}

func TestWaysAreReservedOnlyWhereTheServiceMayRun(t *testing.T) {
	t.Parallel()
	r := newRig(t, func() *sim.Host {
		h := sim.New(shape(2, 4))
		m, _ := h.Machine()
		h.Start(sim.Hungry("api", ways), 1).Allowed = m.Domains[1].CPUs
		return h
	}, rules(config.Rule{Command: "api", ReservedCache: config.CacheSize{Ways: 5}}))
	r.run(3 * time.Second)
	if got := fmt.Sprint(r.host.Layout.Default); got != "map[1:0x7e0]" {
		t.Errorf("the default group has %s", got)
	}
}

func TestARateIsHeldByTheMeasuredTraffic(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		unit  host.BandwidthUnit
		limit float64
		kept  bool
	}{{host.Percent, 6e9, true}, {host.EighthGBs, 6e9, true}, {host.Percent, 1e9, false}} {
		s := shape(1, 4)
		s.Unit = c.unit
		r := newRig(t, jobs(s, sim.Job{Program: sim.Hog("hog", ways), Threads: 3}),
			rules(config.Rule{Command: "hog", MaxBandwidth: config.Bandwidth{BytesPerSecond: c.limit}}))
		r.run(30 * time.Second)
		moved := *r.status.Domains[0].Classes[0].BytesPerSecond
		near := moved > 0.8*c.limit && moved <= 1.05*c.limit
		if near != c.kept || r.status.Guarantees[0].Kept != c.kept {
			t.Errorf("%+v: it moves %.3g:\n%s", c, moved, r)
		}
	}
}
