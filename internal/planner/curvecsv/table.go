package curvecsv

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

const (
	programColumn = iota
	waysColumn
	ipcColumn
	mpkiColumn
	columnCount
)

// row is the fields that matter, trimmed: those of the columns above, and then the settings.
type row []string

// headings lists what each column may be called, in order of preference and without case or punctuation.
func headings(settings []string) [][]string {
	names := [][]string{
		programColumn: {"program", "bench", "benchmark", "application", "app", "workload", "thread", "name"},
		waysColumn:    {"ways", "nrways", "numways", "llcways", "cacheways"},
		ipcColumn:     {"ipc"},
		mpkiColumn:    {"mpki", "llcmpki", "l3mpki"},
	}
	for _, setting := range settings {
		names = append(names, []string{bare(setting), bare(setting) + "s"})
	}
	return names
}

// bare drops case and punctuation.
func bare(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

// table is the rows below a header.
type table struct {
	reader  *csv.Reader
	skipped int // lines before the reader's first
	header  []string
	bare    []string // the header without case or punctuation
	columns []int    // -1 where the header has none
}

// findHeader tries each separator on each of the first lines.
func findHeader(text []byte, settings []string) (*table, error) {
	const maxTitleLines, maxHeaderBytes = 50, 64 << 10
	var nearest *table
	for skipped := 0; len(text) > 0 && skipped <= maxTitleLines; skipped++ {
		line, rest, _ := bytes.Cut(text, []byte("\n"))
		for _, separator := range ",;\t|" {
			t := &table{skipped: skipped + 1}
			t.header, _ = newReader(line[:min(len(line), maxHeaderBytes)], separator).Read() // a title need not be CSV
			t.findColumns(headings(settings))
			if t.found() == columnCount {
				t.reader = newReader(rest, separator)
				t.reader.Comment = '#'
				return t, t.checkRepeats()
			}
			if nearest == nil || t.found() > nearest.found() {
				nearest = t
			}
		}
		text = rest
	}
	if nearest == nil || nearest.found() < 2 {
		return nil, errors.New("found no header; start the file with the line program,ways,ipc,mpki")
	}
	names := headings(nil)[slices.Index(nearest.columns, -1)]
	return nil, fmt.Errorf("line %d: the header has no column %q; name one of the columns %s",
		nearest.skipped, names[0], strings.Join(names, " or "))
}

func newReader(text []byte, separator rune) *csv.Reader {
	reader := csv.NewReader(bytes.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = separator, -1, true
	reader.TrimLeadingSpace = separator != '\t' // which would swallow empty fields
	return reader
}

func (t *table) findColumns(headings [][]string) {
	for _, heading := range t.header {
		t.bare = append(t.bare, bare(heading))
	}
	t.columns = slices.Repeat([]int{-1}, len(headings))
	for column, names := range headings {
		for _, name := range slices.Backward(names) {
			if i := slices.Index(t.bare, name); i >= 0 {
				t.columns[column] = i
			}
		}
	}
}

// unused leaves out the column "source", which 'cachepartctl curves' adds for the reader.
func (t *table) unused() (headings []string) {
	for i, heading := range t.header {
		if !slices.Contains(t.columns, i) && t.bare[i] != "" && t.bare[i] != "source" {
			headings = append(headings, strings.TrimSpace(heading))
		}
	}
	return headings
}

// found counts the required columns that the header has.
func (t *table) found() (count int) {
	for _, i := range t.columns[:columnCount] {
		if i >= 0 {
			count++
		}
	}
	return count
}

func (t *table) checkRepeats() error {
	for _, i := range t.columns {
		if i >= 0 && slices.Contains(t.bare[i+1:], t.bare[i]) {
			return fmt.Errorf("line %d: the header has two columns %q; keep one", t.skipped, t.bare[i])
		}
	}
	return nil
}

// next returns the next row that is not empty, and its line, or io.EOF.
func (t *table) next() (r row, line int, err error) {
	for {
		fields, err := t.reader.Read()
		if syntax, ok := errors.AsType[*csv.ParseError](err); ok {
			return r, t.skipped + syntax.StartLine, fmt.Errorf("%w; put the field in quotes, and double the quotes inside it", syntax.Err)
		}
		if err != nil {
			return r, 0, err
		}
		line, _ = t.reader.FieldPos(0)
		line += t.skipped
		for len(fields) > 0 && strings.TrimSpace(fields[len(fields)-1]) == "" {
			fields = fields[:len(fields)-1]
		}
		closingFence := len(fields) == 1 && fields[0] == "```" // The opening one passes for a title.
		if len(fields) == 0 || closingFence {
			continue
		}
		if len(fields) > len(t.header) {
			return r, line, fmt.Errorf("the row has %d fields and the header %d; quote fields that hold the separator, and write decimals with a point", len(fields), len(t.header))
		}
		r = make(row, len(t.columns))
		for column, i := range t.columns {
			if i >= 0 && i < len(fields) {
				r[column] = strings.TrimSpace(fields[i])
			}
		}
		return r, line, nil
	}
}
