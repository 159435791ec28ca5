package page

import "time"

const day = 24 * time.Hour

// tick is a mark on an axis. A narrow screen leaves out the labels of the minor ones.
type tick struct {
	At    float64
	Label string
	Minor bool
}

// x is in percent of a chart's width, so that charts fit any screen and their text keeps its size.
func (s span) x(at time.Time) float64 { return 100 * float64(at.Sub(s.from)) / float64(s.length()) }

// ticks fall on round times of that zone. There are from three to nine.
func (s span) ticks(zone *time.Location) (ticks []tick) {
	const fitNarrow = 4
	step := tickStep(s.length())
	_, offset := s.from.In(zone).Zone()
	// The steps are taken on a clock without summer time, so that they stay round.
	for clock := s.from.UTC().Add(time.Duration(offset) * time.Second).Truncate(step); ; clock = clock.Add(step) {
		at := time.Date(clock.Year(), clock.Month(), clock.Day(), clock.Hour(), clock.Minute(), clock.Second(), clock.Nanosecond(), zone)
		if at.After(s.to) {
			break
		}
		if !at.Before(s.from) {
			ticks = append(ticks, tick{At: s.x(at), Label: tickLabel(at, step)})
		}
	}
	for i := range ticks {
		ticks[i].Minor = len(ticks) > fitNarrow && i%2 == 1
	}
	return ticks
}

// tickStep is the shortest round one that divides the length into at most eight parts.
func tickStep(length time.Duration) time.Duration {
	const most = 8
	for _, step := range []time.Duration{
		200 * time.Millisecond, 500 * time.Millisecond,
		time.Second, 2 * time.Second, 5 * time.Second, 10 * time.Second, 15 * time.Second, 30 * time.Second,
		time.Minute, 2 * time.Minute, 5 * time.Minute, 10 * time.Minute, 15 * time.Minute, 30 * time.Minute,
		time.Hour, 2 * time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour, day, 2 * day, 4 * day,
	} {
		if length <= most*step {
			return step
		}
	}
	step := 7 * day
	for length/most > step {
		step *= 2
	}
	return step
}

func tickLabel(at time.Time, step time.Duration) string {
	midnight := at.Hour() == 0 && at.Minute() == 0
	switch {
	case step < time.Second:
		return at.Format("15:04:05.0")
	case step < time.Minute:
		return at.Format(time.TimeOnly)
	case step > 60*day:
		return at.Format("Jan 2006")
	case step >= day || midnight:
		return at.Format("Jan 2")
	}
	return at.Format("15:04")
}
