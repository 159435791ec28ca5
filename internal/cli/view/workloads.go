package view

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

const nameColumns = 20

// WorkloadTable has the columns that suit the host. With masks and counters they are always the same. Elsewhere
// those that no workload fills are left out.
func WorkloadTable(s status.Status) Table[status.Workload] {
	type row = status.Workload
	name := texts("WORKLOAD", nameColumns, func(w row) string { return w.Name })
	ways := numbers("WAYS", 5, func(w row) string { return WayRange(w.WayRange()) })
	if !isCounted(s) {
		figures := Table[row]{
			numbers("DEMAND", 6, func(w row) string { return CPUs(w.CPUs) }),
			numbers("GOT", 5, func(w row) string { return CPUs(w.Used) }),
			numbers("STEAL", 5, func(w row) string { return portion(w.Steal) }),
			numbers("L3s", 3, func(w row) string { return countOrUnknown(len(w.Domains)) }),
			ways,
		}
		return slices.Insert(figures.filledBy(s.Workloads), 0, name)
	}
	grant := ways
	if s.NoMasks != nil {
		grant = texts("ON L3", 5, domainIDs)
	}
	figures := Table[row]{
		numbers("DEMAND", 6, func(w row) string { return CPUs(w.CPUs) }),
		numbers("IPC", 4, func(w row) string { return threeDigits(w.IPC) }),
		texts("CURVE", sparkColumns, curveLine),
		texts("SOURCE", 9, curveSource),
		grant,
		texts("PIN", 3, func(w row) string { return yesOrNo(w.Pinned) }),
		numbers("PREDICTED", 9, func(w row) string { return Percent(w.PredictedGain) }),
		numbers("MEASURED", 8, func(w row) string { return Percent(w.MeasuredGain) }),
	}
	if !HasMasks(s) {
		figures = figures.filledBy(s.Workloads)
	}
	return slices.Insert(figures, 0, name)
}

// isCounted is false where the workloads show that there are no counters.
func isCounted(s status.Status) bool {
	counted := func(w status.Workload) bool { return w.IPC != nil || w.Curve != nil }
	return len(s.Workloads) == 0 || slices.ContainsFunc(s.Workloads, counted)
}

// HasMasks reports whether the host's plans have masks, in force or proposed.
func HasMasks(s status.Status) bool {
	divided := func(d status.Domain) bool { return len(d.Classes) > 0 }
	couldPlan := s.Classes != nil && isCounted(s)
	return s.NoMasks == nil && (couldPlan || slices.ContainsFunc(s.Domains, divided))
}

func threeDigits(value *float64) string {
	if text := Number("%.2f", value); len(text) <= 4 {
		return text
	}
	return Number("%.1f", value)
}

func curveLine(w status.Workload) string {
	if w.Curve == nil {
		return unknown
	}
	return sparkline(w.Curve.IPC)
}

func curveSource(w status.Workload) string {
	if w.Curve == nil {
		return unknown
	}
	return w.Curve.Source
}

func yesOrNo(holds bool) string {
	if holds {
		return "yes"
	}
	return "no"
}

func domainIDs(w status.Workload) string {
	var ids []int
	for _, part := range w.Domains {
		ids = append(ids, part.ID)
	}
	return idList(ids, 5)
}

// idList is like "0-2,5". Where that is wider than the columns, it ends in "…" after the last whole ID that fits.
func idList(ids []int, columns int) string {
	text := cpuset.Of(ids...).String()
	switch {
	case len(ids) == 0:
		return unknown
	case len(text) <= columns:
		return text
	}
	return text[:max(strings.LastIndexAny(text[:columns], ",-"), 0)] + "…"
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
