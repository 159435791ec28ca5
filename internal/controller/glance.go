package controller

import (
	"math"
	"time"
)

// arrivals counts the new jobs of about the last minute. The zero value is none.
type arrivals struct {
	count float64
	at    time.Time
}

func (a arrivals) perMinute(now time.Time) float64 {
	return a.count * math.Exp(-now.Sub(a.at).Minutes())
}

func (a arrivals) with(now time.Time) arrivals { return arrivals{a.perMinute(now) + 1, now} }

// glance is how long the loop may sleep between two ticks. A new job takes cache until it is seen, and each look
// costs CPU time, so the loop looks more often where jobs arrive more often, and only if somebody needs the cache.
func (t *turn) glance() time.Duration {
	const perArrival, most = 20, 4 // looks for each arrival, and in one interval
	looks := min(math.Round(perArrival*t.arrivals.perMinute(t.now)*t.settings.Interval.Minutes()), most)
	if looks > 1 && t.enforcing(t.now) {
		for _, curve := range t.profiler.Curves(t.snapshot) {
			if curve.Sensitive() {
				return t.settings.Interval / time.Duration(looks)
			}
		}
	}
	return t.settings.Interval
}
