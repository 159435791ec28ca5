package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/fileio/atomicfile"
)

func writeJSON(out io.Writer, value any) error {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := out.Write(printable.JSON(text.Bytes()))
	return err
}

// show prints a report as text, or as JSON.
func show(out io.Writer, report interface{ Text() string }, asJSON bool) error {
	if asJSON {
		return writeJSON(out, report)
	}
	_, err := io.WriteString(out, report.Text())
	return err
}

// writeOutput replaces a plain file whole. The path "-" is standard output.
func writeOutput(stdout io.Writer, path string, content []byte) error {
	if path == "-" {
		_, err := stdout.Write(content)
		return err
	}
	info, err := os.Lstat(path)
	isSpecial := err == nil && !info.Mode().IsRegular()
	if path == "" || isSpecial {
		return exit.BadInput(fmt.Errorf("%q is no plain file; name one, or give --output - and redirect", path))
	}
	return atomicfile.Write(path, content, 0o666)
}

// inFile says which file an error is about.
func inFile(path string, err error) error {
	if path == "-" {
		path = "standard input"
	}
	return fmt.Errorf("%s: %w", path, err)
}

// noteUnused keeps a misspelt column of a CSV file from being dropped in silence.
func noteUnused(stderr io.Writer, columns []string) {
	if len(columns) > 0 {
		fmt.Fprint(stderr, printable.Wrap("Note: ", fmt.Sprintf("these columns are not used: %.400s", strings.Join(columns, ", "))))
	}
}
