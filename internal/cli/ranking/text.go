package ranking

import (
	"fmt"
	"strings"

	"github.com/rivo/uniseg"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

const nameColumns = 28

// Text is the ranking in at most 80 columns, with the fleet's sum first.
func (r Ranking) Text() string {
	var out strings.Builder
	out.WriteString(printable.Wrap("", r.sum()))
	out.WriteString("\n" + row("HOST", "CPUS", "LOW", "HIGH", "GAIN", "BASIS", "BY"))
	surveys := map[string]int{}
	for _, h := range r.Hosts {
		surveys[h.Name]++
	}
	for _, h := range r.Hosts {
		out.WriteString(row(h.Name, cpus(h.CPUs), cpus(h.CPUsLow), cpus(h.CPUsHigh), view.Percent(h.Gain), h.Basis, h.means()))
		if uniseg.StringWidth(printable.Text(h.Name)) > nameColumns {
			out.WriteString(printable.Wrap("  name: ", h.Name))
		}
		if surveys[h.Name] > 1 {
			out.WriteString(printable.Wrap("  file: ", describe(h.File)))
		}
		if h.Daemon != nil && *h.Daemon == status.Simulated {
			out.WriteString("  the host is simulated\n")
		}
		out.WriteString(printable.Wrap("  victims: ", strings.Join(h.Victims, ", ")))
		out.WriteString(printable.Wrap("  aggressors: ", strings.Join(h.Aggressors, ", ")))
	}
	if len(surveys) < len(r.Hosts) {
		out.WriteString("\n" + printable.Wrap("note: ", "some surveys have the same host name, and the sum counts each of them"))
	}
	return out.String()
}

func row(name, cpus, low, high, gain, basis, means string) string {
	line := fmt.Sprintf("%s %6s %6s %6s %9s %-9s %s", printable.Cell(name, nameColumns), cpus, low, high, gain, basis, printable.Cell(means, 9))
	return strings.TrimRight(line, " ") + "\n"
}

func cpus(count *float64) string {
	if count == nil {
		return "-"
	}
	return view.CPUs(*count)
}

func (h Host) means() string {
	if h.Means == nil {
		return "-"
	}
	return *h.Means
}

// sum adds the bounds up, since the hosts' estimates come from one model and may all err the same way.
func (r Ranking) sum() string {
	var total, low, high float64
	bounded := true
	count := map[string]int{}
	for _, h := range r.Hosts {
		count[h.Basis]++
		if !h.claimsGain() {
			continue
		}
		total += *h.CPUs
		if h.CPUsLow == nil {
			bounded = false
			continue
		}
		low += *h.CPUsLow
		high += *h.CPUsHigh
	}
	claiming := len(r.Hosts) - count[status.NoBasis]
	if claiming == 0 {
		return "No survey could tell what could be won, so no gain is claimed."
	}
	amount := view.CPURange(total, nil, nil)
	if bounded {
		amount = view.CPURange(total, &low, &high)
	}
	text := fmt.Sprintf("About %s could be won on %s: %d measured, %d estimated.", amount, view.Count(claiming, "host"), count[status.Measured], count[status.Estimated])
	if count[status.NoBasis] > 0 {
		text += fmt.Sprintf(" No gain is claimed for %s.", view.Count(count[status.NoBasis], "other host"))
	}
	return text
}
