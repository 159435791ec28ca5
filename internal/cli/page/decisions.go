package page

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// decisions are events, the latest first.
type decisions struct {
	Shown  []decision
	Folded []decision // empty if all are shown
	Total  int
}

type decision struct{ Time, Kind, Text string }

// decisionsOf keeps a busy host's plans and verdicts from hiding the other kinds, known or not.
func decisionsOf(events []status.Event) decisions {
	const mostOfASort, mostFolded = 6, 200
	d := decisions{Total: len(events)}
	shown := map[bool]int{}
	for _, e := range slices.Backward(events) {
		text := decision{e.Time.Local().Format(view.TimeLayout), e.Kind, view.EventText(e)}
		routine := e.Kind == status.EventPlan || e.Kind == status.EventVerdict
		if shown[routine] < mostOfASort || len(events) <= 2*mostOfASort {
			d.Shown = append(d.Shown, text)
			shown[routine]++
		}
		if len(d.Folded) < mostFolded {
			d.Folded = append(d.Folded, text)
		}
	}
	if len(d.Shown) == len(events) {
		d.Folded = nil
	}
	return d
}
