package throttle

import (
	"slices"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
)

func TestSplitHeavy(t *testing.T) {
	type masks = []cbm.Mask // of a hog and two others
	for name, c := range map[string]struct {
		was, want masks
		minBits   int
		shareable cbm.Mask
	}{
		"one class":            {masks{0x7ff, 0x7ff, 0x7ff}, masks{0x1, 0x7fe, 0x7fe}, 1, 0},
		"company in one way":   {masks{0x1, 0x1, 0x7fe}, masks{0x1, 0x2, 0x7fc}, 1, 0},
		"company in many ways": {masks{0x7f8, 0x7, 0x7f8}, masks{0x18, 0x7, 0x7e0}, 2, 0},
		"alone already":        {masks{0x1, 0x7fe, 0x7fe}, nil, 1, 0},
		"no ways to spare":     {masks{0x3, 0x3, 0x1c}, nil, 2, 0},
		"in the I/O ways":      {masks{0x600, 0x600, 0x1ff}, masks{0x100, 0x600, 0xff}, 1, 0x600},
		"splitting I/O ways":   {masks{0x7ff, 0x7ff, 0x7ff}, nil, 1, 0x3},
	} {
		var p probe
		was := model.Grants{Of: map[model.WorkloadID]model.Grant{}}
		for i, mpki := range []float64{90, 6, 6} {
			p.Snapshot.Workloads = append(p.Snapshot.Workloads, model.Workload{ID: model.WorkloadID(i), Rates: host.Rates{MPKI: mpki}})
			was.Of[model.WorkloadID(i)] = model.Grant{Shares: []host.Share{{Mask: c.was[i]}}, Spread: []float64{1}}
		}
		var got masks
		for _, one := range splitHeavy(p.classes(was)[0], c.minBits, c.shareable) {
			got = append(got, make(masks, 3-len(got))...)
			for _, w := range one.members {
				got[w.ID] = one.mask
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
