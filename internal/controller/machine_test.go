package controller

import (
	"slices"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

func TestADryRunAssumesClassesOnlyWhereItCanPlan(t *testing.T) {
	for name, c := range map[string]struct {
		machine host.Machine
		classes int
		notes   []string
	}{
		"counters, and no resctrl": {host.Machine{Ways: 11, HasPMU: true}, 7, []string{"planning as if 7 classes were free"}},
		"counters and resctrl":     {host.Machine{Ways: 11, HasPMU: true, Classes: 3}, 3, nil},
		"no counters":              {host.Machine{Ways: 11}, 0, nil},
		"no ways":                  {host.Machine{HasPMU: true}, 0, nil},
	} {
		got := assumedForDryRun(c.machine, curvestore.Store{})
		if got.Classes != c.classes || !slices.Equal(got.Notes, c.notes) {
			t.Errorf("%s: got %d classes and %q, want %d and %q", name, got.Classes, got.Notes, c.classes, c.notes)
		}
	}
}
