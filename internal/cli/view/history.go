package view

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/history"
)

// TimeLayout shows a moment in the reader's time zone.
const TimeLayout = "Jan 02 15:04:05"

// History is the screen of 'cachepartctl history'. In detail it has more rows for each workload.
func History(a history.Answer, detail bool) string {
	const mostWorkloads = 20
	var out strings.Builder
	for _, note := range a.Notes {
		out.WriteString(printable.Wrap("note: ", note))
	}
	if caveat := Caveat(a.Host); caveat != "" {
		out.WriteString(printable.Wrap("note: ", caveat))
	}
	if baseline := a.Baseline(); baseline != status.DescribeBaseline(status.LeftAlone) {
		out.WriteString(printable.Wrap("gains: ", "measured against "+baseline))
	}
	if last := len(a.Host) - 1; last >= 0 && a.Host[last].Recent != nil {
		out.WriteString(printable.Wrap("recent: ", Recent(*a.Host[last].Recent)+", as of "+a.Host[last].Time.Local().Format(TimeLayout)))
	}
	out.WriteString(eventLines(a.Events))
	rows := 5
	if detail {
		rows = 48
	}
	for _, w := range a.Workloads[:min(len(a.Workloads), mostWorkloads)] {
		out.WriteString("\n" + printable.Wrap("", Title(w, a.Workloads)))
		table := sampleTable(w.Samples)
		out.WriteString("  " + table.Heading() + "\n")
		shown := min(rows, len(w.Samples))
		for i := range shown {
			out.WriteString("  " + table.Row(w.Samples[i*(len(w.Samples)-1)/max(shown-1, 1)]) + "\n")
		}
	}
	if len(a.Workloads) > mostWorkloads {
		fmt.Fprintf(&out, "\nand %s that wanted less CPU time; name one, or use --json\n", Count(len(a.Workloads)-mostWorkloads, "workload"))
	}
	return out.String()
}

// Title is the workload's name, with its cgroup where another of the history has that name too.
func Title(w history.Workload, all []history.Workload) string {
	namesake := func(other history.Workload) bool { return other.Name == w.Name && other.Cgroup != w.Cgroup }
	if w.Cgroup != nil && slices.ContainsFunc(all, namesake) {
		return w.Name + " in " + *w.Cgroup
	}
	return w.Name
}

// Caveat says if the figures are not those of a managed host, or is "".
func Caveat(points []history.HostPoint) (caveat string) {
	for _, p := range points {
		switch p.Mode {
		case status.Simulated:
			return "the host is simulated, and so is every figure"
		case status.DryRun:
			caveat = "a dry run only proposes its plans, and measures no gain"
		}
	}
	return caveat
}

// sampleTable has no ways and no occupancy for a workload that was only ever planned by placement.
func sampleTable(samples []history.Point) Table[history.Point] {
	type row = history.Point
	when := texts("TIME", len(TimeLayout), func(p row) string { return p.Time.Local().Format(TimeLayout) })
	demand := numbers("DEMAND", 6, func(p row) string { return CPUs(p.CPUs) })
	ways := numbers("WAYS", 6, sampleWays)
	domains := numbers("ON L3", 8, sampleDomains)
	pin := texts("PIN", 3, func(p row) string { return yesOrNo(p.Pinned) })
	occupancy := numbers("OCCUPANCY", 10, sampleOccupancy)
	predicted := numbers("PREDICTED", 9, func(p row) string { return short(p.Predicted) })
	measured := texts(" MEASURED", 17, func(p row) string { return " " + sampleGain(p) })
	switch {
	case !slices.ContainsFunc(samples, func(p row) bool { return p.Host.Placement }):
		return Table[row]{when, demand, ways, pin, occupancy, predicted, measured}
	case !slices.ContainsFunc(samples, func(p row) bool { return p.Ways != nil }):
		return Table[row]{when, demand, domains, pin, predicted, measured}
	}
	return Table[row]{when, demand, ways, domains, pin, predicted, measured}
}

// sampleWays puts in brackets the ways that were only proposed.
func sampleWays(p history.Point) string {
	if p.Ways != nil && !p.Host.InForce() {
		return fmt.Sprintf("(%d)", *p.Ways)
	}
	return Number("%d", p.Ways)
}

// sampleDomains puts in brackets those of a pin that was only proposed.
func sampleDomains(p history.Point) string {
	ids := idList(p.PlacedOn, 6)
	if len(p.PlacedOn) > 0 && p.Pinned && !p.Host.InForce() {
		return "(" + ids + ")"
	}
	return ids
}

func sampleOccupancy(p history.Point) string {
	if p.Occupancy == nil {
		return unknown
	}
	return fmt.Sprintf("%.1f MiB", float64(*p.Occupancy)/(1<<20))
}

func sampleGain(p history.Point) string {
	if p.Low == nil || p.High == nil {
		return Percent(p.Measured)
	}
	return fmt.Sprintf("%s ±%.1f%%", Percent(p.Measured), 50*(*p.High-*p.Low))
}

// Duration is about as exact as a person would say it.
func Duration(d time.Duration) string {
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%.0f s", d.Seconds())
	case d < 2*time.Hour:
		return fmt.Sprintf("%.0f min", d.Minutes())
	case d < 72*time.Hour:
		return fmt.Sprintf("%.0f h", d.Hours())
	}
	return fmt.Sprintf("%.0f days", d.Hours()/24)
}
