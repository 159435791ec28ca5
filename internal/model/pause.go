package model

import "time"

// Pause is an operator's order to leave the host alone. The zero value is none.
type Pause struct {
	Paused      bool
	PausedUntil time.Time // by the wall clock, on a simulated host too; zero if only resume ends it
}

// PauseIsOver reports whether the pause has an end, and has reached it.
func (p Pause) PauseIsOver(now time.Time) bool {
	return !p.PausedUntil.IsZero() && !now.Before(p.PausedUntil)
}

// PauseEnd says what ends the pause, in words that can follow "until".
func (p Pause) PauseEnd() string {
	if p.PausedUntil.IsZero() {
		return "'cachepartctl resume'"
	}
	return p.PausedUntil.Local().Format(time.DateTime + " MST")
}
