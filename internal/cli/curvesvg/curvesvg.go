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

const picture = `<svg xmlns="http://www.w3.org/2000/svg" width="{{.Width}}" height="{{.Height}}" font-family="sans-serif" font-size="11">
<rect width="100%" height="100%" fill="white"/>
<text x="10" y="18">IPC by cache ways. Dots are the points that the line is fitted to. Green marks the ways granted.</text>
{{range .Panels}}<g transform="translate({{.X}} {{.Y}})">
<text y="-10"><tspan font-weight="bold">{{.Title}}</tspan> {{.Source}}</text>
{{if .Granted}}<rect class="granted" width="{{printf "%.1f" .GrantedWidth}}" height="{{$.PlotHeight}}" fill="#1b9e77" fill-opacity="0.15"/>
<text x="4" y="{{$.PlotHeight}}" dy="-4" fill="#11634b">granted: {{.Granted}}</text>{{end}}
<path d="M0 0V{{$.PlotHeight}}H{{$.PlotWidth}}" fill="none" stroke="gray"/>
<g text-anchor="end"><text x="-4" y="4">{{printf "%.2f" .Top}}</text><text x="-4" y="{{$.PlotHeight}}" dy="4">0</text></g>
<g text-anchor="middle" transform="translate(0 {{$.PlotHeight}})">
{{range .Ticks}}<path class="tick" d="M{{printf "%.1f" .X}} 0v4" stroke="gray"/>{{if .Label}}<text x="{{printf "%.1f" .X}}" y="15">{{.Label}}</text>{{end}}{{end}}
<text x="{{$.Middle}}" y="28">ways</text></g>
<polyline points="{{range .Line}}{{printf "%.1f,%.1f " .X .Y}}{{end}}" fill="none" stroke="#0b62a4" stroke-width="2"/>
{{range .Dots}}<circle cx="{{printf "%.1f" .X}}" cy="{{printf "%.1f" .Y}}" r="3" fill="#d95f02"/>{{end}}
</g>
{{end}}</svg>
`

type spot struct{ X, Y float64 }

// tick marks a way count. Its label is 0 where there is no room for one.
type tick struct {
	X     float64
	Label int
}

type panel struct {
	X, Y, Ways    int
	Title, Source string
	Top           float64
	Line, Dots    []spot
	Ticks         []tick
	Granted       int // the most ways that it has in a domain; 0 if it has no mask
	GrantedWidth  float64
}

// Write takes workloads that have a curve. Each panel starts at no ways and no IPC.
func Write(w io.Writer, workloads []status.Workload) error {
	var panels []panel
	for i, t := range workloads {
		const left, top = 40, 30
		p := panel{
			X: left + i%perRow*panelWidth, Y: legendHeight + top + i/perRow*panelHeight, Ways: len(t.Curve.IPC),
			Title: strings.TrimSpace(printable.Cell(t.Name, titleColumns)), Source: printable.Text(t.Curve.Source), Top: slices.Max(t.Curve.IPC),
		}
		for _, point := range t.Curve.Points {
			p.Top = max(p.Top, point.IPC)
		}
		at := func(ways, ipc float64) spot {
			return spot{plotWidth * min(ways/float64(p.Ways), 1), plotHeight * (1 - ipc/p.Top)}
		}
		for way, ipc := range t.Curve.IPC {
			p.Line = append(p.Line, at(float64(way+1), ipc))
		}
		p.Ticks = ticks(p.Ways)
		_, p.Granted = t.WayRange()
		p.GrantedWidth = at(float64(p.Granted), 0).X
		for _, point := range t.Curve.Points {
			p.Dots = append(p.Dots, at(point.Ways, point.IPC))
		}
		panels = append(panels, p)
	}
	return template.Must(template.New("").Parse(picture)).Execute(w, map[string]any{
		"Width": panelWidth * min(max(len(panels), 3), perRow), "Height": legendHeight + panelHeight*((len(panels)+perRow-1)/perRow),
		"PlotWidth": plotWidth, "PlotHeight": plotHeight, "Middle": plotWidth / 2, "Panels": panels,
	})
}

// ticks has one for each way, and labels as many as fit, counting down from the last.
func ticks(ways int) []tick {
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
