package rdtimport

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/intel/goresctrl/pkg/rdt"
)

const (
	// otherCaches is the id that stands for "all": every cache that has no entry of its own.
	otherCaches = -1

	maxCacheID = 127 // goresctrl reads none above it
)

// perCache is an allocation by cache id. It is nil where the file has none.
type perCache[T comparable] map[int]T

// parsePerCache reads entries whose keys are "all" or lists of cache ids.
func parsePerCache[Raw any, T comparable](raw map[string]Raw, parse func(Raw) (T, error)) (perCache[T], error) {
	if raw == nil {
		return nil, nil
	}
	values := perCache[T]{}
	for _, key := range slices.Sorted(maps.Keys(raw)) {
		ids, ok := parseCacheIDs(key)
		if !ok {
			return nil, fmt.Errorf("%s names no caches; give all, or ids up to %d such as 0,2,8-11, and check the indentation", quoted(key), maxCacheID)
		}
		value, err := parse(raw[key])
		if err != nil {
			return nil, err
		}
		for _, id := range ids {
			if earlier, named := values[id]; named && earlier != value {
				return nil, fmt.Errorf("cache %d has two values, of which goresctrl takes either; name it once", id)
			}
			values[id] = value
		}
	}
	return values, nil
}

func parseCacheIDs(key string) ([]int, bool) {
	if key == rdt.CacheIdAll {
		return []int{otherCaches}, true
	}
	return parseNumbers(key, maxCacheID)
}

// parseNumbers reads a list such as 0,2,8-11. As in goresctrl, a range must rise.
func parseNumbers(list string, most int) (numbers []int, ok bool) {
	present := make([]bool, most+1)
	for item := range strings.SplitSeq(list, ",") {
		low, high, ranged, ok := parseRange(item, most)
		if !ok || ranged && low == high {
			return nil, false
		}
		for number := low; number <= high; number++ {
			present[number] = true
		}
	}
	for number, has := range present {
		if has {
			numbers = append(numbers, number)
		}
	}
	return numbers, true
}

// parseRange reads "3" or "3-5".
func parseRange(text string, most int) (low, high int, ranged, ok bool) {
	first, last, ranged := strings.Cut(text, "-")
	if !ranged {
		last = first
	}
	from, fromErr := strconv.ParseUint(first, 10, 16)
	to, toErr := strconv.ParseUint(last, 10, 16)
	ok = fromErr == nil && toErr == nil && from <= to && int(to) <= most
	return int(from), int(to), ranged, ok
}

// on is the value for one cache. Where the file says nothing of it, that is the given one.
func (p perCache[T]) on(id int, omitted T) T {
	if value, named := p[id]; named {
		return value
	}
	if value, named := p[otherCaches]; named {
		return value
	}
	return omitted
}

// cacheIDs lists otherCaches and every cache that is named, and chooses the one that the rules follow.
// That is otherCaches, unless an allocation names caches and has no "all": then its author meant those.
func cacheIDs[T comparable](allocations []perCache[T]) (ids []int, followed int) {
	named := map[int]bool{otherCaches: true}
	var meant []int
	for _, allocation := range allocations {
		_, coversAll := allocation[otherCaches]
		for id := range allocation {
			named[id] = true
			if !coversAll {
				meant = append(meant, id)
			}
		}
	}
	ids = slices.Sorted(maps.Keys(named))
	if len(meant) == 0 {
		return ids, otherCaches
	}
	return ids, slices.Min(meant)
}
