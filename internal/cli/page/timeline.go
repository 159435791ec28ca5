package page

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/history"
)

// plotWidth is that of every chart over time, so that they line up.
const plotWidth = 860

// timeline places samples in time. Each holds until the next, unless the daemon stopped in between.
type timeline struct {
	from, to time.Time
	spans    []span // one for each of the host's samples
}

type span struct{ from, to time.Time }

func (s span) length() time.Duration { return s.to.Sub(s.from) }

// tick is a mark on an axis.
type tick struct {
	At    float64
	Label string
}

func newTimeline(a history.Answer) timeline {
	const (
		lastFor    = time.Second // so that a single sample shows
		crashAfter = time.Minute // the longest gap between a running daemon's samples
	)
	breaks := slices.DeleteFunc(slices.Clone(a.Events), func(e status.Event) bool {
		return e.Kind != history.EventStop && e.Kind != history.EventRestart
	})
	slices.SortStableFunc(breaks, func(a, b status.Event) int { return a.Time.Compare(b.Time) })
	line := timeline{from: a.Host[0].Time, to: a.Host[len(a.Host)-1].Time.Add(lastFor)}
	for i, p := range a.Host {
		s := span{p.Time, line.to}
		if i+1 < len(a.Host) {
			s.to = a.Host[i+1].Time
		}
		for len(breaks) > 0 && breaks[0].Time.Before(s.from) {
			breaks = breaks[1:]
		}
		if len(breaks) > 0 && breaks[0].Time.Before(s.to) {
			if s.to = breaks[0].Time; breaks[0].Kind == history.EventRestart {
				s.to = s.from.Add(min(s.length(), crashAfter))
			}
		}
		line.spans = append(line.spans, s)
	}
	return line
}

func (l timeline) x(at time.Time) float64 {
	return plotWidth * float64(at.Sub(l.from)) / float64(l.to.Sub(l.from))
}

// ticks fall on round times of the reader's zone.
func (l timeline) ticks() (ticks []tick) {
	const most, day = 8, 24 * time.Hour
	step := 3650 * day
	for _, round := range []time.Duration{
		time.Second, 5 * time.Second, 15 * time.Second, time.Minute, 5 * time.Minute, 15 * time.Minute,
		time.Hour, 3 * time.Hour, 6 * time.Hour, day, 2 * day, 7 * day, 56 * day,
	} {
		if l.to.Sub(l.from) <= most*round {
			step = min(step, round)
		}
	}
	format := "Jan 2"
	if step < time.Minute {
		format = time.TimeOnly
	} else if step < day {
		format = "Mon 15:04"
	}
	_, seconds := l.from.Local().Zone()
	offset := time.Duration(seconds) * time.Second
	for at := l.from.Add(offset).Truncate(step).Add(step - offset); !at.After(l.to); at = at.Add(step) {
		ticks = append(ticks, tick{l.x(at), at.Local().Format(format)})
	}
	return ticks
}
