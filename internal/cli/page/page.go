// Package page writes a history as one HTML page, with no script and no need of a network.
package page

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/curvesvg"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
)

//go:embed page.html
var layout string

// These keep the page of a busy month small enough to mail.
const mostCards, mostEvents = 300, 200

// colours is how many the style sheet has for workloads. The quieter workloads share one more.
const colours = 8

// card is one workload.
type card struct {
	Name, Cgroup string
	Colour       int
	Grant, Gain  string
	Source       string
	Curve        template.HTML
}

type event struct{ Time, Kind, Text string }

// Write takes a history with at least one sample.
func Write(out io.Writer, a history.Answer) error {
	line := newTimeline(a)
	byPlacement, byMasks := a.Means()
	axis := curvesvg.Occupancy
	if byMasks {
		axis = curvesvg.Ways
	}
	cards := make([]card, min(len(a.Workloads), mostCards))
	for i := range cards {
		var err error
		if cards[i], err = cardOf(a.Workloads[i], min(i, colours), axis); err != nil {
			return err
		}
	}
	var events []event
	for _, e := range slices.Backward(a.Events[max(len(a.Events)-mostEvents, 0):]) {
		events = append(events, event{e.Time.Local().Format(view.TimeLayout), e.Kind, view.EventText(e)})
	}
	page := template.New("").Funcs(template.FuncMap{"text": printable.Text, "px": func(x float64) string { return fmt.Sprintf("%.1f", x) }})
	const date = "2006-01-02 15:04 MST"
	return template.Must(page.Parse(layout)).Execute(out, map[string]any{
		"From": line.from.Local().Format(date), "To": line.to.Local().Format(date), "Caveat": view.Caveat(a.Host), "Notes": a.Notes, "Baseline": a.Baseline(),
		"Verdict": verdictOf(a, line), "Gain": gainChartOf(a, line), "Maps": cacheMapsOf(a, line), "Times": line.ticks(), "Width": plotWidth,
		"ByMasks": byMasks, "ByPlacement": byPlacement, "Pins": pinMapsOf(a, line),
		"Cards": cards, "MoreCards": len(a.Workloads) - len(cards), "Events": events, "MoreEvents": len(a.Events) - len(events),
	})
}

// cardOf shows the last ways or pin that the workload had, and its last measured gain.
func cardOf(w history.Workload, colour int, axis curvesvg.Axis) (c card, err error) {
	c = card{Name: w.Name, Colour: colour, Grant: "It had no ways of its own.", Gain: "No gain was measured."}
	if axis == curvesvg.Occupancy {
		c.Grant = "It had no pin."
	}
	if w.Cgroup != nil {
		c.Cgroup = *w.Cgroup
	}
	granted := 0
	for _, p := range w.Samples {
		if p.Ways != nil {
			verb := "It was proposed"
			if granted = 0; p.Host.InForce() {
				verb, granted = "It last had", *p.Ways
			}
			c.Grant = fmt.Sprintf("%s %s, for %.1f CPUs.", verb, view.Count(*p.Ways, "way"), p.CPUs)
		}
		if p.Pinned && len(p.PlacedOn) > 0 {
			c.Grant, granted = pinOf(p), 0
		}
		if p.Measured != nil {
			c.Gain = "Measured: " + view.Interval(p.Measured, p.Low, p.High)
		}
	}
	if w.Curve != nil && len(w.Curve.IPC) > 0 {
		c.Source = w.Curve.Source
		c.Curve, err = curvesvg.Inline(*w.Curve, granted, axis)
	}
	return c, err
}

func pinOf(p history.Point) string {
	verb := "It was proposed"
	if p.Host.InForce() {
		verb = "It last had"
	}
	var domains []string
	for _, id := range p.PlacedOn {
		domains = append(domains, "domain "+strconv.Itoa(id))
	}
	return fmt.Sprintf("%s a pin to %s, for %.1f CPUs.", verb, strings.Join(domains, " and "), p.CPUs)
}
