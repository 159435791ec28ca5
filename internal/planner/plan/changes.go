package plan

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Change is what one workload gets that it did not have.
type Change struct {
	Workload model.WorkloadID
	Text     string // such as "db: 9 ways (was 4), pinned to CPUs 0-3"
}

// WantedGrants is empty for a plan that is not to be in force.
func (p Plan) WantedGrants() model.Grants {
	if !p.Wanted() {
		return model.Grants{}
	}
	return p.Grants
}

// WhyUnwanted is the reason for which a plan is not to be in force, for people.
func (p Plan) WhyUnwanted() string {
	if p.ExceedsMaxLoss() {
		return "a workload could lose more than its max_loss"
	}
	return "too little is left to win"
}

// Changes lists the workloads whose pins differ between the grants, or whose shares do where they are to run.
// It is empty if workloads only join a plan that is in force, without pins.
func Changes(s model.Snapshot, was, next model.Grants) []Change {
	var changes []Change
	onlyJoins := !was.Empty()
	before, after := s.WithFixed(was), s.WithFixed(next)
	for _, w := range s.Workloads {
		texts := shareChanges(s.Machine, w, before, after)
		switch pin := next.Of[w.ID].Pin; {
		case pin.Equal(was.Of[w.ID].Pin):
		case pin.Empty():
			texts = append(texts, "unpinned")
		default:
			texts = append(texts, "pinned to CPUs "+pin.Union().String())
		}
		if len(texts) > 0 {
			changes = append(changes, Change{w.ID, w.Name + ": " + strings.Join(texts, ", ")})
			_, hadGrant := was.Of[w.ID]
			onlyJoins = onlyJoins && !hadGrant && !next.Pins(w.ID)
		}
	}
	if onlyJoins {
		return nil
	}
	return changes
}

// shareChanges names each kind of change once, in however many domains it is made. It names the domains where
// that is not all in which the workload runs.
func shareChanges(m host.Machine, w model.Workload, was, next model.Grants) []string {
	shareOf := func(grants model.Grants, domain int) host.Share {
		if g, granted := grants.Of[w.ID]; granted {
			return g.Shares[domain]
		}
		return host.Share{Mask: grants.Mask(m, w.ID, domain)}
	}
	spread := w.Spread
	if g, granted := next.Of[w.ID]; granted {
		spread = g.Spread
	}
	madeIn, runsIn := map[string][]string{}, 0
	for domain, cpus := range spread {
		if cpus == 0 {
			continue
		}
		runsIn++
		for _, text := range describeChange(shareOf(was, domain), shareOf(next, domain), m.Bandwidth.Unit) {
			madeIn[text] = append(madeIn[text], fmt.Sprint(m.Domains[domain].ID))
		}
	}
	texts := slices.Sorted(maps.Keys(madeIn))
	for i, text := range texts {
		switch domains := madeIn[text]; len(domains) {
		case runsIn:
		case 1:
			texts[i] += " in domain " + domains[0]
		default:
			texts[i] += fmt.Sprintf(" in %d domains", len(domains))
		}
	}
	return texts
}

func describeChange(before, after host.Share, unit host.BandwidthUnit) (texts []string) {
	switch {
	case before.Mask.Count() != after.Mask.Count():
		texts = append(texts, fmt.Sprintf("%s (was %d)", countWays(after.Mask), before.Mask.Count()))
	case before.Mask != after.Mask:
		texts = append(texts, fmt.Sprintf("moved to ways %v", after.Mask))
	}
	switch {
	case before.Throttle == after.Throttle:
	case after.Throttle == 0:
		texts = append(texts, "unthrottled")
	default:
		texts = append(texts, fmt.Sprintf("throttled to %d %s", after.Throttle, unit))
	}
	return texts
}

func countWays(mask cbm.Mask) string {
	if mask.Count() == 1 {
		return "1 way"
	}
	return fmt.Sprintf("%d ways", mask.Count())
}
