package view

import (
	"fmt"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// eventLines lists the latest events. A plan is verified every few minutes, so the verdicts that only repeat one are counted.
func eventLines(events []status.Event) string {
	const most = 60
	var entries []string
	for len(events) > 0 {
		e := events[0]
		repeats := 0
		for repeats+1 < len(events) && isSameVerdict(e, events[repeats+1]) {
			repeats++
		}
		text := EventText(e)
		if repeats > 0 {
			text += fmt.Sprintf("; the same verdict %s until %s", Count(repeats, "more time"), events[repeats].Time.Local().Format(TimeLayout))
		}
		entries = append(entries, printable.Wrap(e.Time.Local().Format(TimeLayout)+"  "+kindCell(e.Kind), text))
		events = events[repeats+1:]
	}
	switch {
	case len(entries) == 0:
		return "no events in that time\n"
	case len(entries) > most:
		heading := fmt.Sprintf("the last %d of %d events; --until shows earlier ones, and --json all\n", most, len(entries))
		return heading + strings.Join(entries[len(entries)-most:], "")
	}
	return strings.Join(entries, "")
}

// isSameVerdict compares the outcomes, with which the reasons of verdicts start.
func isSameVerdict(a, b status.Event) bool {
	outcome := func(e status.Event) string {
		word, _, _ := strings.Cut(e.Reason, ":")
		return word
	}
	bothVerdicts := a.Kind == status.EventVerdict && b.Kind == status.EventVerdict
	return bothVerdicts && outcome(a) == outcome(b)
}

// kindCell leaves room for a kind of a later release that is longer than any of this one.
func kindCell(kind string) string {
	const usual, longest = 12, 24
	return printable.Cell(kind, min(max(len(kind), usual), longest)) + " "
}

// EventText is the reason, behind the workloads that it concerns unless it names them.
func EventText(e status.Event) string {
	if len(e.Workloads) == 0 || strings.Contains(e.Reason, e.Workloads[0]) {
		return e.Reason
	}
	return Some(e.Workloads) + ": " + e.Reason
}
