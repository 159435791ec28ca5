package evaluation

import (
	"fmt"
	"image/color"
	"io"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

type series struct {
	label string
	mean  func(Row) *float64
}

// WriteSVG draws the ratios to the bound beside those to the baselines, since their scales differ.
func (r Result) WriteSVG(w io.Writer) error {
	toBound, err := r.panel(r.Title, "utility / super-optimal utility",
		series{r.Algorithm, func(row Row) *float64 { return row.OverBound }},
		series{"best", func(row Row) *float64 { return row.Best }})
	if err != nil {
		return err
	}
	toBaselines, err := r.panel("Against the baselines", r.Algorithm+" utility / baseline utility",
		series{"UU", func(row Row) *float64 { return row.OverUU }},
		series{"UR", func(row Row) *float64 { return row.OverUR }},
		series{"RU", func(row Row) *float64 { return row.OverRU }},
		series{"RR", func(row Row) *float64 { return row.OverRR }})
	if err != nil {
		return err
	}
	const width, height, pad = 26 * vg.Centimeter, 9 * vg.Centimeter, 3 * vg.Millimeter
	svg := vgsvg.New(width, height)
	canvas := draw.New(svg)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	tiles := draw.Tiles{Rows: 1, Cols: 2, PadX: 3 * pad, PadTop: pad, PadBottom: pad, PadLeft: pad, PadRight: pad}
	for column, panel := range []*plot.Plot{toBound, toBaselines} {
		// The legend gets a strip of its own, where it hides no point.
		const strip = 16 * vg.Millimeter
		panel.Legend.XOffs, panel.Legend.Top = strip, true
		panel.Draw(draw.Crop(tiles.At(canvas, column, 0), 0, -strip, 0, 0))
	}
	_, err = svg.WriteTo(w)
	return err
}

func (r Result) panel(title, ratio string, lines ...series) (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, r.Parameter, ratio
	if r.Parameter == "beta" {
		p.X.Label.Text = "beta (threads per server)"
	}
	p.X.Tick.Marker = r.ticks()
	p.Add(plotter.NewGrid())
	var labelled []any
	for _, line := range lines {
		var points plotter.XYs
		for _, row := range r.Rows {
			if mean := line.mean(row); mean != nil {
				points = append(points, plotter.XY{X: row.Value, Y: *mean})
			}
		}
		labelled = append(labelled, line.label, points)
	}
	return p, plotutil.AddLinePoints(p, labelled...)
}

// ticks marks the parameter's values, or some of them if they are many.
func (r Result) ticks() (ticks plot.ConstantTicks) {
	const most = 16
	for k := 0; k < len(r.Rows); k += 1 + len(r.Rows)/most {
		ticks = append(ticks, plot.Tick{Value: r.Rows[k].Value, Label: fmt.Sprint(r.Rows[k].Value)})
	}
	return ticks
}
