package page

import (
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
)

// domainMap is what some workloads had of one L3, over time.
type domainMap struct {
	ID, Height int
	Ways       int // 0 in a map of pins
	Blocks     []block

	open map[tile]int // the last block of each kind
}

// tile is all of a block but its place in time.
type tile struct {
	Y, Height        float64
	Colour           int
	Shared, Proposed bool
	Title            string
}

// block is what the same workloads had for some time.
type block struct {
	tile
	X, End float64
}

func (b block) Width() float64 { return b.End - b.X }

// Labelled reports whether the start of its title fits into it.
func (b block) Labelled() bool {
	const leastWidth, leastHeight = 8, 11.5 // percent, and pixels
	return b.Width() >= leastWidth && b.Height >= leastHeight
}

// add lengthens the last block of that kind, if it ends where this one begins.
func (m *domainMap) add(t tile, s stretch, line timeline) {
	t.Proposed = !s.sample.InForce()
	if i, ok := m.open[t]; ok && m.Blocks[i].End == line.x(s.from) {
		m.Blocks[i].End = line.x(s.to)
		return
	}
	m.open[t] = len(m.Blocks)
	m.Blocks = append(m.Blocks, block{t, line.x(s.from), line.x(s.to)})
}

// byDomain holds something of each workload, by the domain's ID and the sample.
type byDomain[T any] map[int]map[*history.HostPoint][]T

func (b byDomain[T]) add(id int, sample *history.HostPoint, value T) {
	if b[id] == nil {
		b[id] = map[*history.HostPoint][]T{}
	}
	b[id][sample] = append(b[id][sample], value)
}

// maps has draw turn each domain's values into tiles, for each stretch that a sample describes.
func (b byDomain[T]) maps(line timeline, draw func(*domainMap, []T) []tile) (all []domainMap) {
	for _, id := range slices.Sorted(maps.Keys(b)) {
		m := domainMap{ID: id, open: map[tile]int{}}
		for _, s := range line.stretches {
			if !s.current {
				continue
			}
			for _, t := range draw(&m, b[id][s.sample]) {
				m.add(t, s, line)
			}
		}
		if len(m.Blocks) > 0 {
			all = append(all, m)
		}
	}
	return all
}

// tileOf names only the workloads that have a colour, so that passing jobs do not cut a block into slivers.
func tileOf(all []*workload) tile {
	t := tile{Colour: colours}
	var names []string
	for _, w := range all {
		if w.colour < colours {
			names, t.Colour = append(names, w.Name), min(t.Colour, w.colour)
		}
	}
	if len(names) < len(all) {
		names = append(names, "other workloads")
	}
	t.Title, t.Shared = view.Some(names), len(names) > 1
	return t
}

// mostMaps is how many domains are shown unfolded.
const mostMaps = 4

type folded struct {
	Shown, Rest []domainMap
	Legend      []swatch
}

type swatch struct {
	Colour int
	Name   string
}

// fold gives the maps a legend of the colours that they use.
func (s summary) fold(all []domainMap) folded {
	shown, used := min(len(all), mostMaps), map[int]bool{}
	for _, m := range all {
		for _, b := range m.Blocks {
			used[b.Colour] = true
		}
	}
	f := folded{Shown: all[:shown], Rest: all[shown:]}
	for _, w := range s.workloads {
		if w.colour < colours && used[w.colour] {
			f.Legend = append(f.Legend, swatch{w.colour, w.title})
		}
	}
	if used[colours] {
		f.Legend = append(f.Legend, swatch{colours, "other workloads"})
	}
	return f
}
