// Package curvecsv reads IPC and miss-rate curves from a table with one row for each program and way count.
package curvecsv

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// MaxPrograms is the most programs that a table may hold.
const MaxPrograms = 16384

// Program is one program's curves, indexed from one way.
type Program struct {
	Name      string
	IPC, MPKI []float64
	Fitted    bool   // the table lacks some of the points
	Cells     []Cell // at most one for each of the columns of settings
}

// Cell is a setting of a whole program. It stands in any or all of the program's rows.
type Cell struct {
	Column, Text string
	Line         int
}

// Table is what a file holds.
type Table struct {
	Programs []Program
	Unused   []string // the headings of the columns that were not read
}

// Read takes UTF-8 text, as package textfile returns it. Programs come in the order of their
// first rows, and all have a point at each way count from 1 to the same largest one.
//
// The header names the columns program, ways, ipc and mpki, and any of the settings, in any order and
// letter case. Lines above the header, empty rows and lines that start with '#' are ignored.
// Fields are separated by commas, semicolons, tabs or bars.
func Read(text []byte, settings []string) (Table, error) {
	rows, err := findHeader(text, settings)
	if err != nil {
		return Table{}, err
	}
	curves := collection{index: map[string]int{}, settings: settings}
	for {
		row, line, err := rows.next()
		if errors.Is(err, io.EOF) {
			programs, err := curves.complete()
			return Table{programs, rows.unused()}, err
		}
		if err == nil {
			err = curves.add(row, line)
		}
		if err != nil {
			return Table{}, fmt.Errorf("line %d: %w", line, err)
		}
	}
}

// collection gathers points. An IPC of 0 marks one that is missing.
type collection struct {
	programs []Program
	index    map[string]int
	ways     int
	settings []string
}

func (c *collection) add(r row, line int) error {
	name := norm.NFC.String(r[programColumn]) // macOS spells accents another way
	if name == "" {
		return errors.New("the program has no name; name it in every row")
	}
	count := Number(r[waysColumn])
	if !(count >= 1 && count <= cbm.MaxWays) || count != math.Trunc(count) {
		return fmt.Errorf("ways is %.40q; give a whole number from 1 to %d", r[waysColumn], cbm.MaxWays)
	}
	ways := int(count)
	ipc, mpki := Number(r[ipcColumn]), Number(r[mpkiColumn])
	if !(ipc > 0) {
		return fmt.Errorf("ipc is %.40q; give a number above 0, such as 1.25", r[ipcColumn])
	}
	if !(mpki >= 0) {
		return fmt.Errorf("mpki is %.40q; give a number from 0 up, such as 1.25", r[mpkiColumn])
	}
	if _, known := c.index[name]; !known {
		if len(c.programs) == MaxPrograms {
			return fmt.Errorf("there are more programs than the limit of %d; split the file", MaxPrograms)
		}
		c.index[name] = len(c.programs)
		c.programs = append(c.programs, Program{Name: name})
	}
	p := &c.programs[c.index[name]]
	for len(p.IPC) < ways {
		p.IPC = append(p.IPC, 0)
		p.MPKI = append(p.MPKI, 0)
	}
	if p.IPC[ways-1] != 0 {
		return fmt.Errorf("%.40q has a second row for %d ways; keep one", name, ways)
	}
	p.IPC[ways-1], p.MPKI[ways-1] = ipc, mpki
	c.ways = max(c.ways, ways)
	for i, text := range r[columnCount:] {
		if err := p.set(Cell{c.settings[i], text, line}); err != nil {
			return err
		}
	}
	return nil
}

func (p *Program) set(cell Cell) error {
	i := slices.IndexFunc(p.Cells, func(c Cell) bool { return c.Column == cell.Column })
	switch {
	case cell.Text == "":
	case i < 0:
		p.Cells = append(p.Cells, cell)
	case !strings.EqualFold(p.Cells[i].Text, cell.Text) && Number(p.Cells[i].Text) != Number(cell.Text):
		return fmt.Errorf("%s is %.40q, but %.40q in line %d; give %.40q one value for all its rows",
			cell.Column, cell.Text, p.Cells[i].Text, p.Cells[i].Line, p.Name)
	}
	return nil
}

func (c *collection) complete() ([]Program, error) {
	if len(c.programs) == 0 {
		return nil, errors.New("there are no rows below the header; give one for each program and way count")
	}
	for i := range c.programs {
		if err := c.programs[i].fill(c.ways); err != nil {
			return nil, err
		}
	}
	return c.programs, nil
}

// Number reads a finite decimal number, with a point or a comma, or returns NaN.
// A comma is no thousands separator, since no point of a curve reaches a thousand.
func Number(field string) float64 {
	value, err := strconv.ParseFloat(strings.Replace(field, ",", ".", 1), 64)
	if err != nil || math.IsInf(value, 0) || strings.ContainsAny(field, "xX_") {
		return math.NaN()
	}
	return value
}
