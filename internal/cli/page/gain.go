package page

import (
	"fmt"
	"math"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
)

const gainHeight = 130

// gainChart holds SVG paths. They have gaps where nothing is known.
type gainChart struct {
	Height                    int
	Zero                      float64
	Ticks                     []tick
	Band, Measured, Predicted string
}

func gainChartOf(a history.Answer, line timeline) gainChart {
	bottom, top := 0.0, 0.01 // so that noise is not blown up to fill the chart
	for _, p := range a.Host {
		for _, value := range []*float64{p.Predicted, p.Measured, p.Low, p.High} {
			if value != nil {
				bottom, top = min(bottom, max(*value, -1)), max(top, min(*value, 4)) // the bounds of a few pairs can be wild
			}
		}
	}
	step := roundStep(top - bottom)
	first, last := math.Floor(bottom/step), math.Ceil(top/step)
	y := func(value float64) float64 { return gainHeight * min(max((last-value/step)/(last-first), 0), 1) }
	chart := gainChart{Height: gainHeight, Zero: y(0)}
	for i := first; i <= last; i++ {
		chart.Ticks = append(chart.Ticks, tick{y(i * step), view.Percent(new(i * step))})
	}
	var band, measured, predicted strings.Builder
	for i, p := range a.Host {
		left, right := line.x(line.spans[i].from), line.x(line.spans[i].to)
		joined := i > 0 && line.spans[i-1].to.Equal(line.spans[i].from)
		level := func(path *strings.Builder, value, before *float64) {
			if value != nil && joined && before != nil {
				fmt.Fprintf(path, "V%.1fH%.1f", y(*value), right)
			} else if value != nil {
				fmt.Fprintf(path, "M%.1f %.1fH%.1f", left, y(*value), right)
			}
		}
		before := a.Host[max(i-1, 0)]
		level(&predicted, p.Predicted, before.Predicted)
		if level(&measured, p.Measured, before.Measured); known(p.Outcome) {
			fmt.Fprintf(&band, "M%.1f %.1fH%.1fV%.1fH%.1fZ", left, y(*p.High), right, y(*p.Low), left)
		}
	}
	chart.Band, chart.Measured, chart.Predicted = band.String(), measured.String(), predicted.String()
	return chart
}

// roundStep is 1, 2 or 5 times a power of ten, and divides the range into at most five parts.
func roundStep(extent float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(extent/5)))
	for _, factor := range []float64{1, 2, 5} {
		if 5*factor*power >= extent {
			return factor * power
		}
	}
	return 10 * power
}
