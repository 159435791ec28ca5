package page

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

const mapHeight = 132

type holder struct {
	*workload
	mask cbm.Mask
}

// cacheMaps show who had which ways of each domain. The highest way is at the top.
func (s summary) cacheMaps() []domainMap {
	ways := 1
	for _, p := range s.Host {
		if p.Ways != nil {
			ways = max(ways, min(*p.Ways, cbm.MaxWays))
		}
	}
	holders := byDomain[holder]{}
	for i, w := range s.workloads {
		for _, p := range w.Samples {
			for _, share := range p.Domains {
				holders.add(share.ID, p.Host, holder{&s.workloads[i], share.Mask})
			}
		}
	}
	return holders.maps(s.line, func(m *domainMap, all []holder) []tile {
		m.Height, m.Ways = mapHeight, ways
		return wayTiles(all, ways)
	})
}

// wayTiles has one for each run of ways that the same workloads have.
func wayTiles(holders []holder, ways int) (tiles []tile) {
	sharersOf := func(way int) (sharers []*workload) {
		for _, h := range holders {
			if h.mask.Has(way) {
				sharers = append(sharers, h.workload)
			}
		}
		return sharers
	}
	perWay := mapHeight / float64(ways)
	for low, end := 0, 0; low < ways; low = end {
		sharers := sharersOf(low)
		for end = low + 1; end < ways && slices.Equal(sharersOf(end), sharers); {
			end++
		}
		if len(sharers) > 0 {
			t := tileOf(sharers)
			t.Y, t.Height, t.Title = perWay*float64(ways-end), perWay*float64(end-low), view.Count(end-low, "way")+": "+t.Title
			tiles = append(tiles, t)
		}
	}
	return tiles
}
