package view

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// Table lays out rows of one type in columns of fixed width.
type Table[Row any] []column[Row]

// column is of numbers, which stand at its right, unless it is of text, which stands at its left and is cut to fit.
type column[Row any] struct {
	heading string
	width   int
	isText  bool
	cell    func(Row) string
}

func numbers[Row any](heading string, width int, cell func(Row) string) column[Row] {
	return column[Row]{heading: heading, width: width, cell: cell}
}

func texts[Row any](heading string, width int, cell func(Row) string) column[Row] {
	return column[Row]{heading: heading, width: width, isText: true, cell: cell}
}

// Heading is the line above the rows.
func (t Table[Row]) Heading() string {
	return t.line(func(c column[Row]) string { return c.heading })
}

// Row is one line, without its end.
func (t Table[Row]) Row(row Row) string {
	return t.line(func(c column[Row]) string { return c.cell(row) })
}

func (t Table[Row]) line(content func(column[Row]) string) string {
	cells := make([]string, len(t))
	for i, c := range t {
		if c.isText {
			cells[i] = printable.Cell(content(c), c.width)
		} else {
			cells[i] = fmt.Sprintf("%*s", c.width, content(c))
		}
	}
	return strings.TrimRight(strings.Join(cells, " "), " ")
}

// filledBy leaves out the columns that are unknown in all of the rows.
func (t Table[Row]) filledBy(rows []Row) Table[Row] {
	return slices.DeleteFunc(slices.Clone(t), func(c column[Row]) bool {
		return !slices.ContainsFunc(rows, func(row Row) bool { return c.cell(row) != unknown })
	})
}
