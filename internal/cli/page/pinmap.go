package page

import (
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
)

const (
	pinRows      = 5 // the last one takes all workloads that are left
	pinRowHeight = 16
)

// pinMap is who was pinned to one domain under placement alone, over time. The busiest workload is at the top.
type pinMap struct {
	ID, Height int
	Blocks     []block
}

func pinMapsOf(a history.Answer, line timeline) (all []pinMap) {
	pinned := pinsOf(a)
	for _, id := range slices.Sorted(maps.Keys(pinned)) {
		m := pinMap{ID: id}
		for column, workloads := range columns(a, line, pinned[id]) {
			m.addColumn(column, workloads, a.Workloads)
		}
		all = append(all, m)
	}
	return all
}

// pinsOf gives the workloads' places in the history, by domain and sample.
func pinsOf(a history.Answer) map[int][][]int {
	index := map[*history.HostPoint]int{}
	for i := range a.Host {
		index[&a.Host[i]] = i
	}
	pinned := map[int][][]int{}
	for workload, w := range a.Workloads {
		for _, p := range w.Samples {
			if !p.Pinned {
				continue
			}
			for _, id := range p.PlacedOn {
				if pinned[id] == nil {
					pinned[id] = make([][]int, len(a.Host))
				}
				pinned[id][index[p.Host]] = append(pinned[id][index[p.Host]], workload)
			}
		}
	}
	return pinned
}

func (m *pinMap) addColumn(column block, pinned []int, workloads []history.Workload) {
	names := make([]string, len(pinned))
	for i, workload := range pinned {
		names[i] = workloads[workload].Name
	}
	for row := range min(len(pinned), pinRows) {
		b := column
		b.Y, b.Height, b.Colour = float64(row*pinRowHeight), pinRowHeight, min(pinned[row], colours)
		title := names[row]
		if row == pinRows-1 {
			title = view.Some(names[row:])
		}
		m.Blocks = append(m.Blocks, b.titled(title))
		m.Height = max(m.Height, (row+1)*pinRowHeight)
	}
}

// Frame is the picture's height, with the times below it.
func (m pinMap) Frame() int { return m.Height + 24 }
