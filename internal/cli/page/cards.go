package page

import (
	"fmt"
	"html/template"

	"github.com/cachepartd/cachepartd/internal/cli/curvesvg"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// card is a workload that had much at stake. So it always has a measured or a predicted gain.
type card struct {
	Name, Cgroup string
	Colour       int
	Held, Gain   string
	Source       string
	Curve        template.HTML
}

// row is any other workload.
type row struct{ Name, Ran, Demand, Held, Predicted, Measured string }

// cardCount is how many of the first workloads get a card.
func cardCount(all []workload) (count int) {
	const (
		most       = 4    // one row
		leastShare = 0.05 // of the greatest stake
		leastGain  = 0.01 // of the workload's own CPU time
	)
	for _, w := range all[:min(len(all), most)] {
		if w.stake <= leastGain*w.cpuSeconds || w.stake < leastShare*all[0].stake {
			break
		}
		count++
	}
	return count
}

func cardOf(w workload, axis curvesvg.Axis) (c card, err error) {
	c = card{Name: w.Name, Colour: w.colour}
	if w.Cgroup != nil {
		c.Cgroup = *w.Cgroup
	}
	granted, ran := 0, view.Duration(w.ran)
	switch h, ok := w.usualHolding(); {
	case !ok:
		c.Held = fmt.Sprintf("No plan gave it ways or a pin. It ran for %s", ran)
	case h.proposed:
		c.Held = fmt.Sprintf("The plans proposed %v for it, and were not applied. It ran for %s", h, ran)
	default:
		granted = h.ways
		c.Held = fmt.Sprintf("It held %v for %s of the %s that it ran", h, portion(w.held[h].Seconds()/w.ran.Seconds()), ran)
		if w.held[h] < w.ran/2 && len(w.held) > 1 {
			c.Held = "Its share varied. " + c.Held
		}
	}
	c.Held += ", with a demand of " + w.demand() + "."
	if w.measured.known() {
		c.Gain = "Measured: " + w.measured.value().percent()
	} else if w.predicted.known() {
		c.Gain = "Predicted, not measured: " + percent(w.predicted.value().Gain)
	}
	if w.Curve != nil && len(w.Curve.IPC) > 0 {
		c.Source = w.Curve.Source
		c.Curve, err = curvesvg.Inline(*w.Curve, granted, axis)
	}
	return c, err
}

func rowOf(w workload) row {
	r := row{Name: w.title, Ran: view.Duration(w.ran), Demand: w.demand(), Held: "-", Predicted: "-", Measured: "-"}
	if h, ok := w.usualHolding(); ok && !h.proposed {
		r.Held = h.String()
	}
	if w.predicted.known() {
		r.Predicted = percent(w.predicted.value().Gain)
	}
	if w.measured.known() {
		r.Measured = percent(w.measured.value().Gain)
	}
	return r
}
