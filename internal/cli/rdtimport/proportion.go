package rdtimport

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/intel/goresctrl/pkg/rdt"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// proportion is a part of a cache or of a partition: a mask, or else the percents from low to high.
type proportion struct {
	mask      cbm.Mask
	low, high int
	ranged    bool
}

// cacheSpec is what is asked of one cache.
type cacheSpec struct {
	unified proportion
	cdp     bool // code or data differ from unified
}

func wholeCache() cacheSpec { return cacheSpec{unified: proportion{high: 100}} }

func parseCacheSpec(raw rdt.CacheIdCatConfig) (cacheSpec, error) {
	if raw.Unified == "" {
		return cacheSpec{}, errors.New(`there is no unified value; give one, such as "50%"`)
	}
	unified, err := parseProportion(raw.Unified)
	if err != nil {
		return cacheSpec{}, err
	}
	if (raw.Code == "") != (raw.Data == "") {
		return cacheSpec{}, errors.New("there is only one of code and data; give both or neither")
	}
	if raw.Code == "" {
		return cacheSpec{unified: unified}, nil
	}
	code, err := parseProportion(raw.Code)
	if err != nil {
		return cacheSpec{}, err
	}
	data, err := parseProportion(raw.Data)
	if err != nil {
		return cacheSpec{}, err
	}
	return cacheSpec{unified: unified, cdp: code != unified || data != unified}, nil
}

func parseProportion(raw rdt.CacheProportion) (proportion, error) {
	text := string(raw)
	if percents, relative := strings.CutSuffix(text, "%"); relative {
		low, high, ranged, ok := parseRange(percents, 100)
		if !ok {
			return proportion{}, fmt.Errorf(`%s is no percentage; give whole numbers up to 100 without spaces, such as "60%%" or "21-60%%"`, quoted(text))
		}
		if !ranged {
			low = 0
		}
		return proportion{low: low, high: high, ranged: ranged}, nil
	}
	mask, ok := parseMask(text)
	if !ok {
		return proportion{}, fmt.Errorf(`%s is no part of a cache; give a percentage, a mask or bit numbers, such as "60%%", "0xf0" or "4-7"`, quoted(text))
	}
	if !mask.Contiguous() {
		return proportion{}, fmt.Errorf(`%s is not one unbroken run of ways; give a mask such as "0xf0"`, quoted(text))
	}
	return proportion{mask: mask}, nil
}

// parseMask reads "0xf0", or bit numbers such as "4-7".
func parseMask(text string) (mask cbm.Mask, ok bool) {
	if digits, hexadecimal := strings.CutPrefix(text, "0x"); hexadecimal {
		value, err := strconv.ParseUint(digits, 16, cbm.MaxWays)
		return cbm.Mask(value), err == nil
	}
	ways, ok := parseNumbers(text, cbm.MaxWays-1)
	for _, way := range ways {
		mask |= cbm.Run(way, 1)
	}
	return mask, ok
}

func (p proportion) isMask() bool { return p.mask != 0 }
