package main

import (
	"testing"
	"time"
	_ "time/tzdata"
)

func TestMomentsAreReadAsJournalctlReadsThem(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	now := time.Date(2026, 3, 30, 8, 15, 0, 0, berlin) // The clocks went forward the day before.
	for want, texts := range map[string][]string{
		"2026-03-30T06:15:00Z": {"now", " NOW "},
		"2026-03-30T04:15:00Z": {"2h", "-2h", "2h ago", "2 hours ago", "120min ago", "1h 60m", "1.5h30m", "06:15", "6:15:00", "04:15 UTC", "@1774844100"},
		"2026-03-30T08:15:00Z": {"+2h"},
		"2026-03-23T06:15:00Z": {"7d", "1w", "1 week ago", "-7days", "6d24h"},
		"2026-03-29T22:00:00Z": {"today", "Today", "2026-03-30", "00:00", "Mon 2026-03-30"},
		"2026-03-28T23:00:00Z": {"yesterday"},
		"2026-03-30T22:00:00Z": {"tomorrow"},
		"2026-03-29T21:00:00Z": {"yesterday 23:00", "2026-03-29 23:00 CEST"},
		"2026-01-02T01:00:00Z": {
			"2026-01-02 02:00", "2026-1-2 2:00", "2026-01-02T02:00:00", "Friday 2026-01-02 02:00:00", "2026-01-02T01:00:00Z", "2026-01-02t01:00z",
			"2026-01-02T03:00:00+02:00", "2026-01-01 20:00 -0500", "2026-01-02 10:00 Asia/Tokyo", "2026-01-02 01:00 utc",
		},
		"2026-01-02T01:00:00.25Z": {"2026-01-02T01:00:00.25Z"},
		"": {
			"", "3", "0h", "-", "ago", "--2h", "-2h ago", "2h30", "2 fortnights", "25:00", "02:61", "2026-02-30", "30.03.2026", "Tue 2026-03-30",
			"02:00 Mars/Olympus", "UTC", "@", "@-1", "@nan", "@1e99", "99999999d", "last night",
		},
	} {
		for _, text := range texts {
			m, got := moment{now: now}, ""
			if err := m.Set(text); err == nil {
				got = m.at.UTC().Format(time.RFC3339Nano)
			}
			if got != want {
				t.Errorf("%q is %q, want %q", text, got, want)
			}
		}
	}
}
