package rdtimport

import (
	"fmt"
	"slices"
	"strconv"
)

// sample is the file laid out on a cache of a usual size. Samples stand in for the host where its ways are unknown.
type sample struct {
	ways    int
	extents layout
}

// samples leaves out the sizes on which goresctrl would refuse the file.
func (r resolution) samples() []sample {
	var samples []sample
	for _, ways := range []int{11, 12, 15, 16, 20} {
		if extents, err := r.layOut(r.l3Followed, ways); err == nil {
			samples = append(samples, sample{ways, extents})
		}
	}
	return samples
}

// granted is the ways that the daemon makes of a size: it rounds a reservation up, and a cap down.
func (s size) granted(ways int, reserved bool) int {
	switch {
	case s.inWays:
		return s.amount
	case reserved:
		return (s.amount*ways + basisPoints - 1) / basisPoints
	}
	return max(s.amount*ways/basisPoints, 1)
}

// nearestShare is the share of which the daemon makes most nearly the ways that goresctrl gives the class.
// Among equals it is the closest to the file's own.
func nearestShare(own size, reserved bool, class int, samples []sample) size {
	missedWays := func(share size) (missed int) {
		for _, s := range samples {
			missed += distance(share.granted(s.ways, reserved), s.extents[class].amount)
		}
		return missed
	}
	best := own
	for percent := 1; percent <= 100; percent++ {
		share := percentage(percent)
		gain := missedWays(best) - missedWays(share)
		closer := distance(share.amount, own.amount) < distance(best.amount, own.amount)
		if gain > 0 || gain == 0 && closer {
			best = share
		}
	}
	return best
}

func distance(a, b int) int { return max(a-b, b-a) }

// leaveRoom reports whether the reservations leave a way for all other work.
func leaveRoom(reservations []size, samples []sample) bool {
	shares := 0
	for _, reserved := range reservations {
		if !reserved.inWays {
			shares += reserved.amount
		}
	}
	isFull := func(s sample) bool {
		taken := 0
		for _, reserved := range reservations {
			taken += reserved.granted(s.ways, true)
		}
		return taken >= s.ways
	}
	return shares < basisPoints && !slices.ContainsFunc(samples, isFull)
}

// compareRounding sets a share beside the file's own, on each sample.
func compareRounding(share, own size, reserved bool, class int, samples []sample) string {
	var caches, theirs, ours []string
	for _, s := range samples {
		caches = append(caches, strconv.Itoa(s.ways))
		theirs = append(theirs, strconv.Itoa(s.extents[class].amount))
		ours = append(ours, strconv.Itoa(share.granted(s.ways, reserved)))
	}
	text := fmt.Sprintf("On caches of %s ways, goresctrl makes %s of the file's %v", series(caches), series(theirs), own)
	if slices.Equal(theirs, ours) {
		return fmt.Sprintf("%s, and so does the daemon of %v.", text, share)
	}
	return fmt.Sprintf("%s, and the daemon makes %s of %v.", text, series(ours), share)
}
