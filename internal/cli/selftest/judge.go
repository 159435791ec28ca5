package selftest

import "fmt"

// The thresholds are our own, set well clear of noise; none comes from silicon.
const (
	// overshoot is what a group may hold beyond its mask: monitors sample, and old lines linger.
	overshoot = 1.25
	// appetite is how many times the small mask the hungry load must fill, for the mask to be a limit to it.
	appetite = 1.75
	// Confinement must raise the hungry load's misses by this factor, and by this many per 1000 instructions.
	missFactor, missRise = 1.5, 0.1
	// slowdown is the loss of IPC that shows a mask at work where no monitor can.
	slowdown = 0.1
	// turnedOver is the share of its fall that occupancy has made when the cache counts as turned over.
	turnedOver = 0.9
)

// judge draws the verdicts from the results.
func (r *Record) judge() {
	free, held := r.Results.Protected.Hungry, r.Results.Confined.Hungry
	r.Masks = judgeMasks(free, held, float64(r.Cache.WayBytes)*float64(r.Cache.Few.Count()))
	if r.Family != nil { // otherwise the verdict says already why there are no events
		r.Events = judgeEvents(free, held, r.Masks)
	}
	if r.Masks.State == Passed && held.Occupancy != nil {
		r.Results.Turnover = turnover(r.Results.Confined.settling, *held.Occupancy)
	}
	r.Passed = r.Masks.State == Passed && r.Events.State == Passed
}

func judgeMasks(free, held Reading, limit float64) Verdict {
	if free.Occupancy == nil || held.Occupancy == nil {
		finding := fmt.Sprintf("with no occupancy to read: the small mask takes the hungry load's IPC from %.2f to %.2f", free.IPC, held.IPC)
		if held.IPC > (1-slowdown)*free.IPC {
			return Verdict{Failed, finding}
		}
		return Verdict{Passed, finding}
	}
	large, small := float64(*free.Occupancy), float64(*held.Occupancy)
	finding := fmt.Sprintf("the hungry load holds %.1f MiB under the large mask, and %.1f MiB under one of %.1f MiB", large/mebibyte, small/mebibyte, limit/mebibyte)
	switch {
	case small > overshoot*limit:
		return Verdict{Failed, finding + ": the mask does not limit it, or the cache needs a longer --for to turn over"}
	case large < appetite*limit:
		return Verdict{Failed, finding + ": the large mask wins it no room, or it wants too little cache to tell"}
	}
	return Verdict{Passed, finding}
}

func judgeEvents(free, held Reading, masks Verdict) Verdict {
	if free.MPKI == nil || held.MPKI == nil {
		return Verdict{Untested, "other users of the PMU left no counters for the cache events"}
	}
	finding := fmt.Sprintf("the small mask takes the hungry load from %.2f to %.2f misses per 1000 instructions", *free.MPKI, *held.MPKI)
	switch {
	case masks.State != Passed:
		return Verdict{Untested, "the masks were not shown to work; " + finding}
	case *held.MPKI < max(missFactor**free.MPKI, *free.MPKI+missRise):
		return Verdict{Failed, finding + ": these events do not follow the L3"}
	}
	return Verdict{Passed, finding}
}

// turnover is the seconds that occupancy took to fall most of the way to its end, or nil if that was not seen.
func turnover(settling []sample, end int64) *float64 {
	for _, s := range settling {
		if fall := float64(settling[0].bytes - end); fall > 0 && float64(settling[0].bytes-s.bytes) >= turnedOver*fall {
			return new(s.after.Seconds())
		}
	}
	return nil
}
