package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// progress redraws one line on a terminal, and elsewhere prints one for each tenth of the time.
type progress struct {
	out      io.Writer
	length   time.Duration
	terminal bool
	tenths   int
}

func newProgress(stderr io.Writer, length time.Duration) *progress {
	return &progress{out: stderr, length: length, terminal: term.IsTerminal(int(os.Stderr.Fd()))}
}

func (p *progress) show(elapsed time.Duration, line string) {
	tenths := int(10 * elapsed / p.length)
	switch {
	case p.terminal:
		fmt.Fprint(p.out, "\r", printable.Cell(line, printable.Columns-1))
	case tenths > p.tenths:
		p.tenths = tenths
		fmt.Fprintln(p.out, line)
	}
}

func (p *progress) clear() {
	if p.terminal {
		fmt.Fprint(p.out, "\r", printable.Cell("", printable.Columns-1), "\r")
	}
}
