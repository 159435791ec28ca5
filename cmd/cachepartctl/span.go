package main

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// span is a flag for a length of time above 0, which may be in days and weeks too.
type span time.Duration

func (s *span) Set(text string) error {
	const longest = 100 * 365 * 24 * time.Hour // well within a Duration
	bad := errors.New("give a time above 0 with its unit, such as 90s, 10m, 24h or 7d")
	text = strings.ToLower(strings.Join(strings.Fields(text), ""))
	term := regexp.MustCompile(`([0-9.]+)(\pL+)`)
	if term.ReplaceAllString(strings.TrimPrefix(text, "+"), "") != "" {
		return bad
	}
	total := 0.0
	for _, parts := range term.FindAllStringSubmatch(text, -1) {
		number, err := strconv.ParseFloat(parts[1], 64)
		unit := unitOf(parts[2])
		if err != nil || unit == 0 {
			return bad
		}
		total += number * float64(unit)
	}
	if total < 1 || total > float64(longest) {
		return bad
	}
	*s = span(math.Round(total))
	return nil
}

// unitOf takes the units of Go and of systemd, and is 0 for any other.
func unitOf(name string) time.Duration {
	const day, year = 24 * time.Hour, 8766 * time.Hour // 365.25 days
	switch name {
	case "sec", "second", "seconds":
		return time.Second
	case "min", "mins", "minute", "minutes":
		return time.Minute
	case "hr", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	case "month", "months":
		return year / 12
	case "y", "year", "years":
		return year
	}
	unit, _ := time.ParseDuration("1" + name)
	return unit
}

// String leaves out minutes and seconds that are 0.
func (s *span) String() string {
	return regexp.MustCompile(`([hm])(0m)?0s$`).ReplaceAllString(time.Duration(*s).String(), "$1")
}

func (*span) Type() string { return "time" }
