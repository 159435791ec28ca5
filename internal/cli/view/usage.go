package view

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// UsageHeading stands above UsageRow.
const UsageHeading = "WORKLOAD              CPUS  WAYS  OCCUPANCY MiB  BANDWIDTH MB/s"

// UsageRow is what resctrl's monitors have measured of a workload, in all domains.
func UsageRow(w status.Workload) string {
	mebibytes, megabytesPerSecond := usage(w)
	return fmt.Sprintf("%s %5s %5s %14s %15s", printable.Cell(w.Name, nameColumns), CPUs(w.CPUs), WayRange(w.WayRange()),
		Number("%.1f", mebibytes), Number("%.0f", megabytesPerSecond))
}

// UsageTable has the workloads that the monitors tell apart, after an empty line. It is "" if there are none.
func UsageTable(workloads []status.Workload) string {
	var rows strings.Builder
	for _, w := range workloads {
		if occupancy, bandwidth := usage(w); occupancy != nil || bandwidth != nil {
			rows.WriteString(UsageRow(w) + "\n")
		}
	}
	if rows.Len() == 0 {
		return ""
	}
	return "\n" + UsageHeading + "\n" + rows.String()
}

// usage is nil unless it is known in every domain where the workload runs.
func usage(w status.Workload) (mebibytes, megabytesPerSecond *float64) {
	sum := func(of func(status.Part) *float64) (total *float64) {
		for _, part := range w.Domains {
			value := of(part)
			if value == nil {
				return nil
			}
			total = new(*cmp.Or(total, new(0.0)) + *value)
		}
		return total
	}
	mebibytes = sum(func(p status.Part) *float64 {
		if p.OccupancyBytes == nil {
			return nil
		}
		return new(float64(*p.OccupancyBytes) / (1 << 20))
	})
	megabytesPerSecond = sum(func(p status.Part) *float64 {
		if p.BytesPerSecond == nil {
			return nil
		}
		return new(*p.BytesPerSecond / 1e6)
	})
	return mebibytes, megabytesPerSecond
}
