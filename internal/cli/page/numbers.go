package page

import (
	"fmt"
	"math"

	"github.com/cachepartd/cachepartd/internal/cli/view"
)

func percent(share float64) string { return view.Percent(&share) }

func (f figure) percent() string { return view.Interval(&f.Gain, &f.Low, &f.High) }

// portion shows a share that has no sign. It rounds nothing to 0% or 100% that is not.
func portion(share float64) string {
	switch {
	case share > 0 && share < 0.0005:
		return "under 0.1%"
	case share > 0 && share < 0.095, share > 0.995 && share < 0.9995:
		return fmt.Sprintf("%.1f%%", 100*share)
	case share >= 0.9995 && share < 1:
		return "over 99.9%"
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}

// amount shows a number of CPUs or hours, with more decimals where it is small.
func amount(value float64) string {
	switch {
	case math.Abs(value) < 0.995:
		return fmt.Sprintf("%.2f", math.Round(100*value)/100+0) // +0 drops the sign of a zero
	case math.Abs(value) < 99.95:
		return fmt.Sprintf("%.1f", value)
	}
	return fmt.Sprintf("%.0f", value)
}
