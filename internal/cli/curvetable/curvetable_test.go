package curvetable

import (
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

func TestMissesThatNothingCountsAreLeftEmpty(t *testing.T) {
	for row, mpki := range map[string][]float64{"db,1,0.5000,2.0000,estimated,1.0000\n": {2}, "db,1,0.5000,,estimated,1.0000\n": nil} {
		var out strings.Builder
		err := Write(&out, []status.Workload{{Name: "db", CPUs: 1, Curve: &status.Curve{Source: status.Estimated, IPC: []float64{0.5}, MPKI: mpki}}})
		if err != nil || !strings.HasSuffix(out.String(), row) {
			t.Errorf("got %q, %v; want the row %q", out.String(), err, row)
		}
	}
}
