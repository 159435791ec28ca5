// Package printable keeps names that others chose from acting on a terminal.
package printable

import (
	"strings"
	"unicode"

	"github.com/rivo/uniseg"
)

// Text replaces control characters, direction overrides and invalid UTF-8 with '?'.
func Text(text string) string {
	return strings.Map(func(r rune) rune {
		if r == unicode.ReplacementChar || !unicode.IsGraphic(r) {
			return '?'
		}
		return r
	}, text)
}

// Lines is Text for a message whose line breaks are meant.
func Lines(text string) string {
	lines := strings.Split(strings.ReplaceAll(text, "\t", " "), "\n")
	for i, line := range lines {
		lines[i] = Text(line)
	}
	return strings.Join(lines, "\n")
}

// Columns is the width that every screen fits.
const Columns = 80

// Wrap breaks Text into lines at spaces, or anywhere in a word that is too long, indented under the label.
func Wrap(label, text string) string {
	var out strings.Builder
	for text = Text(text); text != ""; label = strings.Repeat(" ", len(label)) {
		line := strings.TrimRight(Cell(text, Columns-len(label)), " ")
		endsInWord := len(line) < len(text) && text[len(line)] != ' '
		lastSpace := strings.LastIndexByte(line, ' ')
		if endsInWord && lastSpace > 0 {
			line = line[:lastSpace]
		}
		out.WriteString(label + line + "\n")
		text = strings.TrimLeft(text[len(line):], " ")
	}
	return out.String()
}

// Cell is Text, cut or padded to exactly that many terminal columns.
func Cell(text string, columns int) string {
	var cell strings.Builder
	for clusters := uniseg.NewGraphemes(Text(text)); clusters.Next() && clusters.Width() <= columns; {
		cell.WriteString(clusters.Str())
		columns -= clusters.Width()
	}
	return cell.String() + strings.Repeat(" ", columns)
}
