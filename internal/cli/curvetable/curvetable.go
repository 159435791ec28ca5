// Package curvetable writes workloads' curves as a CSV table that 'cachepartctl plan' reads.
package curvetable

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// leastDemand keeps a workload that has just fallen idle from being refused by plan.
const leastDemand = 0.01

// Write takes workloads that have a curve. The cell for mpki is empty where nothing counts the misses.
func Write(out io.Writer, workloads []status.Workload) error {
	names := make([]string, len(workloads))
	for i, w := range workloads {
		names[i] = strings.TrimSpace(w.Name)
		if strings.IndexAny(names[i], "=+-@#") == 0 {
			names[i] = "'" + names[i] // or a spreadsheet would take it for a formula
		}
	}
	rows := [][]string{{"program", "ways", "ipc", "mpki", "source", "demand"}}
	digits := func(value float64) string { return strconv.FormatFloat(value, 'f', 4, 64) }
	for i, name := range printable.Distinct(names) {
		curve, demand := workloads[i].Curve, digits(max(workloads[i].CPUs, leastDemand))
		for way, ipc := range curve.IPC {
			mpki := ""
			if way < len(curve.MPKI) {
				mpki = digits(curve.MPKI[way])
			}
			rows = append(rows, []string{name, strconv.Itoa(way + 1), digits(ipc), mpki, curve.Source, demand})
		}
	}
	return csv.NewWriter(out).WriteAll(rows)
}
