package explain

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// Text is the explanation in at most 80 columns.
func (e Explanation) Text() string {
	var out strings.Builder
	if e.TID != nil {
		fmt.Fprintf(&out, "thread %d", *e.TID)
		if t := e.Thread; t != nil {
			fmt.Fprintf(&out, " (%s) of process %d: %.0f%% of a CPU, IPC %s", strings.TrimSpace(printable.Cell(t.Name, 15)), t.PID, 100*t.CPUShare, view.Number("%.2f", t.IPC))
		}
		out.WriteString("\n")
	}
	if w := e.Workload; w != nil {
		out.WriteString(printable.Wrap("", fmt.Sprintf("workload %s: %s of %s, in cgroup %s", w.Name, view.Members(*w), w.Command, cmp.Or(w.Cgroup, "/"))))
		out.WriteString(printable.Wrap("now: ", now(*w)))
		if w.Curve != nil {
			out.WriteString("\n" + chart(*w.Curve, e.byPlacement) + points(*w.Curve, e.byPlacement))
		}
	}
	if out.Len() > 0 {
		out.WriteString("\n")
	}
	for _, reason := range e.Reasons {
		out.WriteString(printable.Wrap(fmt.Sprintf("%-10s ", reason.Topic+":"), reason.Text))
	}
	for i, a := range e.Alternatives {
		if i == 0 {
			fmt.Fprintf(&out, "\n%-54s %10s %11s\n", "The next best choices, as predicted:", "its speed", printable.Text(e.Objective))
		}
		fmt.Fprintf(&out, "  %s %10s %11s\n", printable.Cell(a.Change, 52), view.Percent(&a.Speed), view.Percent(&a.Objective))
	}
	if slices.ContainsFunc(e.Alternatives, func(a Alternative) bool { return a.Objective >= 0.0005 }) {
		out.WriteString(printable.Wrap("", "These figures leave out the cost of a change, the guarantees and the I/O ways, which the planner also weighs."))
	}
	return out.String()
}

// now leaves out what nothing counts.
func now(w status.Workload) string {
	text := fmt.Sprintf("demand %.1f CPUs", w.CPUs)
	if w.IPC == nil {
		return text + fmt.Sprintf(", of which it gets %.1f", w.Used)
	}
	text += fmt.Sprintf(", IPC %.2f", *w.IPC)
	if w.MPKI != nil {
		text += fmt.Sprintf(", LLC misses per 1000 instructions %.1f", *w.MPKI)
	}
	return text
}

// points is a table after an empty line, or "" for a curve that has none.
func points(c status.Curve, byPlacement bool) string {
	if len(c.Points) == 0 {
		return ""
	}
	heading := "WAYS"
	if byPlacement {
		heading = "OCCUPANCY"
	}
	text := fmt.Sprintf("\n%12s %7s %7s %9s\n", heading, "IPC", "ERROR", "MISSES/1k")
	for _, p := range c.Points {
		held := fmt.Sprintf("%.1f", p.Ways)
		if byPlacement {
			held = shareOfL3(p.Ways, c)
		}
		text += fmt.Sprintf("%12s %7.3f %6.1f%% %9.2f\n", held, p.IPC, 100*p.Error, p.MPKI)
	}
	return text
}

// chart spans at least a quarter of the top IPC, so that a flat curve looks flat.
func chart(c status.Curve, byPlacement bool) string {
	const rows, mostColumns, margin = 9, 64, 8
	ways := len(c.IPC)
	perWay := max(mostColumns/ways, 1)
	width := (ways-1)*perWay + 1
	low, high := c.IPC[0], slices.Max(c.IPC)
	for _, p := range c.Points {
		low, high = min(low, p.IPC), max(high, p.IPC)
	}
	low = min(low, 0.75*high)
	grid := make([][]rune, rows)
	for row := range grid {
		grid[row] = []rune(strings.Repeat(" ", width))
	}
	mark := func(column int, ipc float64, symbol rune) {
		grid[int(math.Round((high-ipc)/(high-low)*(rows-1)))][min(max(column, 0), width-1)] = symbol
	}
	for column := range width {
		way, part := column/perWay, float64(column%perWay)/float64(perWay)
		mark(column, c.IPC[way]+part*(c.IPC[min(way+1, ways-1)]-c.IPC[way]), '·')
	}
	for _, p := range c.Points {
		mark(int(math.Round((p.Ways-1)*float64(perWay))), p.IPC, 'o')
	}
	text := chartTitle(c, byPlacement) + "\n"
	for row, cells := range grid {
		text += strings.TrimRight(fmt.Sprintf("%*.2f │%s", margin-2, high-(high-low)*float64(row)/(rows-1), string(cells)), " ") + "\n"
	}
	labels := ""
	label, room := strconv.Itoa, 2 // columns of a label
	if byPlacement {
		label, room = func(way int) string { return shareOfL3(float64(way), c) }, 4
	}
	for way := 1; way <= ways; way += 1 + room/perWay {
		labels += fmt.Sprintf("%*s%s", margin+(way-1)*perWay-len(labels), "", label(way))
	}
	return text + fmt.Sprintf("%*s└%s\n%s\n", margin-1, "", strings.Repeat("─", width), labels)
}

func chartTitle(c status.Curve, byPlacement bool) string {
	title := "IPC by ways, " + printable.Text(c.Source)
	if byPlacement {
		title = "IPC by occupancy of an L3, " + printable.Text(c.Source)
	}
	if len(c.Points) == 0 {
		return title
	}
	return title + ": o is a point, · the fitted curve"
}
