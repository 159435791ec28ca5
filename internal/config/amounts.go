package config

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// CacheSize is a part of one L3 cache. At most one field is set, and the zero value is none.
type CacheSize struct {
	Ways  int
	Bytes float64
	Share float64 // of all of the cache's ways
}

// InWays is the size on a cache of that shape, before rounding. It is false where the size of a way is needed, and unknown.
func (s CacheSize) InWays(ways int, wayBytes float64) (float64, bool) {
	if s.Bytes > 0 {
		return s.Bytes / wayBytes, wayBytes > 0
	}
	return float64(s.Ways) + s.Share*float64(ways), true
}

// exceeds is false for sizes in different units, which only a host can compare.
func (s CacheSize) exceeds(other CacheSize) bool {
	switch {
	case other.Ways > 0:
		return s.Ways > other.Ways
	case other.Bytes > 0:
		return s.Bytes > other.Bytes
	case other.Share > 0:
		return s.Share > other.Share
	}
	return false
}

// String is a form that ParseCacheSize reads.
func (s CacheSize) String() string {
	switch {
	case s.Bytes > 0:
		return decimal(s.Bytes/(1<<20)) + "MiB"
	case s.Share > 0:
		return decimal(100*s.Share) + "%"
	case s.Ways == 1:
		return "1 way"
	}
	return fmt.Sprintf("%d ways", s.Ways)
}

// ParseCacheSize reads "6 ways", "8MiB" or "30%". Its errors follow the name of a key.
func ParseCacheSize(text string) (CacheSize, error) {
	const largest = 1 << 36 // bytes; far beyond any L3
	number, unit, ok := splitAmount(text)
	// Cache sizes are binary whatever the spelling: a CPU that is sold with 32 MB has 32 MiB.
	bytes := number * byteUnit(unit, 1024)
	switch {
	case !ok:
	case unit == "%" && number <= 100:
		return CacheSize{Share: number / 100}, nil
	case (unit == "way" || unit == "ways") && number == math.Trunc(number) && number <= cbm.MaxWays:
		return CacheSize{Ways: int(number)}, nil
	case bytes > 0 && bytes <= largest:
		return CacheSize{Bytes: bytes}, nil
	}
	return CacheSize{}, fmt.Errorf("is %.64q; give ways, bytes or a share of one L3 cache, such as 6 ways, 8MiB or 30%%", text)
}

// Bandwidth is a limit on the memory traffic through one L3 cache. At most one field is set, and the zero value is none.
type Bandwidth struct {
	BytesPerSecond float64
	Share          float64 // of what a core can draw
}

// String is a form that ParseBandwidth reads.
func (b Bandwidth) String() string {
	const mebibyte = 1 << 20
	switch {
	case b.Share > 0:
		return decimal(100*b.Share) + "%"
	case math.Mod(b.BytesPerSecond, 1e6) != 0 && math.Mod(b.BytesPerSecond, mebibyte) == 0:
		return decimal(b.BytesPerSecond/mebibyte) + "MiB/s"
	case b.BytesPerSecond >= 1e9:
		return decimal(b.BytesPerSecond/1e9) + "GB/s"
	}
	return decimal(b.BytesPerSecond/1e6) + "MB/s"
}

// ParseBandwidth reads "30%" or "2GB/s". Its errors follow the name of a key.
func ParseBandwidth(text string) (Bandwidth, error) {
	const least, most = 1e6, 1e13 // bytes per second; resctrl has no finer unit, and no socket moves more
	number, unit, ok := splitAmount(text)
	unit, perSecond := strings.CutSuffix(unit, "/s")
	if strings.HasSuffix(text, "Bps") { // This is resctrl's spelling. With a small b it would be bits.
		unit, perSecond = strings.CutSuffix(unit, "ps")
	}
	rate := number * byteUnit(unit, 1000)
	switch {
	case !ok:
	case unit == "%" && !perSecond && number <= 100:
		return Bandwidth{Share: number / 100}, nil
	case perSecond && rate >= least && rate <= most:
		return Bandwidth{BytesPerSecond: rate}, nil
	}
	return Bandwidth{}, fmt.Errorf("is %.64q; give a share or a rate from 1MB/s up, such as 30%% or 2GB/s", text)
}

// splitAmount is false unless the text is a number above 0 and a unit, which it puts in lower case.
// Typeset text has a non-breaking space between the two, so any kind of space will do.
func splitAmount(text string) (number float64, unit string, ok bool) {
	parts := regexp.MustCompile(`^(\d+\.?\d*|\.\d+)[\s\p{Zs}]*(\S+)$`).FindStringSubmatch(text)
	if parts == nil {
		return 0, "", false
	}
	number, err := strconv.ParseFloat(parts[1], 64)
	return number, strings.ToLower(parts[2]), err == nil && number > 0
}

// byteUnit is the bytes in a unit such as "mb", "mib" or "mi", or 0. Without the i, its prefix is a power of that base.
func byteUnit(unit string, base float64) float64 {
	prefix, binary := strings.CutSuffix(strings.TrimSuffix(unit, "b"), "i")
	if binary {
		base = 1024
	}
	power, known := map[string]float64{"k": 1, "m": 2, "g": 3, "t": 4}[prefix]
	if !known {
		return 0
	}
	return math.Pow(base, power)
}

// decimal hides the error of floating point, and has no exponent.
func decimal(value float64) string {
	const places = 1e4
	return strconv.FormatFloat(math.Round(value*places)/places, 'f', -1, 64)
}
