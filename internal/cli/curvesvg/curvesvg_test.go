package curvesvg

import (
	"slices"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

func TestPanelsHaveTicksAndMarkTheWaysGranted(t *testing.T) {
	curve := &status.Curve{IPC: slices.Repeat([]float64{1}, 20)}
	var out strings.Builder
	if err := Write(&out, []status.Workload{{Curve: curve, Domains: []status.Part{{Mask: new(cbm.Run(3, 5))}}}, {Curve: curve}}, Ways); err != nil {
		t.Fatal(err)
	}
	for part, want := range map[string]int{
		`class="tick"`: 40, `y="15">`: 20, `<text x="190.0" y="15">20<`: 2,
		`class="granted"`: 1, `class="granted" width="47.5"`: 1, "granted: 5": 1,
	} {
		if got := strings.Count(out.String(), part); got != want {
			t.Errorf("%s is there %d times, want %d", part, got, want)
		}
	}
}

func TestACurveOverOccupancyNamesNoWays(t *testing.T) {
	var out strings.Builder
	if err := Write(&out, []status.Workload{{Curve: &status.Curve{IPC: []float64{1, 2}}}}, Occupancy); err != nil {
		t.Fatal(err)
	}
	if got := out.String(); strings.Contains(got, "ways") || !strings.Contains(got, `<text x="190.0" y="15">100<`) {
		t.Error(got)
	}
}
