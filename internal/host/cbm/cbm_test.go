package cbm

import (
	"slices"
	"testing"
)

func TestRuns(t *testing.T) {
	for mask, want := range map[Mask][]Mask{
		0:         nil,
		0x7ff:     {0x7ff},
		0xc0001:   {0x1, 0xc0000},
		^Mask(0):  {^Mask(0)},
		1<<63 | 6: {6, 1 << 63},
	} {
		if got := mask.Runs(); !slices.Equal(got, want) {
			t.Errorf("%v has runs %v, want %v", mask, got, want)
		}
		if got := mask.Contiguous(); got != (len(want) == 1) {
			t.Errorf("%v contiguous: %v", mask, got)
		}
	}
	if got := Mask(0x7b3).LongestRun(); got != Run(7, 4) {
		t.Errorf("longest run is %v", got)
	}
}

func TestParse(t *testing.T) {
	for _, text := range []string{"7e0", "0x7E0", " 007e0\n"} {
		if got, err := Parse(text); err != nil || got.String() != "0x7e0" {
			t.Errorf("Parse(%q) = %v, %v", text, got, err)
		}
	}
	if _, err := Parse("uninitialized"); err == nil {
		t.Error("a word passed as a mask")
	}
}
