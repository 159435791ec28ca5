package planfile

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
)

// ParseCSV reads curves, and makes a thread of each program. Of the machine it knows only the ways.
// It also returns the headings of the columns that it does not use.
func ParseCSV(text []byte) (file File, unused []string, err error) {
	table, err := curvecsv.Read(text, slices.Sorted(maps.Keys(new(Thread).columns())))
	if err != nil {
		return File{}, nil, err
	}
	file.Machine.Ways = len(table.Programs[0].IPC)
	for _, p := range table.Programs {
		t := Thread{Name: p.Name, IPC: p.IPC, MPKI: p.MPKI, fitted: p.Fitted}
		columns := t.columns()
		for _, cell := range p.Cells {
			if err := columns[cell.Column](cell.Text); err != nil {
				return File{}, nil, fmt.Errorf("line %d: %s is %.40q; %w", cell.Line, cell.Column, cell.Text, err)
			}
		}
		file.Threads = append(file.Threads, t)
	}
	return file, table.Unused, nil
}

// columns sets each field from the text of its column. A present mask has no column: in a table of
// measurements, "mask" is the one that the row was measured with.
func (t *Thread) columns() map[string]func(text string) error {
	return map[string]func(string) error{
		"weight":          func(text string) error { t.Weight = new(0.0); return decimal(text, t.Weight) },
		"demand":          func(text string) error { t.Demand = new(0.0); return decimal(text, t.Demand) },
		"headroom":        func(text string) error { return decimal(text, &t.Headroom) },
		"min_speed":       func(text string) error { return decimal(text, &t.MinSpeed) },
		"max_loss":        func(text string) error { t.MaxLoss = new(Share); return t.MaxLoss.Set(text) },
		"min_ways":        func(text string) error { return t.setMinWays(text) },
		"light":           func(text string) error { return boolean(text, &t.Light) },
		"domain":          func(text string) error { t.Domain = new(0); return whole(text, t.Domain) },
		"fixed":           func(text string) error { return boolean(text, &t.Fixed) },
		"allowed_domains": func(text string) error { return wholes(text, &t.AllowedDomains) },
		"family":          func(text string) error { t.Family = text; return nil },
	}
}

func (t *Thread) setMinWays(text string) error {
	var ways int
	err := whole(text, &ways)
	t.MinWays = float64(ways)
	return err
}

func decimal(text string, into *float64) error {
	units, rest, _ := strings.Cut(text, ",")
	if len(rest) == 3 && strings.Trim(units, "0") != "" {
		return errors.New("that may be thousands or decimals, so write it without the comma")
	}
	*into = curvecsv.Number(text)
	if math.IsNaN(*into) {
		return errors.New("give a number, such as 1.5")
	}
	return nil
}

func whole(text string, into *int) error {
	number := curvecsv.Number(text)
	if number != math.Trunc(number) || math.Abs(number) > math.MaxInt32 {
		return errors.New("give a whole number")
	}
	*into = int(number)
	return nil
}

func wholes(text string, into *[]int) error {
	fields := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" ,;[]", r) })
	*into = make([]int, len(fields))
	for i, field := range fields {
		if whole(field, &(*into)[i]) != nil {
			return errors.New("give whole numbers with spaces between them")
		}
	}
	return nil
}

func boolean(text string, into *bool) error {
	switch strings.ToLower(text) {
	case "true", "yes", "1":
		*into = true
	case "false", "no", "0":
		*into = false
	default:
		return errors.New("give true or false")
	}
	return nil
}
