package rdtimport

import (
	"fmt"
	"slices"
	"strings"
)

// quoted is text from the file as a message shows it: cut short, and with no control character.
func quoted(text string) string { return fmt.Sprintf("%.64q", text) }

// series joins items as "a, b and c".
func series(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	last := len(items) - 1
	return strings.Join(items[:last], ", ") + " and " + items[last]
}

// some is a series that counts the items past the first few. It keeps the output within what the daemon reads.
func some(items []string) string {
	const shown = 5
	if len(items) <= shown+1 {
		return series(items)
	}
	return series(append(slices.Clone(items[:shown]), fmt.Sprintf("%d more", len(items)-shown)))
}
