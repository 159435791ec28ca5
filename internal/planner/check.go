package planner

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// Bounds far outside anything measured, which keep the model's arithmetic finite.
const (
	minIPC    = 1e-6
	maxIPC    = 1e3
	maxMPKI   = 1e5
	minWeight = 1e-6
	maxWeight = 1e6
	maxDemand = 8192
)

// Check reports the first reason why p cannot be planned, other than its guarantees together.
func (p Problem) Check() error {
	if err := p.Machine.check(); err != nil {
		return err
	}
	if len(p.Threads) > MaxThreads {
		return fmt.Errorf("%d threads are more than the limit of %d; plan only the busiest", len(p.Threads), MaxThreads)
	}
	for _, t := range p.Threads {
		if err := cmp.Or(t.checkCurves(p.Machine.Ways), t.checkWishes(p.Machine)); err != nil {
			return fmt.Errorf("thread %q: %w", t.Name, err)
		}
	}
	return nil
}

func (m Machine) check() error {
	switch {
	case len(m.Domains) < 1 || len(m.Domains) > MaxDomains:
		return fmt.Errorf("the machine has %d domains; give 1 to %d", len(m.Domains), MaxDomains)
	case m.Ways < 1 || m.Ways > cbm.MaxWays:
		return fmt.Errorf("the machine has %d ways; give 1 to %d", m.Ways, cbm.MaxWays)
	case m.Classes < 1:
		return fmt.Errorf("the machine has %d classes; give at least 1", m.Classes)
	case m.MinBits < 0 || m.MinBits > m.Ways:
		return fmt.Errorf("the narrowest mask is to have %d ways; give 1 to %d", m.MinBits, m.Ways)
	}
	for i, d := range m.Domains {
		switch {
		case !d.Ways.Contiguous() || d.Ways.Count() > m.Ways:
			return fmt.Errorf("domain %d has the ways %v; give one unbroken run of 1 to %d ways", i, d.Ways, m.Ways)
		case d.Ways.Count() < m.MinBits:
			return fmt.Errorf("domain %d has the ways %v, fewer than the narrowest mask; give it at least %d", i, d.Ways, m.MinBits)
		case math.IsNaN(d.Cores) || math.IsInf(d.Cores, 0):
			return fmt.Errorf("domain %d has %v cores; give a finite number", i, d.Cores)
		}
	}
	return nil
}

func (t Thread) checkCurves(ways int) error {
	if len(t.IPC) != ways || len(t.MPKI) != ways {
		return fmt.Errorf("it has %d IPC and %d MPKI values; give %d of each, for 1 to %d ways", len(t.IPC), len(t.MPKI), ways, ways)
	}
	for i := range ways {
		if !within(t.IPC[i], minIPC, maxIPC) {
			return fmt.Errorf("its IPC at %d ways is %v; give a number from %v to %v", i+1, t.IPC[i], minIPC, maxIPC)
		}
		if !within(t.MPKI[i], 0, maxMPKI) {
			return fmt.Errorf("its MPKI at %d ways is %v; give a number from 0 to %v", i+1, t.MPKI[i], maxMPKI)
		}
	}
	return nil
}

func (t Thread) checkWishes(m Machine) error {
	unknown := func(domain int) bool { return domain < 0 || domain >= len(m.Domains) }
	switch {
	case t.Weight != 0 && !within(t.Weight, minWeight, maxWeight):
		return fmt.Errorf("its weight is %v; give a number from %v to %v", t.Weight, minWeight, maxWeight)
	case !within(t.Demand, 0, maxDemand):
		return fmt.Errorf("its demand is %v; give a number of CPUs, up to %v", t.Demand, maxDemand)
	case !within(t.Headroom, 0, maxDemand):
		return fmt.Errorf("its headroom is %v; give a number of CPUs from 0 to %v", t.Headroom, maxDemand)
	case !within(t.MinSpeed, 0, 1):
		return fmt.Errorf("its least speed is %v; give a number from 0 to 1", t.MinSpeed)
	case t.MinWays > float64(m.Ways):
		return fmt.Errorf("it cannot be guaranteed %v ways, which is more than the cache has; give 0 to %d", t.MinWays, m.Ways)
	case !within(t.MinWays, 0, float64(m.Ways)):
		return fmt.Errorf("it cannot be guaranteed %v ways; give 0 to %d", t.MinWays, m.Ways)
	case t.MinWays > 1 && t.MinWays != math.Trunc(t.MinWays):
		return fmt.Errorf("it cannot be guaranteed %v ways; give a whole number, or less than 1", t.MinWays)
	case t.Now.Domain != NoDomain && unknown(t.Now.Domain):
		return fmt.Errorf("it is in domain %d; the domains are 0 to %d", t.Now.Domain, len(m.Domains)-1)
	case t.Fixed && t.Now.Domain == NoDomain:
		return errors.New("it is fixed but in no domain; say which domain it is in")
	case slices.ContainsFunc(t.Allowed, unknown):
		return fmt.Errorf("it is allowed the domains %v; the domains are 0 to %d", t.Allowed, len(m.Domains)-1)
	case t.Allowed != nil && len(t.Allowed) == 0 && !t.Fixed:
		return errors.New("it is allowed no domain; allow at least one")
	}
	return nil
}

func (o Options) check() error {
	if o.Objective != "" && o.Objective != Throughput && o.Objective != Fairness {
		return fmt.Errorf("unknown objective %q; use %s or %s", o.Objective, Throughput, Fairness)
	}
	for _, cost := range []float64{o.MoveCost, o.CrossNodeCost, o.MinGain} {
		if !within(cost, 0, maxWeight) {
			return fmt.Errorf("a move cost or least gain is %v; give a number from 0 to %v", cost, maxWeight)
		}
	}
	return nil
}

// within is false for NaN.
func within(value, low, high float64) bool { return value >= low && value <= high }
