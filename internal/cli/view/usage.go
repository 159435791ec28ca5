package view

import (
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// UsageTable is for what resctrl's monitors have measured of a workload, in all domains.
func UsageTable(s status.Status) Table[status.Workload] {
	type row = status.Workload
	figures := Table[row]{
		numbers("DEMAND", 6, func(w row) string { return CPUs(w.CPUs) }),
		numbers("WAYS", 5, func(w row) string { return WayRange(w.WayRange()) }),
		numbers("OCCUPANCY MiB", 14, func(w row) string { return Number("%.1f", occupancyMiB(w)) }),
		numbers("BANDWIDTH MB/s", 15, func(w row) string { return Number("%.0f", bandwidthMBps(w)) }),
	}
	if !HasMasks(s) {
		figures = figures.filledBy(s.Workloads)
	}
	return slices.Insert(figures, 0, texts("WORKLOAD", nameColumns, func(w row) string { return w.Name }))
}

// IsMonitored reports whether the monitors tell the workload apart.
func IsMonitored(w status.Workload) bool {
	return occupancyMiB(w) != nil || bandwidthMBps(w) != nil
}

// Usage is the table of the monitored workloads in the given order, after an empty line. It is "" if there are none.
func Usage(s status.Status, sorted []status.Workload) string {
	table := UsageTable(s)
	var rows strings.Builder
	for _, w := range sorted {
		if IsMonitored(w) {
			rows.WriteString(table.Row(w) + "\n")
		}
	}
	if rows.Len() == 0 {
		return ""
	}
	return "\n" + table.Heading() + "\n" + rows.String()
}

func occupancyMiB(w status.Workload) *float64 {
	return overDomains(w, func(p status.Part) *int64 { return p.OccupancyBytes }, 1<<20)
}

func bandwidthMBps(w status.Workload) *float64 {
	return overDomains(w, func(p status.Part) *float64 { return p.BytesPerSecond }, 1e6)
}

// overDomains is a sum in that unit. It is nil unless the figure is known in every domain where the workload runs.
func overDomains[T int64 | float64](w status.Workload, figure func(status.Part) *T, unit float64) *float64 {
	if len(w.Domains) == 0 {
		return nil
	}
	total := 0.0
	for _, part := range w.Domains {
		value := figure(part)
		if value == nil {
			return nil
		}
		total += float64(*value) / unit
	}
	return &total
}
