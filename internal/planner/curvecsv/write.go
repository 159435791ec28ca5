package curvecsv

import (
	"encoding/csv"
	"fmt"
	"io"
	"strconv"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// Write gives the curves of threads that have one as a table that Parse reads. A program's name starts
// with its TID, which makes it unique and keeps a spreadsheet from taking it for a formula.
func Write(w io.Writer, threads []status.Thread) error {
	rows := [][]string{{"program", "ways", "ipc", "mpki", "source"}}
	digits := func(value float64) string { return strconv.FormatFloat(value, 'f', 4, 64) }
	for _, t := range threads {
		for i, ipc := range t.Curve.IPC {
			name := fmt.Sprintf("%d-%s", t.TID, printable.Text(t.Name))
			rows = append(rows, []string{name, strconv.Itoa(i + 1), digits(ipc), digits(t.Curve.MPKI[i]), t.Curve.Source})
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}
