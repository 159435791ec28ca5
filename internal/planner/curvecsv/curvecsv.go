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
}

// Parse reads UTF-8 text, as package textfile returns it. Programs come in the order of their
// first rows, and all have a point at each way count from 1 to the same largest one.
//
// The header names the columns program, ways, ipc and mpki, in any order and letter case; other
// columns are ignored, and so are lines above the header, empty rows and lines that start with '#'.
// Fields are separated by commas, semicolons, tabs or bars.
func Parse(text []byte) ([]Program, error) {
	table, err := findHeader(text)
	if err != nil {
		return nil, err
	}
	curves := collection{index: map[string]int{}}
	for {
		row, line, err := table.next()
		if errors.Is(err, io.EOF) {
			return curves.complete()
		}
		if err == nil {
			err = curves.add(row)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
}

// collection gathers points. An IPC of 0 marks one that is missing.
type collection struct {
	programs []Program
	index    map[string]int
	ways     int
}

func (c *collection) add(r row) error {
	name := norm.NFC.String(r[programColumn]) // macOS spells accents another way
	if name == "" {
		return errors.New("the program has no name; name it in every row")
	}
	count := number(r[waysColumn])
	if !(count >= 1 && count <= cbm.MaxWays) || count != math.Trunc(count) {
		return fmt.Errorf("ways is %.40q; give a whole number from 1 to %d", r[waysColumn], cbm.MaxWays)
	}
	ways, ipc, mpki := int(count), number(r[ipcColumn]), number(r[mpkiColumn])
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
		p.IPC, p.MPKI = append(p.IPC, 0), append(p.MPKI, 0)
	}
	if p.IPC[ways-1] != 0 {
		return fmt.Errorf("%.40q has a second row for %d ways; keep one", name, ways)
	}
	p.IPC[ways-1], p.MPKI[ways-1], c.ways = ipc, mpki, max(c.ways, ways)
	return nil
}

func (c *collection) complete() ([]Program, error) {
	if len(c.programs) == 0 {
		return nil, errors.New("there are no rows below the header; give one for each program and way count")
	}
	for _, p := range c.programs {
		missing := slices.Index(p.IPC, 0)
		if missing < 0 {
			missing = len(p.IPC)
		}
		if missing < c.ways {
			return nil, fmt.Errorf("%.40q has no row for %d ways; give each program a row for every count from 1 to %d", p.Name, missing+1, c.ways)
		}
	}
	return c.programs, nil
}

// number reads a finite decimal number, with a point or a comma, or returns NaN.
// A comma cannot be a thousands separator, since none of the columns reaches a thousand.
func number(field string) float64 {
	value, err := strconv.ParseFloat(strings.Replace(field, ",", ".", 1), 64)
	if err != nil || math.IsInf(value, 0) || strings.ContainsAny(field, "xX_") {
		return math.NaN()
	}
	return value
}
