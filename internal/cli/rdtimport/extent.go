package rdtimport

import (
	"errors"
	"fmt"

	"github.com/cachepartd/cachepartd/internal/config"
)

// basisPoints is a whole cache whose ways are unknown. A percentage of a percentage of it is a whole number.
const basisPoints = 100 * 100

// size is an amount of cache, in ways or else in basis points. The zero value is none.
type size struct {
	amount int
	inWays bool
}

func percentage(percent int) size { return size{amount: percent * basisPoints / 100} }

// String is a form that config.ParseCacheSize reads.
func (s size) String() string {
	if s.inWays {
		return config.CacheSize{Ways: s.amount}.String()
	}
	return config.CacheSize{Share: float64(s.amount) / basisPoints}.String()
}

// whole is the size of a cache of that many ways, which are 0 if unknown.
func whole(ways int) size {
	if ways == 0 {
		return percentage(100)
	}
	return size{amount: ways, inWays: true}
}

// extent is the part of a cache that a class may fill.
type extent struct {
	size
	start     int     // within the partition, in the unit of size
	partition *holder // nil for a class that no partition confines
}

// overlaps is also true where only the cache's ways could tell.
func (e extent) overlaps(other extent) bool {
	switch {
	case e.partition == nil || other.partition == nil:
		return true
	case e.partition != other.partition:
		return false
	case e.inWays != other.inWays:
		return true
	}
	return e.start < other.start+other.amount && other.start < e.start+e.amount
}

// within places a class in a partition of that size. In ways, it is goresctrl's arithmetic for masks that may be one way wide.
func (p proportion) within(room size) (extent, error) {
	if p.isMask() {
		if room.inWays && p.mask.End() > room.amount {
			return extent{}, fmt.Errorf("the mask %v does not fit its partition of %v; count a class's bits from the partition's lowest way", p.mask, room)
		}
		return extent{size: size{amount: p.mask.Count(), inWays: true}, start: p.mask.Low()}, nil
	}
	if p.high == 0 {
		return extent{}, errors.New("0% is no cache at all; give 1% or more")
	}
	// goresctrl numbers the percents from 1, and a range holds both of its ends.
	start := (max(p.low, 1) - 1) * room.amount / 100
	end := p.high * room.amount / 100
	if room.inWays {
		end = (p.high-1)*room.amount/100 + 1
	}
	return extent{size: size{amount: end - start, inWays: room.inWays}, start: start}, nil
}
