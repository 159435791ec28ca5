package plan

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

func TestACappedClassIsPlannedAsOne(t *testing.T) {
	hungry, stream := sim.Hungry("hungry", ways), sim.Streaming("stream", ways)
	for name, c := range map[string]struct {
		capped       []sim.Program
		cap          int
		fewest, most int // ways of the class
	}{
		"streams get less than their cap":          {[]sim.Program{stream, stream}, 6, 1, 1},
		"no way is wasted beyond the cap":          {[]sim.Program{hungry}, 2, 2, 2},
		"a member that needs cache is not starved": {[]sim.Program{stream, hungry}, 6, 2, 6},
	} {
		s, owner := newScene(t, 1), model.Owner{Rule: 1}
		s.Snapshot.Fixed = []model.FixedClass{{Owner: owner, Domains: []model.FixedShare{{MaxWays: c.cap}}}}
		s.add(hungry, 0)
		s.add(stream, 0)
		for _, p := range c.capped {
			s.add(p, 0).Owner = owner
		}
		p := s.next(0, true)
		alike := !slices.ContainsFunc(s.Snapshot.Workloads[2:], func(w model.Workload) bool { return s.ways(w.ID) != s.ways(3) })
		spared := p.Outlook[model.WorkloadID(len(s.Curves))].Gain() >= -float64(s.Settings.MaxLoss)
		if !p.Wanted() || !spared || !alike || s.ways(3) < c.fewest || s.ways(3) > c.most {
			t.Errorf("%s: got %+v", name, p.Plan)
		}
	}
}

func TestWhereMinWaysDoNotAllFitTheEarlierRuleWins(t *testing.T) {
	type asks struct {
		rule, ways int
		quiet, pod bool
	}
	for name, c := range map[string]struct {
		all  []asks
		kept string
	}{
		"all fit":                     {[]asks{{rule: 1, ways: 5}, {rule: 2, ways: 5}}, "[true true]"},
		"the earlier rule":            {[]asks{{rule: 2, ways: 6}, {rule: 1, ways: 6}}, "[false true]"},
		"a small one after the loser": {[]asks{{rule: 1, ways: 6}, {rule: 2, ways: 6}, {rule: 3, ways: 2}}, "[true false true]"},
		"the busy one":                {[]asks{{rule: 1, ways: 6, quiet: true}, {rule: 1, ways: 6}}, "[false true]"},
		"a rule before a pod":         {[]asks{{ways: 5, pod: true}, {rule: 1, ways: 7}}, "[false true]"},
	} {
		s := newScene(t, 1)
		for _, a := range c.all {
			w := s.add(sim.Hungry("hungry", ways), 0)
			w.Policy.Rule, w.Policy.MinWays, w.Quiet = a.rule, a.ways, a.quiet
			if a.pod {
				w.Policy.AskedWays = a.ways
			}
		}
		s.add(sim.Streaming("stream", ways), 0)
		p := s.next(0, true)
		var kept []bool
		for i := range c.all {
			kept = append(kept, p.Outlook[model.WorkloadID(i+1)].Shortfall == "")
		}
		if fmt.Sprint(kept) != c.kept || !p.Binding {
			t.Errorf("%s: %v are kept by %+v", name, kept, p.Plan)
		}
	}
}

func TestTheDefaultGroupIsKeptOutOfMinWaysOnlyForACrowd(t *testing.T) {
	for _, c := range []struct {
		crowded, alone bool
		own            int // ways that the default group lacks
	}{{false, false, 0}, {true, false, 10}, {true, true, 4}} {
		s := newScene(t, 1)
		s.add(sim.Hungry("hungry", ways), 0).Policy.MinWays = 4
		if !c.alone {
			s.add(sim.Streaming("stream", ways), 0)
		}
		s.Snapshot.Crowded = c.crowded
		grants, m := s.next(0, true).Grants, s.Snapshot.Machine
		if own := (grants.Mask(m, 1, 0) &^ grants.Mask(m, model.NoWorkload, 0)).Count(); own != c.own {
			t.Errorf("%+v: got %+v", c, grants)
		}
	}
}
