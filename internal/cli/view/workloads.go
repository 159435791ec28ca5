package view

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

const nameColumns = 20

// WorkloadHeading stands above WorkloadRow.
const WorkloadHeading = "WORKLOAD              CPUS   IPC CURVE       SOURCE     WAYS PIN  MODEL MEASURED"

// WorkloadRow is one line, as wide as WorkloadHeading.
func WorkloadRow(w status.Workload) string {
	spark, source, pin := unknown, unknown, "no"
	if w.Curve != nil {
		spark, source = sparkline(w.Curve.IPC), w.Curve.Source
	}
	if w.Pinned {
		pin = "yes"
	}
	return fmt.Sprintf("%s %5s %5s %-*s %s %5s %-3s %6s %8s", printable.Cell(w.Name, nameColumns), CPUs(w.CPUs), Number("%.2f", w.IPC),
		sparkColumns, spark, printable.Cell(source, 9), WayRange(w.WayRange()), pin, short(w.PredictedGain), Percent(w.MeasuredGain))
}

// short is Percent in six columns.
func short(share *float64) string {
	if text := Percent(share); len(text) <= 6 {
		return text
	}
	return fmt.Sprintf("%+.0f%%", 100**share)
}

// WayRange shows the fewest and the most ways, of which 0 is unknown.
func WayRange(fewest, most int) string {
	switch most {
	case 0:
		return unknown
	case fewest:
		return fmt.Sprint(most)
	}
	return fmt.Sprintf("%d-%d", fewest, most)
}

// ByDemand sorts a copy, the busiest first. Demands within a tenth of a CPU count as equal, so that rows stand still.
func ByDemand(workloads []status.Workload) []status.Workload {
	return slices.SortedStableFunc(slices.Values(workloads), func(a, b status.Workload) int {
		return cmp.Compare(int(10*b.CPUs+0.5), int(10*a.CPUs+0.5))
	})
}

// Members says what a workload consists of.
func Members(w status.Workload) string {
	if w.Forks {
		return Count(w.Threads, "thread") + " and short-lived processes"
	}
	return Count(w.Threads, "thread")
}

// Sharing puts a measured Sharing into words.
func Sharing(share float64) string {
	switch {
	case share >= 0.75:
		return "its threads share their data"
	case share > 0.25:
		return "its threads share a part of their data"
	}
	return "each of its threads has data of its own"
}

func memberRows(w status.Workload) string {
	var rows strings.Builder
	rows.WriteString(printable.Wrap("  ", Members(w)+" in cgroup "+cmp.Or(w.Cgroup, "/")))
	for i, t := range w.Members {
		if i == 0 {
			rows.WriteString("      TID     PID NAME             CPU   IPC DOMAIN\n")
		}
		fmt.Fprintf(&rows, "  %7d %7d %s %3.0f%% %5s %6s\n", t.TID, t.PID, printable.Cell(t.Name, 15), 100*t.CPUShare, Number("%.2f", t.IPC), Number("%d", t.Domain))
	}
	return rows.String()
}
