// Package curvesvg draws workloads' curves as one SVG, with a small panel for each.
package curvesvg

import (
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

const (
	perRow                  = 4
	panelWidth, panelHeight = 250, 185
	plotWidth, plotHeight   = 190, 110
	legendHeight            = 30
	titleColumns            = 24 // as many as fit beside the source
)

const templates = `{{define "picture"}}<svg xmlns="http://www.w3.org/2000/svg" width="{{.Width}}" height="{{.Height}}" font-family="sans-serif" font-size="11">
<rect width="100%" height="100%" fill="white"/>
<text x="10" y="18">{{.Legend}}</text>
{{range .Panels}}<g transform="translate({{.X}} {{.Y}})">
<text y="-10"><tspan font-weight="bold">{{.Title}}</tspan> {{.Source}}</text>
{{template "plot" .Plot}}</g>
{{end}}</svg>
{{end}}
{{define "inline"}}<svg viewBox="-36 -10 250 152" role="img" aria-label="IPC by {{.Axis}}">{{template "plot" .}}</svg>{{end}}
{{define "plot"}}{{if .Granted}}<rect class="granted" width="{{printf "%.1f" .GrantedWidth}}" height="{{.Height}}" fill="#1b9e77" fill-opacity="0.15"/>
<text x="4" y="{{.Height}}" dy="-4" fill="#11634b">granted: {{.Granted}}</text>{{end}}
<path d="M0 0V{{.Height}}H{{.Width}}" fill="none" stroke="gray"/>
<g text-anchor="end"><text x="-4" y="4">{{printf "%.2f" .Top}}</text><text x="-4" y="{{.Height}}" dy="4">0</text></g>
<g text-anchor="middle" transform="translate(0 {{.Height}})">
{{range .Ticks}}<path class="tick" d="M{{printf "%.1f" .X}} 0v4" stroke="gray"/>{{if .Label}}<text x="{{printf "%.1f" .X}}" y="15">{{.Label}}</text>{{end}}{{end}}
<text x="{{.Middle}}" y="28">{{.Axis}}</text></g>
<polyline points="{{range .Line}}{{printf "%.1f,%.1f " .X .Y}}{{end}}" fill="none" stroke="#0b62a4" stroke-width="2"/>
{{range .Dots}}<circle cx="{{printf "%.1f" .X}}" cy="{{printf "%.1f" .Y}}" r="3" fill="#d95f02"/>{{end}}
{{end}}`

// Axis says what a curve's IPC is drawn over.
type Axis string

// A workload has no ways on a host that is managed by placement, so its curve is drawn over its occupancy there.
const (
	Ways      Axis = "ways"
	Occupancy Axis = "occupancy, % of an L3"
)

func (a Axis) legend() string {
	if a == Occupancy {
		return "IPC by occupancy, which is estimated. Dots are the points that the line is fitted to."
	}
	return "IPC by cache ways. Dots are the points that the line is fitted to. Green marks the ways granted."
}

// ticks are for a cache of that many ways.
func (a Axis) ticks(ways int) []tick {
	if a == Ways {
		return wayTicks(ways)
	}
	var all []tick
	for percent := 25; percent <= 100; percent += 25 {
		all = append(all, tick{plotWidth * float64(percent) / 100, percent})
	}
	return all
}

type spot struct{ X, Y float64 }

// tick marks a place on the Axis. Its label is 0 where there is no room for one.
type tick struct {
	X     float64
	Label int
}

type panel struct {
	X, Y          int
	Title, Source string
	Plot          plot
}

// plot starts at no ways and no IPC.
type plot struct {
	Width, Height, Middle int
	Axis                  Axis
	Top                   float64
	Line, Dots            []spot
	Ticks                 []tick
	Granted               int // ways; 0 if it has no mask
	GrantedWidth          float64
}

// Write takes workloads that have a curve. It marks the most ways that each has in a domain.
func Write(out io.Writer, workloads []status.Workload, axis Axis) error {
	var panels []panel
	for i, w := range workloads {
		const left, top = 40, 30
		_, granted := w.WayRange()
		panels = append(panels, panel{
			X: left + i%perRow*panelWidth, Y: legendHeight + top + i/perRow*panelHeight,
			Title: strings.TrimSpace(printable.Cell(w.Name, titleColumns)), Source: printable.Text(w.Curve.Source), Plot: plotOf(*w.Curve, granted, axis),
		})
	}
	return draw(out, "picture", map[string]any{
		"Width": panelWidth * min(max(len(panels), 3), perRow), "Height": legendHeight + panelHeight*((len(panels)+perRow-1)/perRow), "Panels": panels,
		"Legend": axis.legend(),
	})
}

// Inline is one curve without a title or a background, for a web page. It holds only numbers.
func Inline(curve status.Curve, granted int, axis Axis) (template.HTML, error) {
	var out strings.Builder
	err := draw(&out, "inline", plotOf(curve, granted, axis))
	return template.HTML(out.String()), err
}

func draw(out io.Writer, name string, data any) error {
	return template.Must(template.New("").Parse(templates)).ExecuteTemplate(out, name, data)
}

func plotOf(curve status.Curve, granted int, axis Axis) plot {
	ways := len(curve.IPC)
	p := plot{Width: plotWidth, Height: plotHeight, Middle: plotWidth / 2, Top: slices.Max(curve.IPC), Axis: axis, Ticks: axis.ticks(ways), Granted: granted}
	for _, point := range curve.Points {
		p.Top = max(p.Top, point.IPC)
	}
	at := func(held, ipc float64) spot {
		return spot{plotWidth * min(held/float64(ways), 1), plotHeight * (1 - ipc/p.Top)}
	}
	for way, ipc := range curve.IPC {
		p.Line = append(p.Line, at(float64(way+1), ipc))
	}
	for _, point := range curve.Points {
		p.Dots = append(p.Dots, at(point.Ways, point.IPC))
	}
	p.GrantedWidth = at(float64(granted), 0).X
	return p
}

// wayTicks has one for each way, and labels as many as fit, counting down from the last.
func wayTicks(ways int) []tick {
	const mostLabels = 12
	step, all := (ways+mostLabels-1)/mostLabels, make([]tick, ways)
	for i := range all {
		all[i].X = plotWidth * float64(i+1) / float64(ways)
		if (ways-1-i)%step == 0 {
			all[i].Label = i + 1
		}
	}
	return all
}
