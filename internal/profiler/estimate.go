package profiler

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// estimateError is the standard error that a point from a live window is given.
const estimateError = 0.02

// sighting is a workload's miss ratio while it held about that many ways.
type sighting struct{ ways, missRatio float64 }

// sightings is by ways. The miss ratio never rises along it.
type sightings []sighting

// with adds one, in place of those that are near to it or that it contradicts.
func (all sightings) with(next sighting) sightings {
	const near = 1.6
	kept := sightings{next}
	for _, s := range all {
		smaller := s.ways < next.ways/near && s.missRatio >= next.missRatio-missRatioNoise
		larger := s.ways > next.ways*near && s.missRatio <= next.missRatio+missRatioNoise
		switch {
		case smaller:
			kept = append(kept, sighting{s.ways, max(s.missRatio, next.missRatio)})
		case larger:
			kept = append(kept, sighting{s.ways, min(s.missRatio, next.missRatio)})
		}
	}
	slices.SortFunc(kept, func(a, b sighting) int { return cmp.Compare(a.ways, b.ways) })
	return kept
}

// at is the MPKI of a workload with that many references. Between sightings it is linear in the logarithm of the
// ways. Beyond them it is projected from the nearest, but falls no faster than it did between the last two.
func (all sightings) at(ways, apki float64) float64 {
	along := func(low, high sighting) float64 {
		part := math.Log(ways/low.ways) / math.Log(high.ways/low.ways)
		return apki * (low.missRatio + part*(high.missRatio-low.missRatio))
	}
	from := func(s sighting) float64 {
		_, mpki := project(model.Point{Ways: s.ways, IPC: 1, APKI: apki, MPKI: s.missRatio * apki}, ways, 0)
		return mpki
	}
	i, _ := slices.BinarySearchFunc(all, ways, func(s sighting, ways float64) int { return cmp.Compare(s.ways, ways) })
	switch {
	case i == 0, len(all) == 1:
		return from(all[0])
	case i == len(all):
		return max(from(all[i-1]), along(all[i-2], all[i-1]))
	}
	return along(all[i-1], all[i])
}

// estimate guesses a curve from the present rates, the miss ratios that have been seen, and a typical cost of a miss.
// It needs at least one sighting.
func estimate(r host.Rates, seen sightings, ways int) model.Curve {
	if model.Light(r) {
		return flat(r, seen[0].ways, ways)
	}
	now := model.Point{IPC: r.IPC, APKI: r.APKI, MPKI: r.MPKI}
	c := model.Curve{Origin: model.FromMissRates}
	for _, s := range seen {
		mpki := s.missRatio * r.APKI
		c.Points = append(c.Points, model.Point{Ways: s.ways, IPC: ipcAt(now, mpki, typicalMissCycles), APKI: r.APKI, MPKI: mpki, Error: estimateError})
	}
	for way := 1; way <= ways; way++ {
		mpki := seen.at(float64(way), r.APKI)
		c.IPC = append(c.IPC, ipcAt(now, mpki, typicalMissCycles))
		c.MPKI = append(c.MPKI, mpki)
	}
	return c
}

// flat is the curve of a workload that runs the same whatever it holds.
func flat(r host.Rates, held float64, ways int) model.Curve {
	return model.Curve{
		IPC: slices.Repeat([]float64{r.IPC}, ways), MPKI: slices.Repeat([]float64{r.MPKI}, ways), Origin: model.FromMissRates,
		Points: []model.Point{{Ways: held, IPC: r.IPC, APKI: r.APKI, MPKI: r.MPKI, Error: estimateError}},
	}
}
