package verify

import (
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

// tenant is one workload with a max_loss of 10%, and the time.
type tenant struct {
	Leases
	snapshot model.Snapshot
	at       float64
}

func newTenant() *tenant {
	m := modeltest.Machine(1)
	return &tenant{snapshot: model.Snapshot{Machine: m, Workloads: []model.Workload{modeltest.Workload(m, 1, sim.Streaming("job", modeltest.Ways), 0)}}}
}

func (t *tenant) window(a model.Activity) model.Window {
	t.at += a.Time.Seconds()
	return model.Window{End: modeltest.At(t.at), Length: a.Time, Of: map[model.WorkloadID]model.Activity{1: a}}
}

func (t *tenant) alone(speeds ...float64) {
	for _, speed := range speeds {
		t.Leases = t.Alone(t.snapshot, t.window(running(speed, 1, time.Second)))
	}
}

func (t *tenant) planned(speeds ...float64) {
	for _, speed := range speeds {
		t.Leases = t.Planned(t.snapshot, t.window(running(speed, 1, time.Second)), model.Plan{}, nil)
	}
}

func (t *tenant) compare(with, without float64) {
	t.Leases = t.Compared(t.snapshot, model.Pair{With: t.window(running(with, 1, windowLength)), Without: t.window(running(without, 1, windowLength))})
}

func TestALeaseIsConfirmedByTheStepInSpeed(t *testing.T) {
	steady, restless := []float64{1, 1, 1}, slices.Repeat([]float64{1.1, 0.9}, 15)
	for name, c := range map[string]struct {
		alone, planned []float64
		doubt, lapsed  bool
	}{
		"it gains":                 {steady, []float64{1.3, 1.3, 1.3, 1.3}, false, false},
		"it loses within max_loss": {steady, []float64{0.91, 0.91, 0.91, 0.91}, false, false},
		"one slow tick":            {steady, []float64{1, 0.5, 1, 1}, false, false},
		"it loses five more":       {steady, []float64{0.85, 0.85}, true, false},
		"and nothing confirms it":  {steady, []float64{0.85, 0.85, 0.85, 0.85}, true, true},
		"it is crowded later":      {steady, []float64{1, 1, 1, 1, 0.3, 0.3}, true, false},
		"it recovers":              {steady, []float64{0.5, 0.5, 1, 1}, false, false},
		"that is within its noise": {restless, []float64{0.8, 0.8, 0.8}, false, false},
		"this is not":              {restless, []float64{0.3, 0.3, 0.3}, true, false},
		"it was never seen alone":  {nil, []float64{1, 1}, true, false},
	} {
		w := newTenant()
		w.alone(c.alone...)
		w.planned(c.planned...)
		if doubt, lapsed := len(w.InDoubt()) > 0, len(w.Lapsed(modeltest.At(w.at))) > 0; doubt != c.doubt || lapsed != c.lapsed {
			t.Errorf("%s: in doubt %v, lapsed %v", name, doubt, lapsed)
		}
	}
}

func TestPairsSettleADoubt(t *testing.T) {
	for name, c := range map[string]struct {
		without        []float64
		doubt, refuted bool
	}{
		"it is as slow without the plan": {[]float64{0.5}, false, false},
		"one pair shows the loss":        {[]float64{1}, true, false},
		"two do":                         {[]float64{1, 1}, true, true},
		"the second does not":            {[]float64{1, 0.5}, false, false},
	} {
		w := newTenant()
		w.alone(1, 1, 1)
		w.planned(1, 1, 1, 1, 1, 1, 1, 1, 0.5, 0.5)
		for _, without := range c.without {
			w.compare(0.5, without)
		}
		if doubt, refuted := len(w.InDoubt()) > 0, len(w.Refuted()) > 0; doubt != c.doubt || refuted != c.refuted {
			t.Errorf("%s: in doubt %v, refuted %v", name, doubt, refuted)
		}
	}
}

func TestAPairThatEndsBeforeTheLossShowsConfirmsNothing(t *testing.T) {
	w := newTenant()
	w.alone(1, 1, 1)
	w.planned(0.5, 0.5)
	if w.compare(0.98, 1); len(w.InDoubt()) == 0 || len(w.Refuted()) > 0 {
		t.Errorf("in doubt: %v, refuted: %v", w.InDoubt(), w.Refuted())
	}
}

func TestANewcomerIsHeldToWhatItWouldHaveAlone(t *testing.T) {
	hungry := sim.Hungry("job", modeltest.Ways)
	plan := model.Plan{Outlook: outlooks{1: {Modelled: true, Without: model.Forecast{Ways: 3}}}}
	for held, doubt := range map[int]bool{3: false, 1: true} {
		w := newTenant()
		w.Leases = w.Arrived(w.snapshot, w.window(modeltest.Activity(hungry, modeltest.Ways, time.Second)), true)
		for range 3 {
			w.Leases = w.Planned(w.snapshot, w.window(modeltest.Activity(hungry, held, time.Second)), plan, model.Curves{1: modeltest.Curve(hungry)})
		}
		if got := len(w.InDoubt()) > 0; got != doubt {
			t.Errorf("on %d ways: in doubt %v", held, got)
		}
	}
}
