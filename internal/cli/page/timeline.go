package page

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/history"
)

// condition is what the daemon was doing for the host. Its value is a class of the style sheet.
type condition string

const (
	inForce      condition = "in-force"
	proposed     condition = "only-proposed"
	unprofitable condition = "unprofitable"
	unplanned    condition = "unplanned"
	withdrawn    condition = "withdrawn"
	paused       condition = "paused"
	stopped      condition = "stopped"
)

func conditionOf(planState string) condition {
	switch planState {
	case status.Applied:
		return inForce
	case status.Proposed:
		return proposed
	case status.Unprofitable:
		return unprofitable
	case status.FallenBack:
		return withdrawn
	}
	return unplanned
}

type span struct{ from, to time.Time }

func (s span) length() time.Duration { return s.to.Sub(s.from) }

// overlap is the time that both cover.
func (s span) overlap(other span) time.Duration {
	return max(min(s.length(), other.length(), s.to.Sub(other.from), other.to.Sub(s.from)), 0)
}

// stretch is some time in one condition.
type stretch struct {
	span
	condition
	sample *history.HostPoint // the last before it
	// current is false once a stop or a pause has made the sample's ways and gains void.
	current bool
}

// timeline divides the time from the first sample to the last into stretches, without a gap.
type timeline struct {
	span
	stretches []stretch
}

func newTimeline(a history.Answer) timeline {
	const lastFor = time.Second // so that a single sample shows
	line := timeline{span: span{a.Host[0].Time, a.Host[len(a.Host)-1].Time.Add(lastFor)}}
	events := slices.SortedStableFunc(slices.Values(a.Events), func(a, b status.Event) int { return a.Time.Compare(b.Time) })
	isPaused := false
	for i := range a.Host {
		p := &a.Host[i]
		for ; len(events) > 0 && events[0].Time.Before(p.Time); events = events[1:] {
			isPaused = pausedAfter(events[0], isPaused)
			line.cutAt(events[0])
		}
		if p.Spent != nil { // An earlier release tells of a pause only by events.
			isPaused = p.Paused
		}
		next := stretch{span{p.Time, line.to}, conditionOf(p.State), p, !isPaused}
		if isPaused {
			next.condition = paused
		}
		line.endSilence(p.Time, line.longestGap())
		line.begin(next)
	}
	line.stretches = slices.DeleteFunc(line.stretches, func(s stretch) bool { return s.length() <= 0 })
	return line
}

func pausedAfter(e status.Event, was bool) bool {
	return e.Kind == status.EventPause || was && e.Kind != status.EventResume && e.Kind != history.EventRestart
}

// longestGap is more than lies between two samples of a running daemon, once they are thinned.
func (l timeline) longestGap() time.Duration { return max(90*time.Minute, l.length()/80) }

// begin ends the last stretch.
func (l *timeline) begin(next stretch) {
	if last := len(l.stretches) - 1; last >= 0 {
		l.stretches[last].to = next.from
	}
	l.stretches = append(l.stretches, next)
}

// change begins a stretch that has no sample of its own.
func (l *timeline) change(at time.Time, c condition) {
	if last := len(l.stretches) - 1; last >= 0 {
		l.begin(stretch{span{at, l.to}, c, l.stretches[last].sample, false})
	}
}

// endSilence takes the daemon to have stopped, if it has recorded nothing for longer than it may.
func (l *timeline) endSilence(now time.Time, longest time.Duration) {
	if last := len(l.stretches) - 1; last >= 0 && now.Sub(l.stretches[last].from) > longest {
		l.change(l.stretches[last].from.Add(longest), stopped)
	}
}

func (l *timeline) cutAt(e status.Event) {
	const crashAfter = time.Minute // the longest gap between a running daemon's samples
	switch e.Kind {
	case history.EventStop:
		l.change(e.Time, stopped)
	case status.EventPause:
		l.change(e.Time, paused)
	case status.EventResume:
		l.change(e.Time, unplanned)
	case history.EventRestart:
		l.endSilence(e.Time, crashAfter)
		l.change(e.Time, unplanned)
	}
}

// in is the time that was spent in that condition.
func (l timeline) in(c condition) (total time.Duration) {
	for _, s := range l.stretches {
		if s.condition == c {
			total += s.length()
		}
	}
	return total
}

// share is the part of the whole time that was spent in that condition.
func (l timeline) share(c condition) float64 { return l.in(c).Seconds() / l.length().Seconds() }

func (l timeline) last() stretch { return l.stretches[len(l.stretches)-1] }
