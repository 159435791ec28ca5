package model_test

import (
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

func TestAFixedClassBoundsWhatItsMembersAreGranted(t *testing.T) {
	type masks = map[model.WorkloadID]cbm.Mask
	for name, c := range map[string]struct {
		fixed    model.FixedShare
		masks    masks
		throttle int // that the plan gives the first
		want     host.Share
	}{
		"a cap without a plan":     {fixed: model.FixedShare{MaxWays: 2}, want: host.Share{Mask: 0x600}},
		"a cap above the grant":    {fixed: model.FixedShare{MaxWays: 4}, masks: masks{1: 0x1}, want: host.Share{Mask: 0x1}},
		"a cap below the grant":    {fixed: model.FixedShare{MaxWays: 2}, masks: masks{1: 0xf}, want: host.Share{Mask: 0xc}},
		"the older member decides": {fixed: model.FixedShare{MaxWays: 4}, masks: masks{1: 0x3, 2: 0x700}, want: host.Share{Mask: 0x3}},
		"a reservation":            {fixed: model.FixedShare{Reserved: 0x7}, masks: masks{1: 0x700}, want: host.Share{Mask: 0x7}},
		"a throttle alone":         {fixed: model.FixedShare{Throttle: 30}, masks: masks{1: 0x1}, want: host.Share{Mask: 0x1, Throttle: 30}},
		"a looser throttle":        {model.FixedShare{Throttle: 30}, masks{1: 0x1}, 50, host.Share{Mask: 0x1, Throttle: 30}},
		"a tighter throttle":       {model.FixedShare{Throttle: 30}, masks{1: 0x1}, 10, host.Share{Mask: 0x1, Throttle: 10}},
	} {
		owner := model.Owner{Rule: 1}
		s := model.Snapshot{Machine: modeltest.Machine(1), Fixed: []model.FixedClass{{Owner: owner, Domains: []model.FixedShare{c.fixed}}}}
		for id := range model.WorkloadID(3) {
			s.Workloads = append(s.Workloads, modeltest.Workload(s.Machine, id+1, sim.Hungry("job", modeltest.Ways), 0))
		}
		s.Workloads[0].Owner, s.Workloads[1].Owner = owner, owner
		grants := modeltest.Grants(s, c.masks)
		if c.throttle > 0 {
			grants.Of[1].Shares[0].Throttle = c.throttle
		}
		got := s.WithFixed(grants)
		if _, third := got.Of[3]; got.Of[1].Shares[0] != c.want || got.Of[2].Shares[0] != c.want || third {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
