package main

import (
	"errors"
	"regexp"
	"strings"
	"time"
)

// span is a flag for a length of time above 0, which may be in days and weeks too.
type span time.Duration

func (s *span) Set(text string) error {
	const longest = 100 * 365 * 24 * time.Hour // well within a Duration
	bad := errors.New("give a time above 0 with its unit, such as 90s, 10m, 24h or 7d")
	parts := regexp.MustCompile(`^(?:([0-9.]+)([dw]))?(.*)$`).FindStringSubmatch(strings.ToLower(strings.Join(strings.Fields(text), "")))
	var total time.Duration
	if parts[1] != "" {
		hours, err := time.ParseDuration(parts[1] + "h")
		unit := map[string]time.Duration{"d": 24, "w": 7 * 24}[parts[2]]
		if err != nil || hours > longest/unit {
			return bad
		}
		total = unit * hours
	}
	if parts[3] != "" {
		rest, err := time.ParseDuration(parts[3])
		if err != nil || rest < 0 || rest > longest {
			return bad
		}
		total += rest
	}
	if *s = span(total); total == 0 {
		return bad
	}
	return nil
}

// String leaves out minutes and seconds that are 0.
func (s *span) String() string {
	return regexp.MustCompile(`([hm])(0m)?0s$`).ReplaceAllString(time.Duration(*s).String(), "$1")
}

func (*span) Type() string { return "time" }
