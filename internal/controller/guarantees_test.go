package controller

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

// refusing is a host that takes no layout but the empty one, while it has a reason.
type refusing struct {
	*sim.Host
	reason *error
}

func (h refusing) Apply(layout host.Layout) error {
	if *h.reason != nil && !layout.Empty() {
		return *h.reason
	}
	return h.Host.Apply(layout)
}

// uncounted is a host without a PMU.
type uncounted struct{ *sim.Host }

func (h uncounted) Machine() (host.Machine, error) {
	m, err := h.Host.Machine()
	m.HasPMU, m.CacheEvents, m.NoCounters = false, false, "no hardware counters"
	return m, err
}

func TestAGuaranteeThatIsNotKeptSaysWhy(t *testing.T) {
	t.Parallel()
	reserve := config.Rule{Unit: "api", ReservedCache: config.CacheSize{Ways: 5}}
	least := config.Rule{Unit: "api", MinWays: 5}
	for name, c := range map[string]struct {
		rules  []config.Rule
		change func(*Options, *sim.Host)
		reason string // "": it is kept
	}{
		"a reservation":          {rules: []config.Rule{reserve}},
		"one without counters":   {[]config.Rule{reserve}, func(o *Options, h *sim.Host) { o.Host = uncounted{h} }, ""},
		"one in the last class":  {[]config.Rule{reserve}, func(o *Options, _ *sim.Host) { o.Config.MaxClasses = 1 }, ""},
		"one in a dry run":       {[]config.Rule{reserve}, func(o *Options, _ *sim.Host) { o.Config.DryRun = true }, "a dry run"},
		"one while observing":    {[]config.Rule{reserve}, func(o *Options, _ *sim.Host) { o.Config.Enforce = false }, "enforce is false"},
		"one of a real-time job": {[]config.Rule{reserve}, func(_ *Options, h *sim.Host) { h.Running[0].Excluded = "real-time" }, "left alone: real-time"},
		"one that is refused":    {[]config.Rule{reserve}, func(o *Options, h *sim.Host) { o.Host = refusing{h, new(errors.New("no space"))} }, "no space"},
		"one after a larger":     {rules: []config.Rule{{Unit: "db", ReservedCache: config.CacheSize{Ways: 6}}, reserve}, reason: "only 4 can be had"},
		"a min_ways":             {rules: []config.Rule{least}},
		"that without counters":  {[]config.Rule{least}, func(o *Options, h *sim.Host) { o.Host = uncounted{h} }, "no hardware counters"},
		"that after a larger":    {rules: []config.Rule{{Unit: "db", MinWays: 7}, least}, reason: "leave 3 ways"},
		"that beside an ignored": {rules: []config.Rule{{Unit: "backup", Ignore: true}, least}, reason: "backup.service is left alone"},
	} {
		var events []model.Event
		build := jobs(shape(1, 4), service(sim.Hungry("api", ways), "a"), service(sim.Hungry("db", ways), "a"), service(sim.Streaming("backup", ways), "a"))
		r := newRig(t, build, rules(c.rules...), func(o *Options) {
			o.Record = func(e model.Event) { events = append(events, e) }
			if c.change != nil {
				c.change(o, o.Host.(*sim.Host))
			}
		})
		r.run(20 * time.Second)
		g := r.status.Guarantees[slices.IndexFunc(r.status.Guarantees, func(g status.Guarantee) bool { return *g.Rule == len(c.rules) })]
		events = slices.DeleteFunc(events, func(e model.Event) bool { return e.Kind != model.EventGuarantee })
		switch {
		case c.reason == "" && (!g.Kept || len(events) > 0 || r.status.Mode != status.Enforcing || r.host.Layout.Empty()):
			t.Errorf("%s: got %v and:\n%s", name, events, r)
		case c.reason == "":
		case g.Kept || !strings.Contains(*g.Reason, c.reason) || !strings.Contains(fmt.Sprint(r.status.Notes), c.reason):
			t.Errorf("%s: got:\n%s", name, r)
		case len(events) != 1 || !strings.Contains(events[0].Reason, c.reason):
			t.Errorf("%s: the events are %v", name, events)
		}
	}
}

func TestAReservationThatWasRefusedIsTriedAgain(t *testing.T) {
	t.Parallel()
	refusal := errors.New("no space")
	r := newRig(t, jobs(shape(1, 4), service(sim.Hungry("api", ways), "a")), rules(config.Rule{Unit: "api", ReservedCache: config.CacheSize{Ways: 5}}),
		func(o *Options) { o.Host = refusing{o.Host.(*sim.Host), &refusal} })
	r.run(10 * time.Second)
	r.wantUntouched()
	refusal = nil
	r.run(retryAfter + 2*time.Second)
	if !r.status.Guarantees[0].Kept || r.host.Layout.Empty() || !strings.Contains(r.log.String(), "kept again") {
		t.Errorf("got:\n%s", r)
	}
}

// wantWaysOfItsOwn checks that no other group has the first process's ways, the default group included if so asked.
func (r *rig) wantWaysOfItsOwn(least int, evenFromDefault bool) {
	r.t.Helper()
	first := r.host.Running[0]
	own := r.host.Share(first.Members[0]).Mask
	for _, p := range r.host.Running[1:] {
		if evenFromDefault || r.host.Layout.Of(p.Leader, p.TID).Class != host.NoClass {
			own &^= r.host.Share(p.Members[0]).Mask
		}
	}
	if r.host.Layout.Of(first.Leader, first.TID).Class == host.NoClass || own.Count() < least || !r.status.Guarantees[0].Kept {
		r.t.Errorf("it has %v to itself:\n%s", own, r)
	}
}

func TestAQuietServiceKeepsItsMinWaysAndItsHelperClaimsNone(t *testing.T) {
	t.Parallel()
	api := sim.Job{Program: sim.Hungry("api", ways), Cgroup: "api.service", Duty: 0.1}
	wrapper := sim.Job{Program: sim.Light("wrapper", ways), Cgroup: "api.service"}
	r := newRig(t, jobs(shape(1, 4), api, wrapper, service(sim.Streaming("backup", ways), "a")), rules(config.Rule{Unit: "api", MinWays: 6}))
	sleep := func(p *sim.Process) { p.Duty = -1 }
	r.host.After(20*time.Millisecond, func() { sleep(r.host.Running[1]) })
	for _, asleep := range []bool{false, true} {
		if asleep {
			sleep(r.host.Running[0])
		}
		r.run(2 * time.Minute)
		r.wantWaysOfItsOwn(6, false)
		if len(r.status.Guarantees) != 1 || len(r.host.Layout.Default) > 0 {
			t.Errorf("asleep is %v:\n%s", asleep, r)
		}
	}
}

func TestACrowdIsKeptOutOfMinWays(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		count int
		duty  float64
	}{"more than are managed": {model.MaxManaged + 20, 0}, "each below busy_share": {30, 0.1}} {
		t.Run(name, func(t *testing.T) {
			all := []sim.Job{{Program: sim.Hungry("api", ways), Cgroup: "api.service", Duty: 0.3}}
			for i := range c.count {
				all = append(all, sim.Job{Program: sim.Streaming("job", ways), Cgroup: fmt.Sprint("job-", i), Duty: c.duty})
			}
			r := newRig(t, jobs(shape(1, c.count+1), all...), rules(config.Rule{Unit: "api", MinWays: 4}), func(o *Options) { o.Config.ProbeBudget = 0 })
			r.run(6 * time.Second)
			r.wantWaysOfItsOwn(4, true)
		})
	}
}

func TestAMinWaysBeyondTheCacheIsCalledThat(t *testing.T) {
	t.Parallel()
	for _, domains := range []int{1, 4} {
		build := jobs(shape(domains, 4), service(sim.Hungry("api", ways), "a"), service(sim.Streaming("backup", ways), "a"))
		r := newRig(t, build)
		r.run(10 * time.Second)
		next := config.Default()
		next.Rules = []config.Rule{{Unit: "api", MinWays: 40}}
		r.loop.inbox.leave(func() { r.loop.reload(next) })
		r.each = func() {
			for _, note := range r.status.Notes {
				if strings.Contains(note, "min_ways") && !strings.Contains(note, "more than the cache has") {
					t.Fatalf("with %d domains: %s", domains, note)
				}
			}
		}
		r.run(10 * time.Second)
		const want = "40 ways is more than the cache has, which is 11"
		if !strings.Contains(r.status.Notes[0], want) || !strings.Contains(r.log.String(), want) {
			t.Errorf("with %d domains:\n%s", domains, r)
		}
	}
}

func TestMinWaysEndsABackOff(t *testing.T) {
	t.Parallel()
	r := newRig(t, jobs(shape(1, 4), service(sim.Streaming("backup", ways), "a")), rules(config.Rule{Unit: "api", MinWays: 4}))
	r.run(3 * time.Second)
	r.loop.state.withdrawal.rest = model.BackOff{}.Renewed(r.host.Now(), model.LongestBackOff)
	r.host.StartJob(service(sim.Light("api", ways), "a"))
	slices.Reverse(r.host.Running)
	r.run(3 * time.Second)
	r.wantWaysOfItsOwn(4, false)
}

func TestMonitorGroupsTellApartThoseThatShareAClass(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		change   func(*config.Config)
		monitors int
	}{
		"the streams under a plan": {func(c *config.Config) { c.MaxClasses = 2 }, 2},
		"nobody while observing":   {func(c *config.Config) { c.Enforce = false }, 0},
		"all, if that is asked":    {func(c *config.Config) { c.Enforce, c.MonitorGroups = false, true }, 3},
		"nobody in a dry run":      {func(c *config.Config) { c.DryRun, c.MonitorGroups = true, true }, 0},
	} {
		build := jobs(shape(1, 4), service(sim.Hungry("db", ways), "a"), service(sim.Streaming("one", ways), "a"), service(sim.Streaming("two", ways), "a"))
		r := newRig(t, build, func(o *Options) { c.change(&o.Config) })
		r.run(time.Minute)
		part, l := r.workload("one.service").Domains[0], r.host.Layout
		measured := part.OccupancyBytes != nil && part.BytesPerSecond != nil
		if len(l.Monitors) != c.monitors || measured != (c.monitors > 0) || !r.loop.Config.Enforce && len(l.Classes)+len(l.Default) > 0 {
			t.Errorf("%s: got %+v and:\n%s", name, l, r)
		}
	}
}
