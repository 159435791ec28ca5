package solvefile

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/rivo/uniseg"

	"github.com/cachepartd/cachepartd/internal/aa"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// Report is a solution, with the threads in the order of the file.
type Report struct {
	Utility    float64  `json:"utility"`
	UpperBound float64  `json:"upper_bound"`
	Optimal    bool     `json:"optimal"`
	Threads    []Placed `json:"threads"`
}

// Placed is what one thread got.
type Placed struct {
	Name    string  `json:"name"`
	Server  int     `json:"server"`
	Amount  any     `json:"amount"` // a number, or a list if a capacity is one
	Utility float64 `json:"utility"`
}

// Report describes a solution of the problem.
func (p Problem) Report(s aa.MultiSolution) Report {
	report := Report{s.Utility, s.UpperBound, s.Optimal, make([]Placed, len(p.Threads))}
	for i, thread := range p.Threads {
		cell := 0
		for r, amount := range s.Amount[i] {
			cell = cell*(p.largest[r]+1) + amount
		}
		report.Threads[i] = Placed{thread.Name, s.Server[i], s.Amount[i][0], thread.Utility[cell]}
		if p.listed {
			report.Threads[i].Amount = s.Amount[i]
		}
	}
	return report
}

// WriteJSON writes one line.
func (r Report) WriteJSON(w io.Writer) error { return printable.WriteJSON(w, r) }

// WriteTable writes a row for each thread, and the totals.
func (r Report) WriteTable(w io.Writer) error {
	const widestName = 60
	nameWidth, amountWidth := len("THREAD"), len("AMOUNT")
	names, amounts := make([]string, len(r.Threads)), make([]string, len(r.Threads))
	for i, t := range r.Threads {
		names[i] = printable.Text(t.Name)
		if t.Name == "" {
			names[i] = fmt.Sprint("#", i)
		}
		amounts[i] = strings.ReplaceAll(strings.Trim(fmt.Sprint(t.Amount), "[]"), " ", ",")
		nameWidth = max(nameWidth, min(uniseg.StringWidth(names[i]), widestName))
		amountWidth = max(amountWidth, len(amounts[i]))
	}
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "%-*s  SERVER  %*s  UTILITY\n", nameWidth, "THREAD", amountWidth, "AMOUNT")
	for i, t := range r.Threads {
		fmt.Fprintf(out, "%s  %6d  %*s  %.7g\n", printable.Cell(names[i], nameWidth), t.Server, amountWidth, amounts[i], t.Utility)
	}
	fmt.Fprintf(out, "\nUtility %.7g, upper bound %.7g", r.Utility, r.UpperBound)
	if r.UpperBound > 0 {
		fmt.Fprintf(out, " (%.2f%%)", 100*r.Utility/r.UpperBound)
	}
	if r.Optimal {
		fmt.Fprint(out, ". No solution is better")
	}
	fmt.Fprintln(out, ".")
	return out.Flush()
}
