package config

import (
	"errors"
	"fmt"
	"slices"
)

// The keys of the guarantees.
const (
	ReservedCacheKey = "reserved_cache"
	MaxCacheKey      = "max_cache"
	MaxBandwidthKey  = "max_bandwidth"
	MinWaysKey       = "min_ways"
)

// Allotment is a reservation and caps, which hold whatever the plan. The zero value is none.
type Allotment struct {
	ReservedCache, MaxCache CacheSize
	MaxBandwidth            Bandwidth
}

// Exists is false for the zero value.
func (a Allotment) Exists() bool { return a != Allotment{} }

// Allotment is what the rule reserves and caps, for all that it matches together.
func (r Rule) Allotment() Allotment { return Allotment{r.ReservedCache, r.MaxCache, r.MaxBandwidth} }

// HasAllotments reports whether any rule reserves or caps something.
func (c Config) HasAllotments() bool {
	return slices.ContainsFunc(c.Rules, func(r Rule) bool { return r.Allotment().Exists() })
}

// checkAllotment finds the contradictions that hold on every host. Errors start with the given words.
func (r Rule) checkAllotment(rule string) error {
	var errs []error
	if r.ReservedCache.exceeds(r.MaxCache) {
		errs = append(errs, fmt.Errorf("%sreserved_cache is %v, and max_cache only %v; remove max_cache", rule, r.ReservedCache, r.MaxCache))
	}
	for key, size := range map[string]CacheSize{ReservedCacheKey: r.ReservedCache, MaxCacheKey: r.MaxCache} {
		if size.Ways > 0 && r.MinWays > size.Ways {
			errs = append(errs, fmt.Errorf("%smin_ways is %d, and %s only %v; lower min_ways", rule, r.MinWays, key, size))
		}
	}
	return errors.Join(errs...)
}

// checkReservedShares refuses shares that leave nothing of any cache.
func (c Config) checkReservedShares() error {
	const rounding = 1e-9
	reserved := 0.0
	for i, r := range c.Rules {
		reserved += r.ReservedCache.Share
		if reserved >= 1-rounding {
			return fmt.Errorf("rule %d: reserved_cache is %v, which brings the reservations to %v; leave a part of the cache for all other work",
				i+1, r.ReservedCache, CacheSize{Share: reserved})
		}
	}
	return nil
}

// HasMinWays reports whether any rule guarantees ways.
func (c Config) HasMinWays() bool {
	return slices.ContainsFunc(c.Rules, func(r Rule) bool { return r.MinWays > 0 })
}
