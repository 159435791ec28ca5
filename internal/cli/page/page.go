// Package page writes a history as one HTML page, with no script and no need of a network.
package page

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/cli/curvesvg"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
)

//go:embed page.html
var layout string

// mostRows keeps the page of a busy month small enough to mail.
const mostRows = 300

// content is what the layout shows, from the top down.
type content struct {
	Host, Hardware, Period string
	Caveat                 string
	Notes                  []string
	Verdict                verdict
	Gains, Prospects       []item
	Losses, Costs          []item
	Measured               bool // some plan was compared with the baseline
	Samples                int

	Baseline, Measure string
	Gain              *gainChart
	Strip             strip

	Cards    []card
	Axis     curvesvg.Axis
	Rows     []row
	Planned  bool // a plan has touched one of the rows
	RowCount int  // some may be left out

	Maps, Pins folded
	Decisions  decisions
}

// Write takes a history with at least one sample.
func Write(out io.Writer, a history.Answer) error {
	s := summaryOf(a)
	c := content{
		Host: s.hostName(), Hardware: hardwareOf(a.Machine), Period: periodOf(s.line.span), Caveat: view.Caveat(a.Host), Notes: a.Notes,
		Verdict: s.verdict(), Gains: s.gains(), Prospects: s.prospects(), Losses: s.losses(), Costs: costsOf(a.Host),
		Measured: s.won.measured, Samples: len(a.Host),
		Baseline: a.Baseline(), Measure: s.measure(), Gain: gainChartOf(s.line), Strip: stripOf(s.line),
		Axis: curvesvg.Occupancy, Maps: s.fold(s.cacheMaps()), Pins: s.fold(s.pinMaps()), Decisions: decisionsOf(a.Events),
	}
	if _, byMasks := a.Means(); byMasks {
		c.Axis = curvesvg.Ways
	}
	if err := c.addWorkloads(s.workloads); err != nil {
		return err
	}
	page := template.New("").Funcs(template.FuncMap{
		"text": printable.Text, "count": view.Count, "times": func() []tick { return s.line.ticks(time.Local) },
		"px": func(x float64) string { return fmt.Sprintf("%.2f", x) },
	})
	return template.Must(page.Parse(layout)).Execute(out, c)
}

func (c *content) addWorkloads(all []workload) error {
	cards := cardCount(all)
	for _, w := range all[:cards] {
		next, err := cardOf(w, c.Axis)
		if err != nil {
			return err
		}
		c.Cards = append(c.Cards, next)
	}
	c.RowCount = len(all) - cards
	for _, w := range all[cards:][:min(c.RowCount, mostRows)] {
		c.Rows = append(c.Rows, rowOf(w))
		c.Planned = c.Planned || len(w.held) > 0 || w.predicted.known() || w.measured.known()
	}
	return nil
}

// hostName is "" where the history has none.
func (s summary) hostName() string {
	switch {
	case s.Machine != nil && s.Machine.Name != "":
		return s.Machine.Name
	case s.simulated():
		return "A simulated host"
	}
	return ""
}

func hardwareOf(m *history.Machine) string {
	if m == nil {
		return ""
	}
	var parts []string
	if m.CPUModel != "" {
		parts = append(parts, m.CPUModel)
	}
	if m.CPUs > 0 {
		parts = append(parts, view.Count(m.CPUs, "CPU"), view.Count(m.L3s, "L3 cache"))
	}
	if m.L3Bytes > 0 {
		parts = append(parts, fmt.Sprintf("%.0f MiB of L3", float64(m.L3Bytes)/(1<<20)))
	}
	return strings.Join(parts, " · ")
}

func periodOf(s span) string {
	const date = "Mon 2006-01-02 15:04"
	from, to := s.from.Local(), s.to.Local()
	end := to.Format(date + " MST")
	if from.Format(time.DateOnly) == to.Format(time.DateOnly) {
		end = to.Format("15:04 MST")
	}
	return fmt.Sprintf("%s to %s (%s)", from.Format(date), end, view.Duration(s.length()))
}
