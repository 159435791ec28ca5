package controller

import (
	"math"
	"time"

	"github.com/cachepartd/cachepartd/internal/model"
)

// arrivals counts the new jobs of about the last minute.
type arrivals struct {
	began time.Time // the counting
	count float64   // each fades by its age
	at    time.Time
}

func (a arrivals) with(now time.Time) arrivals {
	return arrivals{began: a.began, count: a.count*model.Remains(now.Sub(a.at), time.Minute) + 1, at: now}
}

// perMinute allows for a count that began less than a minute ago.
func (a arrivals) perMinute(now time.Time) float64 {
	covered := 1 - model.Remains(max(now.Sub(a.began), time.Second), time.Minute)
	return a.count * model.Remains(now.Sub(a.at), time.Minute) / covered
}

// glance is how long the loop may sleep between two ticks. A new job takes cache until it is seen, and each look
// costs CPU time, so the loop looks more often where jobs arrive more often, and only if somebody needs the cache.
func (t *turn) glance() time.Duration {
	const perArrival, most = 24, 4 // looks for each arrival, and in one interval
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
