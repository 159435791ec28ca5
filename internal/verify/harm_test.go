package verify

import (
	"cmp"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

// priorities is by TID, and 1 for any other thread.
type priorities map[int]float64

func (p priorities) Priority(_, tid int) (float64, bool) { return cmp.Or(p[tid], 1), true }

func TestStalls(t *testing.T) {
	const full = modeltest.Cores
	for name, c := range map[string]struct {
		wait      float64
		busy      [2]float64
		pin       string
		neighbour float64 // the priority of the other domain's thread
		reason    string
	}{
		"it hardly waits":     {0.02, [2]float64{full, 1}, config.PinAuto, 1, ""},
		"others are idle":     {0.5, [2]float64{full, 1}, config.PinAuto, 1, "idle"},
		"the host is full":    {0.5, [2]float64{full, full}, config.PinAuto, 1, "none to spare"},
		"the pin is asked":    {0.5, [2]float64{full, full}, config.PinDomain, 1, ""},
		"others run low work": {0.5, [2]float64{full, full}, config.PinDomain, 0.1, "lower priority"},
	} {
		m, hungry := modeltest.Machine(2), sim.Hungry("job", modeltest.Ways)
		w, other := modeltest.Workload(m, 1, hungry, 0), modeltest.Workload(m, 2, hungry, 1)
		w.Policy.Pin, w.Busy[0].Contention = c.pin, c.wait
		s := model.Snapshot{Machine: m, Workloads: []model.Workload{w, other}, Busy: c.busy[:], Running: other.Busy}
		pin := model.Pin{Threads: map[model.ThreadRef]cpuset.Set{w.Busy[0].ThreadRef: m.Domains[0].CPUs}}
		got := Stalls(s, model.Grants{Of: map[model.WorkloadID]model.Grant{1: {Pin: pin}}}, priorities{other.Busy[0].TID: c.neighbour})[1]
		if !strings.Contains(got.Reason, c.reason) || (got.Reason == "") != (c.reason == "") {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestAPinDoesHarmAfterOneSevereTickOrTwoMildOnes(t *testing.T) {
	for _, c := range []struct {
		waits           []float64 // 0: no stall
		compared, harms bool
	}{
		{[]float64{0.5}, false, true}, {[]float64{0.15}, false, false}, {[]float64{0.15, 0.15}, false, true}, {[]float64{0.15, 0, 0.15}, false, false},
		{[]float64{0.5}, true, false}, {[]float64{0.5, 0.5}, true, true}, {[]float64{0.15, 0.15}, true, false},
	} {
		var watch PinWatch
		var harmed []model.WorkloadID
		for _, wait := range c.waits {
			stalls := map[model.WorkloadID]Stall{}
			if wait > 0 {
				stalls[1] = Stall{Wait: wait}
			}
			watch, harmed = watch.After(stalls, c.compared)
		}
		if (len(harmed) > 0) != c.harms {
			t.Errorf("%v: got %v", c.waits, harmed)
		}
	}
}
