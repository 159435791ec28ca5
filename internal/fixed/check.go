package fixed

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Check says what of the rules would not fit the machine, if all that they match ran at once and on every domain.
func Check(m host.Machine, settings config.Config) error {
	var requests []Request
	for i, r := range settings.Rules {
		if r.Allotment().Exists() {
			requests = append(requests, Request{Owner: model.Owner{Rule: i + 1}, Allotment: r.Allotment(), CPUs: cpuset.All()})
		}
	}
	if settings.MaxClasses > 0 {
		m.Classes = min(m.Classes, settings.MaxClasses)
	}
	m.Domains = slices.Clone(m.Domains)
	for i := range m.Domains {
		m.Domains[i].Contested = 0 // Other tools' groups come and go.
	}
	division := Divide(m, requests, 0)
	var errs []error
	for _, g := range division.Guarantees {
		if g.Breach != "" {
			errs = append(errs, fmt.Errorf("%v: %s is %s: %s", g.Owner, g.Key, g.Value, g.Breach))
		}
	}
	for i, r := range settings.Rules {
		needsPlannedWays := r.MinWays > 0 && r.ReservedCache == (config.CacheSize{})
		if needsPlannedWays && Oversized(m, r.MinWays) == "" {
			errs = append(errs, checkMinWays(m, division.Left, i+1, r.MinWays))
		}
	}
	return errors.Join(errs...)
}

// Oversized says that a guarantee of so many ways is more than the cache has. It is "" if not, or if the ways are unknown.
func Oversized(m host.Machine, ways int) string {
	if m.Ways == 0 || m.NoMasks != "" || ways <= m.Ways {
		return ""
	}
	return fmt.Sprintf("%d ways is more than the cache has, which is %d; lower it", ways, m.Ways)
}

// OversizedMinWays has a line for each rule whose min_ways is more than the cache has.
func OversizedMinWays(m host.Machine, settings config.Config) []string {
	var lines []string
	for i, r := range settings.Rules {
		if why := Oversized(m, r.MinWays); why != "" {
			lines = append(lines, fmt.Sprintf("rule %d: min_ways cannot be kept here: %s", i+1, why))
		}
	}
	return lines
}

// checkMinWays refuses one for which the reservations leave no room.
func checkMinWays(whole, left host.Machine, rule, ways int) error {
	for i, d := range left.Domains {
		if usable := whole.Domains[i].Ways; d.Ways != usable && ways > d.Ways.Count() {
			return fmt.Errorf("rule %d: min_ways is %d, and the reservations leave %d of the %d usable ways of domain %d; lower one of them",
				rule, ways, d.Ways.Count(), usable.Count(), d.ID)
		}
	}
	return nil
}
