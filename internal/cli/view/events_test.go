package view

import (
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

func TestOnlyVerdictsThatRepeatAreFolded(t *testing.T) {
	gain := status.Event{Kind: status.EventVerdict, Reason: "gain: measured +5%"}
	unclear := status.Event{Kind: status.EventVerdict, Reason: "unclear: measured +1%"}
	plan := status.Event{Kind: status.EventPlan, Reason: "db: 3 ways"}
	for name, c := range map[string]struct {
		events  []status.Event
		entries int
		want    string
	}{
		"none":            {nil, 0, "no events"},
		"a run":           {[]status.Event{plan, gain, gain, gain}, 2, "the same verdict 2 more times until"},
		"another outcome": {[]status.Event{gain, unclear, gain}, 3, "unclear"},
		"a plan between":  {[]status.Event{gain, plan, plan, gain}, 4, "db: 3 ways"},
	} {
		text := strings.Join(strings.Fields(eventLines(c.events)), " ")
		entries := strings.Count(text, "measured") + strings.Count(text, "3 ways")
		if entries != c.entries || !strings.Contains(text, c.want) {
			t.Errorf("%s: got %q, want %d entries and %q", name, text, c.entries, c.want)
		}
	}
}
