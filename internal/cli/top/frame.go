package top

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// order is what the threads are sorted by.
type order int

const (
	byGain order = iota
	byDomain
	byCPU
	byName
	orders
)

func (o order) String() string { return [...]string{"gain", "domain", "CPU", "name"}[o] }

func (o order) sorted(threads []status.Thread) []status.Thread {
	return slices.SortedStableFunc(slices.Values(threads), func(a, b status.Thread) int {
		switch o {
		case byGain:
			return cmp.Compare(known(b.PredictedGain), known(a.PredictedGain))
		case byDomain:
			return cmp.Or(cmp.Compare(known(a.Domain), known(b.Domain)), cmp.Compare(known(a.Class), known(b.Class)))
		case byCPU:
			return cmp.Compare(b.CPUShare, a.CPUShare)
		}
		return cmp.Compare(a.Name, b.Name)
	})
}

// known is below every value for one that is not known.
func known[T int | float64](value *T) T {
	if value == nil {
		return -1
	}
	return *value
}

const (
	domainHeading = "DOM THREADS  HOLDS MiB  MOVES MB/s  WAYS"
	threadHeading = "DOM " + view.ThreadHeading
)

// waysColumn is where a domainRow's picture starts.
const waysColumn = len(domainHeading) - len("WAYS")

func domainRow(s status.Status, d status.Domain) string {
	var holds, moves *float64
	for _, class := range d.Classes {
		if class.OccupancyBytes != nil {
			holds = new(*cmp.Or(holds, new(0.0)) + float64(*class.OccupancyBytes)/(1<<20))
		}
		if class.BytesPerSecond != nil {
			moves = new(*cmp.Or(moves, new(0.0)) + *class.BytesPerSecond/1e6)
		}
	}
	row := fmt.Sprintf("%3d %7d %10s %11s  %s", d.ID, len(s.On(d.ID)), view.Number("%.1f", holds), view.Number("%.0f", moves),
		cmp.Or(view.Ways(s, d, printable.Columns-waysColumn), "-"))
	return row[:min(len(row), printable.Columns)]
}

func threadRow(t status.Thread) string {
	return fmt.Sprintf("%3s %s", view.Number("%d", t.Domain), view.ThreadRow(t))
}

// Frame is the whole view as plain text, for a pipe.
func Frame(s status.Status) string {
	rows := []string{view.Summary(s), domainHeading}
	for _, d := range s.Domains {
		rows = append(rows, domainRow(s, d))
	}
	rows = append(rows, "", threadHeading)
	for _, t := range byGain.sorted(s.Threads) {
		rows = append(rows, threadRow(t))
	}
	return strings.Join(rows, "\n") + "\n"
}

func lines(text string) []string { return strings.Split(strings.TrimSuffix(text, "\n"), "\n") }
