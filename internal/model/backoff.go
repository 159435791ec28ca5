package model

import "time"

// The bounds of a BackOff. The first is long enough to matter, and the last short enough to follow a day's changes.
const (
	FirstBackOff   = 30 * time.Second
	LongestBackOff = 30 * time.Minute
)

// BackOff is a judgement that expires: a ban, a pause or a distrust. It lasts twice as long each time that it is
// renewed, and is forgiven once it has not been needed for a while. The zero value does not hold.
type BackOff struct {
	Length time.Duration
	until  time.Time
}

// Renewed holds from now, for at least that long.
func (b BackOff) Renewed(now time.Time, least time.Duration) BackOff {
	length := least
	if !b.Forgiven(now) {
		length = max(2*b.Length, least)
	}
	length = min(length, LongestBackOff)
	return BackOff{Length: length, until: now.Add(length)}
}

// Holds reports whether the judgement is still in force.
func (b BackOff) Holds(now time.Time) bool { return now.Before(b.until) }

// Left is for how long it still holds.
func (b BackOff) Left(now time.Time) time.Duration { return max(b.until.Sub(now), 0) }

// Forgiven reports whether a renewal would start afresh: the judgement has been over for longer than it lasted.
func (b BackOff) Forgiven(now time.Time) bool { return now.Sub(b.until) > b.Length+time.Minute }
