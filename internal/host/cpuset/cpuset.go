// Package cpuset is a set of CPU numbers of any size.
package cpuset

import (
	"fmt"
	"math/bits"
	"os"
	"strconv"
	"strings"
)

// Limit is one past the highest CPU number that Linux can be built for.
const Limit = 8192

// Set is immutable and comparable with ==. The zero value is empty. As text it is a list like "0-3,8".
type Set struct {
	bitmap string // lowest CPU first, without trailing zero bytes
}

func fromBitmap(bitmap []byte) Set { return Set{strings.TrimRight(string(bitmap), "\x00")} }

// Of returns the set of those CPUs.
func Of(cpus ...int) Set {
	var bitmap []byte
	for _, cpu := range cpus {
		for len(bitmap) <= cpu/8 {
			bitmap = append(bitmap, 0)
		}
		bitmap[cpu/8] |= 1 << (cpu % 8)
	}
	return fromBitmap(bitmap)
}

// All is every CPU that a host could have.
func All() Set { return Set{strings.Repeat("\xff", Limit/8)} }

// Parse reads the kernel's list format. An unset nohz_full reads "(null)", which is empty.
func Parse(text string) (Set, error) {
	text = strings.TrimSpace(text)
	if text == "" || text == "(null)" {
		return Set{}, nil
	}
	var bitmap [Limit / 8]byte
	for span := range strings.SplitSeq(text, ",") {
		from, to, ranged := strings.Cut(span, "-")
		if !ranged {
			to = from
		}
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(to)
		numeric := firstErr == nil && lastErr == nil
		if !numeric || first > last || last >= Limit {
			return Set{}, fmt.Errorf("%q is not a CPU list such as 0-3,8", text)
		}
		for cpu := first; cpu <= last; cpu++ {
			bitmap[cpu/8] |= 1 << (cpu % 8)
		}
	}
	return fromBitmap(bitmap[:]), nil
}

// ReadFile parses a kernel file that holds one list. Some kernels end it with a NUL.
func ReadFile(path string) (Set, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return Set{}, err
	}
	set, err := Parse(strings.TrimRight(string(text), "\x00"))
	if err != nil {
		return Set{}, fmt.Errorf("%s: %w", path, err)
	}
	return set, nil
}

// combine takes the most bytes that the result can have, so that an operand like All costs no more than the other.
func (s Set) combine(other Set, length int, op func(a, b byte) byte) Set {
	bitmap := make([]byte, length)
	for i := range bitmap {
		bitmap[i] = op(s.byteAt(i), other.byteAt(i))
	}
	return fromBitmap(bitmap)
}

func (s Set) byteAt(i int) byte {
	if i < len(s.bitmap) {
		return s.bitmap[i]
	}
	return 0
}

// And is the intersection.
func (s Set) And(other Set) Set {
	return s.combine(other, min(len(s.bitmap), len(other.bitmap)), func(a, b byte) byte { return a & b })
}

// Or is the union.
func (s Set) Or(other Set) Set {
	return s.combine(other, max(len(s.bitmap), len(other.bitmap)), func(a, b byte) byte { return a | b })
}

// Minus is s without the CPUs of other.
func (s Set) Minus(other Set) Set {
	return s.combine(other, len(s.bitmap), func(a, b byte) byte { return a &^ b })
}

// Covers reports whether s has every CPU of other.
func (s Set) Covers(other Set) bool {
	for i := range len(other.bitmap) {
		if other.bitmap[i]&^s.byteAt(i) != 0 {
			return false
		}
	}
	return true
}

// Has reports whether the CPU is in s.
func (s Set) Has(cpu int) bool { return cpu >= 0 && s.byteAt(cpu/8)>>(cpu%8)&1 == 1 }

// Empty reports whether s has no CPU.
func (s Set) Empty() bool { return s.bitmap == "" }

// List is the CPUs in ascending order.
func (s Set) List() []int {
	var cpus []int
	for i := range len(s.bitmap) {
		for b := s.bitmap[i]; b != 0; b &= b - 1 {
			cpus = append(cpus, 8*i+bits.TrailingZeros8(b))
		}
	}
	return cpus
}

func (s Set) String() string {
	var spans []string
	for _, first := range s.List() {
		if s.Has(first - 1) {
			continue
		}
		last := first
		for s.Has(last + 1) {
			last++
		}
		span := strconv.Itoa(first)
		if last > first {
			span += "-" + strconv.Itoa(last)
		}
		spans = append(spans, span)
	}
	return strings.Join(spans, ",")
}

// MarshalText implements encoding.TextMarshaler.
func (s Set) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Set) UnmarshalText(text []byte) (err error) {
	*s, err = Parse(string(text))
	return err
}
