// Package doctor finds out what a host can do, and for each lack the cause and the remedy.
// It needs no daemon and changes nothing.
package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// The states of a Check.
const (
	OK      = "ok"
	Limited = "limited" // the daemon works, with less
	Failed  = "failed"  // it cannot enforce
)

// Check is one finding.
type Check struct {
	Name    string  `json:"name"`
	State   string  `json:"state"`
	Finding string  `json:"finding"`
	Remedy  *string `json:"remedy"`
}

// Report is all findings. A check that an earlier failure makes pointless is left out.
type Report struct {
	CanEnforce bool    `json:"can_enforce"`
	Checks     []Check `json:"checks"`
}

func (r *Report) pass(name, format string, args ...any) {
	r.Checks = append(r.Checks, Check{name, OK, fmt.Sprintf(format, args...), nil})
}

func (r *Report) lack(state, name, finding, remedy string) {
	r.Checks = append(r.Checks, Check{name, state, finding, &remedy})
}

func (r *Report) failed() bool {
	return slices.ContainsFunc(r.Checks, func(c Check) bool { return c.State == Failed })
}

// Text is the report in at most 80 columns.
func (r Report) Text() string {
	var out strings.Builder
	for _, c := range r.Checks {
		state := c.State
		if state == Failed {
			state = "FAILED"
		}
		label := fmt.Sprintf("%-7s %-13s ", state, c.Name)
		out.WriteString(printable.Wrap(label, c.Finding))
		if c.Remedy != nil {
			out.WriteString(printable.Wrap(fmt.Sprintf("%*s", len(label), "remedy: "), *c.Remedy))
		}
	}
	if r.CanEnforce {
		return out.String() + "\ncachepartd can partition this host.\n"
	}
	return out.String() + "\n" + printable.Wrap("", "cachepartd cannot partition this host as it is. "+
		"'cachepartd --dry-run' shows what it sees here, and 'cachepartd --simulate' what it does on a host with RDT.")
}
