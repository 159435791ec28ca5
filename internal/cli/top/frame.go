package top

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/rivo/uniseg"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// order is what the workloads are sorted by.
type order int

const (
	byGain order = iota
	byDomain
	byDemand
	byName
	orders
)

func (o order) String() string { return [...]string{"gain", "domain", "demand", "name"}[o] }

func (o order) sorted(workloads []status.Workload) []status.Workload {
	return slices.SortedStableFunc(slices.Values(workloads), func(a, b status.Workload) int {
		switch o {
		case byGain:
			return cmp.Compare(known(b.PredictedGain), known(a.PredictedGain))
		case byDomain:
			return cmp.Or(cmp.Compare(mainDomain(a), mainDomain(b)), cmp.Compare(known(a.Class), known(b.Class)))
		case byDemand:
			return cmp.Compare(b.CPUs, a.CPUs)
		}
		return cmp.Compare(a.Name, b.Name)
	})
}

// mainDomain is the ID of the one where most of the workload runs, or -1.
func mainDomain(w status.Workload) int {
	if len(w.Domains) == 0 {
		return -1
	}
	return slices.MaxFunc(w.Domains, func(a, b status.Part) int { return cmp.Compare(a.CPUs, b.CPUs) }).ID
}

// known is below every value for one that is not known.
func known[T int | float64](value *T) T {
	if value == nil {
		return -1
	}
	return *value
}

// The headings of the domains, on a host with masks and on one without.
const (
	waysHeading      = "DOM  DEMAND  OCCUPANCY MiB  BANDWIDTH MB/s  WAYS"
	residentsHeading = "DOM  DEMAND  WORKLOADS"
)

// waysColumn is where a waysRow's picture starts.
const waysColumn = len(waysHeading) - len("WAYS")

func domainHeading(s status.Status) string {
	if view.HasMasks(s) {
		return waysHeading
	}
	return residentsHeading
}

func domainRow(s status.Status, d status.Domain) string {
	if view.HasMasks(s) {
		return waysRow(s, d)
	}
	return residentsRow(s, d)
}

func cpusIn(s status.Status, d status.Domain) (cpus float64) {
	for _, w := range s.Workloads {
		part, _ := w.In(d.ID)
		cpus += part.CPUs
	}
	return cpus
}

// residentsRow has the pinned workloads first, and ends in "…" where the names do not fit.
func residentsRow(s status.Status, d status.Domain) string {
	names := slices.Concat(view.Residents(s, d))
	row := printable.Text(fmt.Sprintf("%3d %7.1f  %s", d.ID, cpusIn(s, d), cmp.Or(view.Some(names), "-")))
	if uniseg.StringWidth(row) > printable.Columns {
		return printable.Cell(row, printable.Columns-1) + "…"
	}
	return row
}

func waysRow(s status.Status, d status.Domain) string {
	var occupancy, bandwidth *float64
	for _, class := range d.Classes {
		if class.OccupancyBytes != nil {
			occupancy = new(*cmp.Or(occupancy, new(0.0)) + float64(*class.OccupancyBytes)/(1<<20))
		}
		if class.BytesPerSecond != nil {
			bandwidth = new(*cmp.Or(bandwidth, new(0.0)) + *class.BytesPerSecond/1e6)
		}
	}
	row := fmt.Sprintf("%3d %7.1f %14s %15s  %s", d.ID, cpusIn(s, d), view.Number("%.1f", occupancy), view.Number("%.0f", bandwidth),
		cmp.Or(view.Ways(s, d, printable.Columns-waysColumn), "-"))
	return row[:min(len(row), printable.Columns)]
}

// Frame is the whole view as plain text, for a pipe.
func Frame(s status.Status) string {
	rows := []string{view.Summary(s), domainHeading(s)}
	for _, d := range s.Domains {
		rows = append(rows, domainRow(s, d))
	}
	table := view.WorkloadTable(s)
	rows = append(rows, "", table.Heading())
	for _, w := range byGain.sorted(s.Workloads) {
		rows = append(rows, table.Row(w))
	}
	return strings.Join(rows, "\n") + "\n" + view.Usage(s, byGain.sorted(s.Workloads))
}

func lines(text string) []string { return strings.Split(strings.TrimSuffix(text, "\n"), "\n") }
