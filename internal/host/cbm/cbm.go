// Package cbm is the capacity bitmask: a set of cache ways, one bit each.
package cbm

import (
	"fmt"
	"math/bits"
	"strconv"
	"strings"
)

// MaxWays is the widest cache that a Mask can describe.
const MaxWays = 64

// Mask is a set of ways. As text it is hexadecimal, as in "0x7e0".
type Mask uint64

// Run returns the mask of count ways, starting at way low.
func Run(low, count int) Mask {
	if count <= 0 {
		return 0
	}
	return ^Mask(0) >> (MaxWays - count) << low
}

// Parse reads a hexadecimal mask, with or without "0x".
func Parse(text string) (Mask, error) {
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	value, err := strconv.ParseUint(digits, 16, MaxWays)
	if err != nil {
		return 0, fmt.Errorf("%q is not a hexadecimal mask such as 0x7e0", text)
	}
	return Mask(value), nil
}

// Count is the number of ways in m.
func (m Mask) Count() int { return bits.OnesCount64(uint64(m)) }

// Low is the lowest way in m, which must not be empty.
func (m Mask) Low() int { return bits.TrailingZeros64(uint64(m)) }

// End is one past the highest way in m.
func (m Mask) End() int { return bits.Len64(uint64(m)) }

// Has reports whether m holds the way.
func (m Mask) Has(way int) bool { return m>>way&1 == 1 }

// Straddles reports whether m holds both the way and the one below it, so that a boundary there would cut a run.
func (m Mask) Straddles(way int) bool { return way > 0 && m.Has(way-1) && m.Has(way) }

// Contiguous reports whether m is one unbroken, nonempty run of ways.
func (m Mask) Contiguous() bool { return m != 0 && m.End()-m.Low() == m.Count() }

// Runs splits m into its unbroken runs, lowest first.
func (m Mask) Runs() []Mask {
	var runs []Mask
	for m != 0 {
		lowestBit := m & -m
		run := m &^ (m + lowestBit) // The carry clears the lowest run, and no other.
		runs = append(runs, run)
		m &^= run
	}
	return runs
}

// LongestRun is the longest of m's runs, the lowest among equals.
func (m Mask) LongestRun() Mask {
	var longest Mask
	for _, run := range m.Runs() {
		if run.Count() > longest.Count() {
			longest = run
		}
	}
	return longest
}

func (m Mask) String() string { return fmt.Sprintf("%#x", uint64(m)) }

// MarshalText implements encoding.TextMarshaler.
func (m Mask) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *Mask) UnmarshalText(text []byte) (err error) {
	*m, err = Parse(string(text))
	return err
}
