package history

import "time"

const (
	// leastJump is more than NTP slews between two records.
	leastJump = time.Minute
	// trustAfter is how long a clock that has jumped ahead must hold before it may expire anything.
	trustAfter = 24 * time.Hour
)

// moment is a reading of the wall clock, and of one that never jumps.
type moment struct {
	wall   time.Time
	uptime time.Duration
}

// clock notices when the wall clock jumps, so that a wrong date cannot empty the history.
type clock struct {
	last    moment
	trusted moment
	steady  time.Duration // the uptime of the last jump
}

// newClock starts from the time of the last write, since the clock may have gone wrong while the daemon was stopped.
func newClock(now moment, lastWrite time.Time) clock {
	return clock{last: now, trusted: moment{lastWrite, now.uptime}, steady: now.uptime}
}

// read returns how far the wall clock has jumped, and the time to count ages from.
func (c *clock) read(now moment) (jump time.Duration, safe time.Time) {
	expected := c.last.wall.Add(now.uptime - c.last.uptime)
	jump = now.wall.Sub(expected)
	if jump.Abs() < leastJump {
		jump = 0
	} else {
		c.steady = now.uptime
	}
	c.last = now
	if now.uptime-c.steady >= trustAfter {
		c.trusted = now
	}
	safe = c.trusted.wall.Add(now.uptime - c.trusted.uptime)
	if safe.After(now.wall) {
		safe = now.wall
	}
	return jump, safe
}
