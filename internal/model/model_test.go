package model_test

import (
	"go/build"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

func TestABudgetEarnsItsShareAndSavesOnlySoMuch(t *testing.T) {
	const share = 0.05 // 20 s in all
	for name, c := range map[string]struct {
		spent time.Duration
		after float64 // seconds
		left  float64
	}{
		"untouched":        {0, 0, 1},
		"half spent":       {10 * time.Second, 0, 0.5},
		"earned in part":   {10 * time.Second, 100, 0.75},
		"never above full": {10 * time.Second, 1e5, 1},
		"overdrawn":        {30 * time.Second, 0, -0.5},
	} {
		if got := (model.Budget{}).Charged(c.spent, modeltest.At(0), share).Left(modeltest.At(c.after), share); math.Abs(got-c.left) > 1e-6 {
			t.Errorf("%s: %v is left, want %v", name, got, c.left)
		}
	}
	if left := (model.Budget{}).Left(modeltest.At(0), 0); left > 0 {
		t.Errorf("a share of 0 leaves %v", left)
	}
}

func TestABackOffDoublesExpiresAndIsForgiven(t *testing.T) {
	var b model.BackOff
	for _, c := range []struct {
		at   float64
		want time.Duration
	}{{0, 30 * time.Second}, {40, time.Minute}, {110, 2 * time.Minute}, {1000, 30 * time.Second}} {
		b = b.Renewed(modeltest.At(c.at), model.FirstBackOff)
		end := modeltest.At(c.at).Add(c.want)
		if b.Length != c.want || !b.Holds(end.Add(-1)) || b.Holds(end) {
			t.Errorf("at %v s it holds for %v, want %v", c.at, b.Length, c.want)
		}
	}
	for range 20 {
		b = b.Renewed(modeltest.At(1000), model.FirstBackOff)
	}
	if b.Length != model.LongestBackOff {
		t.Errorf("it has grown to %v", b.Length)
	}
}

func TestADetectorFiresOnlyOnAChangeThatLasts(t *testing.T) {
	for readings, fires := range map[string]bool{"xxx": true, "xx": false, "x.x.x.x.x": false, "xx.xx": true, "xxx...": false, "......xxx": true} {
		var d model.Detector
		for _, r := range readings {
			d = d.Count(r == 'x', 1.0/3)
		}
		if d.Fired() != fires {
			t.Errorf("%s: the level is %v", readings, d.Level())
		}
	}
}

func TestADetectorScalesWithTheNoiseAndNotWithOneOutlier(t *testing.T) {
	var quiet, restless model.Detector
	for i := range 100 {
		sign := float64(1 - i%2*2)
		quiet, restless = quiet.Calibrated(0.002*sign), restless.Calibrated(0.1*sign)
	}
	if quiet = quiet.Calibrated(1.5); !quiet.StandsOut(0.05) || restless.StandsOut(0.15) || !restless.StandsOut(0.25) {
		t.Errorf("the noise is %v and %v", quiet.Noise(), restless.Noise())
	}
}

func TestOccupancyFollowsTheMissesWithinEachWay(t *testing.T) {
	m := modeltest.Machine(1)
	missing := func(misses uint64) model.Activity {
		counts := host.Counts{Time: time.Second, CacheTime: time.Second, Misses: misses}
		return model.Activity{Counts: counts, ByDomain: []host.Counts{counts}}
	}
	type masks = map[model.WorkloadID]cbm.Mask
	for name, c := range map[string]struct {
		masks  masks
		events bool
		want   [2]float64
	}{
		"left alone":       {nil, true, [2]float64{1.1, 9.9}},
		"divided":          {masks{1: 0x7fe, 2: 0x1}, true, [2]float64{10, 1}},
		"one confined":     {masks{2: 0x1}, true, [2]float64{10.01, 0.99}},
		"no cache events":  {nil, false, [2]float64{5.5, 5.5}},
		"one narrow class": {masks{1: 0x3, 2: 0x3}, true, [2]float64{0.2, 1.8}},
	} {
		w := model.Window{Of: map[model.WorkloadID]model.Activity{1: missing(1e6), 2: missing(9e6)}, Under: modeltest.Grants(model.Snapshot{Machine: m}, c.masks)}
		if got := w.Occupancy(model.Snapshot{Machine: m}, 0, c.events); math.Abs(got[1]-c.want[0])+math.Abs(got[2]-c.want[1]) > 0.01 {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestExtendingAWindowChangesNeither(t *testing.T) {
	stream := sim.Streaming("stream", modeltest.Ways)
	window := func(id model.WorkloadID) model.Window {
		return model.Window{Length: time.Second, Of: map[model.WorkloadID]model.Activity{1: modeltest.Activity(stream, 1, time.Second), id: {}}}
	}
	first, second := window(2), window(3)
	sum := first.Then(second)
	if sum.Length != 2*time.Second || len(sum.Of) != 3 || sum.Of[1].On(0).Time != 2*time.Second {
		t.Errorf("the sum is %+v", sum)
	}
	if !reflect.DeepEqual(first, window(2)) || !reflect.DeepEqual(second, window(3)) {
		t.Errorf("they have become %+v and %+v", first, second)
	}
}

func TestVictims(t *testing.T) {
	for name, c := range map[string]struct {
		model.Interval
		allowance float64
		victim    bool
	}{
		"beyond doubt":          {model.Interval{Gain: -0.3, Low: -0.35, High: -0.25}, 0.105, true},
		"sure, and too large":   {model.Interval{Gain: -0.13, Low: -0.18, High: -0.08}, 0.105, true},
		"sure, but small":       {model.Interval{Gain: -0.08, Low: -0.09, High: -0.07}, 0.105, false},
		"large, but vague":      {model.Interval{Gain: -0.15, Low: -0.28, High: -0.02}, 0.105, false},
		"max_loss 0, and noise": {model.Interval{Gain: -0.01, Low: -0.03, High: 0.01}, 0.005, false},
	} {
		e := model.Evidence{Of: map[model.WorkloadID]model.Effect{1: {Interval: c.Interval, Allowance: c.allowance}}}
		if got := len(e.Victims()) == 1; got != c.victim {
			t.Errorf("%s: a victim: %v", name, got)
		}
	}
}

// The stages get all that they know as values, so none needs another, and none the programs' output.
func TestNoStageImportsAnotherOrTheOutput(t *testing.T) {
	const prefix = "github.com/cachepartd/cachepartd/internal/"
	stageOf := map[string]string{
		"observe": "observe", "profiler": "profiler", "profiler/curve": "profiler", "profiler/curvestore": "profiler",
		"planner": "planner", "planner/plan": "planner", "planner/throttle": "planner", "planner/bandwidth": "planner",
		"enforce": "enforce", "enforce/grant": "enforce", "enforce/journal": "enforce", "verify": "verify", "model": "model",
	}
	for _, from := range append(slices.Collect(maps.Keys(stageOf)), "controller") {
		found, err := build.ImportDir("../"+from, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range found.Imports {
			to, ours := strings.CutPrefix(path, prefix)
			output := strings.HasPrefix(to, "cli/") || strings.HasPrefix(to, "api") || to == "history" || to == "controller"
			otherStage := from != "controller" && stageOf[to] != "" && to != "model" && stageOf[to] != stageOf[from]
			if ours && (output || otherStage) {
				t.Errorf("%s imports %s", from, to)
			}
		}
	}
}
