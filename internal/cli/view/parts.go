package view

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

const (
	sparkColumns = 8
	unknown      = "-"
)

// Ways shows each way, the highest first as in a mask: the letter of the first class that has it, '.' if unpartitioned, 'x' if
// not ours. A way takes 1 to 3 of the columns. The picture is empty where the ways are unknown or never divided.
func Ways(s status.Status, d status.Domain, columns int) string {
	if s.Ways == nil || d.Usable == nil || !HasMasks(s) {
		return ""
	}
	var picture strings.Builder
	for way := *s.Ways - 1; way >= 0; way-- {
		mark := 'x'
		if i := slices.IndexFunc(d.Classes, func(c status.Class) bool { return c.Mask.Has(way) }); i >= 0 {
			mark = Letter(d.Classes[i].Class)
		} else if d.Usable.Has(way) {
			mark = '.'
		}
		picture.WriteString(strings.Repeat(string(mark), min(max(columns / *s.Ways, 1), 3)))
	}
	return picture.String()
}

// Classes is a line for each class of the domain, with the workloads that run in it there.
func Classes(s status.Status, d status.Domain) (lines string) {
	for _, c := range d.Classes {
		text := Count(c.Mask.Count(), "way")
		switch {
		case c.Owner != nil && c.Reserved:
			text += " reserved by " + *c.Owner
		case c.Owner != nil:
			text += " for " + *c.Owner
		}
		if c.OccupancyBytes != nil {
			text += fmt.Sprintf(", occupancy %.1f MiB", float64(*c.OccupancyBytes)/(1<<20))
		}
		if c.BytesPerSecond != nil {
			text += fmt.Sprintf(", bandwidth %.0f MB/s", *c.BytesPerSecond/1e6)
		}
		if c.Throttle != nil && c.ThrottleUnit != nil {
			text += fmt.Sprintf(", throttled to %d (%s)", *c.Throttle, *c.ThrottleUnit)
		}
		var names []string
		for _, w := range ByDemand(s.Workloads) {
			if _, runs := w.In(d.ID); runs && w.Class != nil && *w.Class == c.Class {
				names = append(names, w.Name)
			}
		}
		if len(names) > 0 {
			text += ": " + Some(names)
		}
		lines += printable.Wrap(fmt.Sprintf("  %c %-8s ", Letter(c.Class), c.Mask), text)
	}
	return lines
}

// Residents names the workloads that run in the domain or are planned to, the busiest first.
func Residents(s status.Status, d status.Domain) (pinned, unpinned []string) {
	for _, w := range ByDemand(s.Workloads) {
		_, runs := w.In(d.ID)
		switch {
		case runs && w.Pinned:
			pinned = append(pinned, w.Name)
		case runs:
			unpinned = append(unpinned, w.Name)
		}
	}
	return pinned, unpinned
}

// Letter names a class.
func Letter(class int) rune {
	const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvw"
	return rune(letters[max(class, 0)%len(letters)])
}

// sparkline has one scale for all curves, from half of the top IPC to all of it, so that a flat curve looks flat.
func sparkline(ipc []float64) string {
	bars := []rune("▁▂▃▄▅▆▇█")
	var line []rune
	width := min(len(ipc), sparkColumns)
	for i := range width {
		share := ipc[i*(len(ipc)-1)/max(width-1, 1)] / slices.Max(ipc)
		line = append(line, bars[min(max(int(math.Round((2*share-1)*7)), 0), 7)])
	}
	return string(line)
}

// Number is "-" for a value that is not known.
func Number[T int | float64](format string, value *T) string {
	if value == nil {
		return unknown
	}
	return fmt.Sprintf(format, *value)
}

// Percent shows a share with its sign.
func Percent(share *float64) string {
	if share == nil {
		return unknown
	}
	return fmt.Sprintf("%+.1f%%", math.Round(1000**share)/10+0) // +0 drops the sign of a zero
}

// portion shows a share that has no sign.
func portion(share *float64) string {
	if share == nil {
		return unknown
	}
	return fmt.Sprintf("%.0f%%", math.Round(100**share)+0)
}

// CPUs shows a number of them in five columns.
func CPUs(count float64) string { return tenths(count) }

// CPURange shows a gain in CPUs, with its bounds where they are known.
func CPURange(gain float64, low, high *float64) string {
	if low == nil || high == nil {
		return CPUs(gain) + " CPUs"
	}
	return fmt.Sprintf("%s CPUs (%s to %s)", CPUs(gain), CPUs(*low), CPUs(*high))
}

// tenths drops its decimal where that would take more than five columns.
func tenths(value float64) string {
	text := fmt.Sprintf("%.1f", math.Round(10*value)/10+0)
	if len(text) <= 5 {
		return text
	}
	return fmt.Sprintf("%.0f", value)
}

func countOrUnknown(count int) string {
	if count == 0 {
		return unknown
	}
	return fmt.Sprint(count)
}

// Interval shows a gain, with its bounds where they are known.
func Interval(gain, low, high *float64) string {
	if low == nil || high == nil {
		return Percent(gain)
	}
	return fmt.Sprintf("%s (%s to %s)", Percent(gain), Percent(low), Percent(high))
}

// Some lists a few names, and counts the rest.
func Some(names []string) string {
	const most = 6
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// Count puts a noun behind its number.
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
