package main

import (
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// moment is a flag for a point in time, in the forms of journalctl. A bare length of time counts back from now.
type moment struct {
	now  time.Time // in the reader's zone
	text string
	at   time.Time // zero until it is set
}

func (m *moment) Set(text string) error {
	at, ok := parseMoment(strings.Join(strings.Fields(text), " "), m.now)
	if !ok {
		return errors.New(`give a time such as "2026-03-01 02:00", "02:00", "yesterday", "2h ago" or "7d"`)
	}
	m.text, m.at = text, at
	return nil
}

func (m *moment) String() string { return m.text }

func (*moment) Type() string { return "time" }

func parseMoment(text string, now time.Time) (time.Time, bool) {
	lower := strings.ToLower(text)
	if lower == "now" {
		return now, true
	}
	if digits, isUnix := strings.CutPrefix(lower, "@"); isUnix {
		seconds, err := strconv.ParseFloat(digits, 64)
		const year9999 = 253402214400
		return time.UnixMilli(int64(1000 * seconds)), err == nil && seconds >= 0 && seconds < year9999
	}
	if offset, ok := parseOffset(lower); ok {
		return now.Add(offset), true
	}
	return parseCalendar(text, now)
}

// parseOffset takes "2h", "-2h", "2h ago" and "+2h".
func parseOffset(text string) (time.Duration, bool) {
	length, sign := strings.TrimSuffix(text, " ago"), time.Duration(-1)
	switch {
	case strings.HasPrefix(text, "-"):
		length = text[1:]
	case strings.HasPrefix(text, "+"):
		length, sign = text[1:], 1
	}
	var s span
	err := s.Set(length)
	return sign * time.Duration(s), err == nil
}

// parseCalendar takes a day, a time of day or both. A weekday may come first, and a zone last.
func parseCalendar(text string, now time.Time) (time.Time, bool) {
	form := regexp.MustCompile(`(?i)^(?:(mon|tue|wed|thu|fri|sat|sun)[a-z]* )?(yesterday|today|tomorrow|\d{4}-\d\d?-\d\d?)?` +
		`(?:(?:^|[ t])(\d\d?:\d\d)(:\d\d(?:\.\d+)?)?)? ?(z|[+-]\d\d(?::?\d\d)?|\b[a-z][a-z0-9_/+-]+)?$`)
	parts := form.FindStringSubmatch(text)
	if parts == nil || parts[2]+parts[3] == "" {
		return time.Time{}, false
	}
	weekday, day, minutes, seconds := parts[1], strings.ToLower(parts[2]), cmp.Or(parts[3], "0:00"), cmp.Or(parts[4], ":00")
	zone, ok := parseZone(parts[5], now)
	if !ok {
		return time.Time{}, false
	}
	if days, named := map[string]int{"yesterday": -1, "today": 0, "": 0, "tomorrow": 1}[day]; named {
		day = now.In(zone).AddDate(0, 0, days).Format(time.DateOnly)
	}
	at, err := time.ParseInLocation("2006-1-2 15:04:05", day+" "+minutes+seconds, zone)
	return at, err == nil && (weekday == "" || strings.EqualFold(weekday, at.Format("Mon")))
}

// parseZone takes an offset, a name such as Europe/Berlin, or the abbreviation of the reader's own zone.
func parseZone(name string, now time.Time) (*time.Location, bool) {
	if name == "" {
		return now.Location(), true
	}
	if own, offset := now.Zone(); strings.EqualFold(name, own) {
		return time.FixedZone(own, offset), true
	}
	for _, layout := range []string{"Z07:00", "Z0700", "Z07", "UTC"} {
		if at, err := time.ParseInLocation(layout, strings.ToUpper(name), time.UTC); err == nil {
			return at.Location(), true
		}
	}
	zone, err := time.LoadLocation(name)
	return zone, err == nil
}
