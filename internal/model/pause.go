package model

import "time"

// Pause is an operator's order to leave the host alone. The zero value is none.
type Pause struct {
	Paused bool
	Until  time.Time // by the wall clock, on a simulated host too; zero if only resume ends it
}

// RunOut reports whether the pause has an end, and has reached it.
func (p Pause) RunOut(now time.Time) bool { return !p.Until.IsZero() && !now.Before(p.Until) }

// End says what ends the pause, in words that can follow "until".
func (p Pause) End() string {
	if p.Until.IsZero() {
		return "'cachepartctl resume'"
	}
	return p.Until.Local().Format(time.DateTime + " MST")
}
