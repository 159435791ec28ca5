package top

import (
	"fmt"
	"slices"

	"github.com/gdamore/tcell/v2"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// canvas fills a screen from the top.
type canvas struct {
	tcell.Screen
	row int
}

func (c *canvas) put(style tcell.Style, rows ...string) {
	for _, text := range rows {
		c.PutStrStyled(0, c.row, text, style)
		c.row++
	}
}

func (s *state) draw(screen tcell.Screen) {
	screen.Clear()
	_, height := screen.Size()
	c, keys := &canvas{Screen: screen}, "↑↓ scroll  q back"
	if s.page != nil {
		s.scroll = max(min(s.scroll, len(s.page)-(height-1)), 0)
		c.put(tcell.StyleDefault, s.page[s.scroll:]...)
	} else {
		keys = s.drawView(c, height-1)
	}
	c.row = height - 1
	c.put(tcell.StyleDefault.Reverse(true), printable.Cell(keys, printable.Columns))
	screen.Show()
}

// drawView leaves the workloads about half of the rows, and returns the line of keys.
func (s *state) drawView(c *canvas, height int) string {
	plain, bold := tcell.StyleDefault, tcell.StyleDefault.Bold(true)
	if s.trouble != nil {
		c.put(bold, lines(printable.Wrap("stale: ", s.trouble.Error()))...)
	}
	summary := s.status
	if len(lines(view.Summary(summary))) > height/3 && len(summary.Notes) > 0 {
		summary.Notes = []string{"see 'cachepartctl status' for " + view.Count(len(summary.Notes), "note")}
	}
	c.put(plain, lines(view.Summary(summary))...)

	workloads, row := s.rows()
	focus := 0
	if len(workloads) > 0 {
		focus = max(slices.IndexFunc(s.status.Domains, func(d status.Domain) bool { return d.ID == mainDomain(workloads[row]) }), 0)
	}
	c.put(bold, domainHeading(s.status))
	s.drawDomains(c, focus, max((height-c.row)/2-1, 1))

	table, usageKey := view.WorkloadTable(s.status), ""
	hasUsage := view.HasMasks(s.status) || slices.ContainsFunc(workloads, view.IsMonitored)
	if hasUsage {
		usageKey = "u usage  "
	}
	if hasUsage && s.usage {
		table = view.UsageTable(s.status)
	}
	c.put(bold, table.Heading())
	room := max(height-c.row, 1)
	s.first = max(min(s.first, row, len(workloads)-room), row-room+1, 0)
	last := min(s.first+room, len(workloads))
	for i := s.first; i < last; i++ {
		c.put(plain.Reverse(i == row), printable.Cell(table.Row(workloads[i]), len(table.Heading())))
	}
	return fmt.Sprintf("↑↓ select  enter explain  s sort (%v)  %sq quit  rows %d-%d of %d", s.order, usageKey, min(s.first+1, last), last, len(workloads))
}

// drawDomains shows the domains around the one in focus, and that one's classes. Its height does not
// depend on the focus, so the workloads below stand still.
func (s *state) drawDomains(c *canvas, focus, room int) {
	domains, classRows := s.status.Domains, 0
	for _, d := range domains {
		classRows = max(classRows, min(len(d.Classes), room-1))
	}
	shown := min(len(domains), room-classRows)
	end, first := c.row+shown+classRows, max(min(focus-shown/2, len(domains)-shown), 0)
	for i, d := range domains[first : first+shown] {
		c.put(tcell.StyleDefault, domainRow(s.status, d))
		s.colourWays(c, d)
		if first+i == focus && len(d.Classes) > 0 {
			classes := lines(view.Classes(status.Status{}, d)) // without names, each takes one line
			for _, class := range classes[:min(len(classes), classRows)] {
				c.put(tcell.StyleDefault, "  "+class)
			}
		}
	}
	c.row = end
}

// colourWays paints the picture in the row just drawn.
func (s *state) colourWays(c *canvas, d status.Domain) {
	palette := []tcell.Color{tcell.ColorTeal, tcell.ColorOlive, tcell.ColorGreen, tcell.ColorPurple, tcell.ColorMaroon, tcell.ColorSilver}
	for column, mark := range view.Ways(s.status, d, printable.Columns-waysColumn) {
		if i := slices.IndexFunc(d.Classes, func(class status.Class) bool { return view.Letter(class.Class) == mark }); i >= 0 && s.colour {
			style := tcell.StyleDefault.Foreground(tcell.ColorBlack).Background(palette[d.Classes[i].Class%len(palette)])
			c.PutStrStyled(waysColumn+column, c.row-1, string(mark), style)
		}
	}
}
