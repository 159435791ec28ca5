package bandwidth

import (
	"math"

	"github.com/cachepartd/cachepartd/internal/host"
)

// Ladder lists the settings to try on a class that moves traffic bytes a second, the mildest first.
// All lie below the default group's limit. Steps may turn out to have no effect, as on Skylake.
func Ladder(b host.Bandwidth, limit int, traffic float64) []int {
	const steps, ratio = 9, 0.8
	var ladder []int
	for step := 1; step <= steps; step++ {
		share := 100 - 10*float64(step) // of the peak, which is not known
		if b.Unit != host.Percent {
			share = traffic * math.Pow(ratio, float64(step)) / b.Unit.BytesPerSecond()
		}
		// The kernel rounds up to its step; asking for what it will hold keeps the read-back equal.
		setting := int(math.Ceil(max(math.Round(share), float64(b.Min))/float64(b.Step))) * b.Step
		if setting < limit {
			ladder = append(ladder, setting)
			limit = setting
		}
	}
	return ladder
}

// Level is what one setting did to a class.
type Level struct {
	Setting int
	Traffic float64 // bytes per second
	Speed   float64 // its progress, as a share of that without a throttle
	Relief  float64 // the progress that the rest of the domain gained
}

// Futile reports whether harder settings are not worth their cost to try, given the class's
// unthrottled traffic and progress, and the progress of the domain's average thread.
// What a setting without effect seems to lose is noise.
func (l Level) Futile(traffic, progress, average float64) bool {
	const (
		deepest   = 0.4  // of the unthrottled traffic
		clearLoss = 0.15 // of an average thread's progress
	)
	if l.Traffic < deepest*traffic {
		return true
	}
	netLoss := (1-l.Speed)*progress - l.Relief
	return Class{Traffic: traffic}.throttledBy(l) && netLoss > clearLoss*average
}
