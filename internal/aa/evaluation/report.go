package evaluation

import (
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// Report is the results of a run.
type Report struct {
	Settings
	Studies []Result `json:"studies"`
}

// WriteJSON writes one line.
func (r Report) WriteJSON(w io.Writer) error { return printable.WriteJSON(w, r) }

// WriteTable writes a table for each study.
func (r Report) WriteTable(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(out, "Mean ratios of utility (trials %d, seed %d). SO is the super-optimal bound.\n", r.Trials, r.Seed)
	for _, s := range r.Studies {
		fmt.Fprintf(out, "\n%s (%s)\n", s.Name, s.Title)
		fmt.Fprintf(out, "%s\t%[2]s/SO\tstd.err.\tbest/SO\t%[2]s/UU\t%[2]s/UR\t%[2]s/RU\t%[2]s/RR\t\n", s.Parameter, s.Algorithm)
		for _, row := range s.Rows {
			fmt.Fprintf(out, "%s\t\n", strings.Join(row.fields(4, 2, "-"), "\t"))
		}
	}
	return out.Flush()
}

// WriteCSV writes one table of all studies, with the column names of the JSON.
func (r Report) WriteCSV(w io.Writer) error {
	records := [][]string{strings.Fields("study algorithm parameter value over_bound over_bound_error best_over_bound over_uu over_ur over_ru over_rr")}
	for _, s := range r.Studies {
		for _, row := range s.Rows {
			records = append(records, append([]string{s.Name, s.Algorithm, s.Parameter}, row.fields(6, 6, "")...))
		}
	}
	return csv.NewWriter(w).WriteAll(records)
}

// fields formats the ratios to the bound and to the baselines with that many decimals.
func (r Row) fields(boundDecimals, baselineDecimals int, unknown string) []string {
	fields := []string{fmt.Sprint(r.Value)}
	add := func(decimals int, means ...*float64) {
		for _, mean := range means {
			field := unknown
			if mean != nil {
				field = strconv.FormatFloat(*mean, 'f', decimals, 64)
			}
			fields = append(fields, field)
		}
	}
	add(boundDecimals, r.OverBound, r.Error, r.Best)
	add(baselineDecimals, r.OverUU, r.OverUR, r.OverRU, r.OverRR)
	return fields
}
