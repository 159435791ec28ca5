package page

import (
	"fmt"
	"math"
	"strings"
)

const gainHeight = 130

// gainChart holds SVG paths. They have gaps where nothing is known.
type gainChart struct {
	Height                                int
	Zero                                  float64
	Ticks                                 []tick
	Band, Measured, Unweighted, Predicted string
}

// level is what a chart shows for one stretch. What is not known is nil.
type level struct {
	span
	measured, low, high, unweighted, predicted *float64
}

func levelOf(s stretch) level {
	l := level{span: s.span}
	if !s.current {
		return l
	}
	if s.condition == inForce || s.condition == proposed {
		l.predicted = s.sample.Predicted
	}
	if r, known := rateOf(*s.sample); known && r.objective.Gain != 0 {
		l.measured, l.low, l.high = &r.objective.Gain, &r.objective.Low, &r.objective.High
		if r.weighted {
			l.unweighted = &r.unweighted.Gain
		}
	}
	return l
}

// gainChartOf is nil where there is nothing to draw.
func gainChartOf(line timeline) *gainChart {
	var levels []level
	bottom, top := 0.0, 0.01 // so that noise is not blown up to fill the chart
	for _, s := range line.stretches {
		l := levelOf(s)
		levels = append(levels, l)
		for _, value := range []*float64{l.predicted, l.measured, l.unweighted} { // The bounds of a few pairs can be wild.
			if value != nil {
				bottom, top = min(bottom, *value), max(top, 1.05**value)
			}
		}
	}
	step := roundStep(top - bottom)
	first, last := math.Floor(bottom/step), math.Ceil(top/step)
	y := func(value float64) float64 { return gainHeight * min(max((last-value/step)/(last-first), 0), 1) }
	chart := gainChart{
		Height: gainHeight, Zero: y(0), Band: band(line, levels, y),
		Measured:   steps(line, levels, y, func(l level) *float64 { return l.measured }),
		Unweighted: steps(line, levels, y, func(l level) *float64 { return l.unweighted }),
		Predicted:  steps(line, levels, y, func(l level) *float64 { return l.predicted }),
	}
	if chart.Measured+chart.Predicted == "" {
		return nil
	}
	for i := first; i <= last; i++ {
		chart.Ticks = append(chart.Ticks, tick{At: y(i * step), Label: strings.Replace(percent(i*step), ".0%", "%", 1)})
	}
	return &chart
}

func steps(line timeline, levels []level, y func(float64) float64, valueOf func(level) *float64) string {
	var path strings.Builder
	for i, l := range levels {
		switch value := valueOf(l); {
		case value == nil:
		case i > 0 && valueOf(levels[i-1]) != nil:
			fmt.Fprintf(&path, "V%.1fH%.2f", y(*value), line.x(l.to))
		default:
			fmt.Fprintf(&path, "M%.2f %.1fH%.2f", line.x(l.from), y(*value), line.x(l.to))
		}
	}
	return path.String()
}

func band(line timeline, levels []level, y func(float64) float64) string {
	var path strings.Builder
	for _, l := range levels {
		if l.measured != nil {
			fmt.Fprintf(&path, "M%.2f %.1fH%.2fV%.1fH%.2fZ", line.x(l.from), y(*l.high), line.x(l.to), y(*l.low), line.x(l.from))
		}
	}
	return path.String()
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
