// Package doctor finds out what a host can do, and for each lack the cause and the remedy.
// It needs no daemon and changes nothing.
package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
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
	Means      *string `json:"means"` // status.ByMasks or status.ByPlacement; nil unless it can enforce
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

func (r *Report) failedAt(name string) bool {
	return slices.ContainsFunc(r.Checks, func(c Check) bool { return c.Name == name && c.State == Failed })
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
	return out.String() + "\n" + printable.Wrap("", r.closing())
}

func (r Report) closing() string {
	const survey = "'cachepartctl survey' tells in a minute what that could win."
	switch {
	case r.Means != nil && *r.Means == status.ByPlacement:
		return "cachepartd can manage this host by placement alone. " + survey
	case r.CanEnforce:
		return "cachepartd can partition this host. " + survey
	case r.WantsPrediction():
		return "cachepartd cannot partition this host as it is. With 'masks: optional' it would place workloads instead, and " + survey
	}
	return "cachepartd cannot partition this host as it is. 'cachepartctl survey' shows what can be seen here, " +
		"and 'cachepartd --simulate' what the daemon does on a host with RDT."
}
