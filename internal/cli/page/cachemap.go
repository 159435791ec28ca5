package page

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

const (
	mapHeight = 132
	// A label needs this much of a block, in the chart's units.
	labelHeight, letterWidth = 11.5, 7
)

// cacheMap is who had which ways of one domain, over time. The highest way is at the top.
type cacheMap struct {
	ID, Height, Ways int
	Blocks           []block
}

// block is neighbouring ways that the same workloads had for some time.
type block struct {
	X, Y, Width, Height float64
	Colour              int // that of the busiest
	Shared, Proposed    bool
	Label, Title        string
}

// holder is a workload, by its place in the history, with its mask.
type holder struct {
	workload int
	mask     cbm.Mask
}

func cacheMapsOf(a history.Answer, line timeline) (all []cacheMap) {
	index, ways := map[*history.HostPoint]int{}, 1
	for i := range a.Host {
		if index[&a.Host[i]] = i; a.Host[i].Ways != nil {
			ways = max(ways, min(*a.Host[i].Ways, cbm.MaxWays))
		}
	}
	holders := map[int][][]holder{} // by domain and sample
	for workload, w := range a.Workloads {
		for _, p := range w.Samples {
			for _, share := range p.Domains {
				if holders[share.ID] == nil {
					holders[share.ID] = make([][]holder, len(a.Host))
				}
				holders[share.ID][index[p.Host]] = append(holders[share.ID][index[p.Host]], holder{workload, share.Mask})
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(holders)) {
		m := cacheMap{ID: id, Height: mapHeight, Ways: ways}
		for column, held := range columns(a, line, holders[id]) {
			m.addColumn(column, held, a.Workloads)
		}
		all = append(all, m)
	}
	return all
}

// columns joins the samples that follow each other with the same contents. Each block has only its place in time.
func columns[T comparable](a history.Answer, line timeline, samples [][]T) iter.Seq2[block, []T] {
	continues := func(i int) bool {
		unbroken := line.spans[i-1].to.Equal(line.spans[i].from)
		return unbroken && a.Host[i-1].InForce() == a.Host[i].InForce() && slices.Equal(samples[i-1], samples[i])
	}
	return func(yield func(block, []T) bool) {
		for first, end := 0, 1; first < len(samples); first, end = end, end+1 {
			for end < len(samples) && continues(end) {
				end++
			}
			left, right := line.x(line.spans[first].from), line.x(line.spans[end-1].to)
			if !yield(block{X: left, Width: right - left, Proposed: !a.Host[first].InForce()}, samples[first]) {
				return
			}
		}
	}
}

// titled also labels the block, if it is large enough.
func (b block) titled(title string) block {
	b.Title = title
	if letters := int(b.Width/letterWidth) - 1; b.Height >= labelHeight && letters >= 8 {
		b.Label = strings.TrimSpace(printable.Cell(title, letters))
	}
	return b
}

func (m *cacheMap) addColumn(column block, holders []holder, workloads []history.Workload) {
	of := func(way int) []holder {
		return slices.DeleteFunc(slices.Clone(holders), func(h holder) bool { return !h.mask.Has(way) })
	}
	for low, end := 0, 0; low < m.Ways; low = end {
		sharers := of(low)
		for end = low + 1; end < m.Ways && slices.Equal(of(end), sharers); {
			end++
		}
		if len(sharers) == 0 {
			continue
		}
		var names []string
		for _, h := range sharers {
			names = append(names, workloads[h.workload].Name)
		}
		b, perWay := column, mapHeight/float64(m.Ways)
		b.Y, b.Height, b.Colour, b.Shared = perWay*float64(m.Ways-end), perWay*float64(end-low), min(sharers[0].workload, colours), len(sharers) > 1
		m.Blocks = append(m.Blocks, b.titled(fmt.Sprintf("%s: %s", view.Count(end-low, "way"), view.Some(names))))
	}
}
