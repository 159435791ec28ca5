package fixed

import (
	"fmt"
	"math"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
)

// cacheCap is rounded down to whole ways, but is no narrower than the hardware allows.
func cacheCap(m host.Machine, size config.CacheSize) amount {
	if size == (config.CacheSize{}) {
		return amount{}
	}
	a := amount{byDomain: make([]int, len(m.Domains))}
	for domain := range m.Domains {
		exact, known := size.InWays(m.Ways, m.BytesPerWay(domain))
		if !known {
			return amount{breach: unknownWaySize}
		}
		ways := int(math.Floor(exact + rounding))
		if ways < m.MinBits {
			a.breach = fmt.Sprintf("that is %.2g of the cache's %d ways, and the narrowest mask has %d; allow that much", exact, m.Ways, m.MinBits)
		}
		a.byDomain[domain] = max(ways, m.MinBits)
	}
	return a
}

// bandwidthCap is rounded down to a step of the throttle, since the kernel would round it up.
func bandwidthCap(m host.Machine, limit config.Bandwidth) amount {
	b := m.Bandwidth
	switch {
	case limit == (config.Bandwidth{}):
		return amount{}
	case b.Unit == "":
		return amount{breach: "this host cannot throttle memory bandwidth; boot with rdt=mba, if the CPU has it"}
	case b.Unit == host.Percent && limit.Share == 0 && !b.Metered:
		return amount{breach: "this host throttles in percent, and cannot measure traffic; give a share such as 30%"}
	case b.Unit != host.Percent && limit.Share > 0:
		return amount{breach: fmt.Sprintf("this host throttles in %s, and does not say how much there is; give a rate such as 2GB/s", b.Unit)}
	}
	exact, least := 100*limit.Share, config.Bandwidth{Share: float64(b.Min) / 100}
	switch {
	case b.Unit == host.Percent && limit.Share == 0: // A Governor finds the setting.
		exact = 100
	case b.Unit != host.Percent:
		exact, least = limit.BytesPerSecond/b.Unit.BytesPerSecond(), config.Bandwidth{BytesPerSecond: float64(b.Min) * b.Unit.BytesPerSecond()}
	}
	a := amount{byDomain: make([]int, len(m.Domains))}
	setting := int(math.Floor(exact+rounding)) / b.Step * b.Step
	if setting < b.Min {
		setting, a.breach = b.Min, fmt.Sprintf("this host throttles to no less than %v; allow that much", least)
	}
	for index, domain := range m.Domains {
		a.byDomain[index] = min(setting, domain.Throttle) // No class escapes the default group's limit.
	}
	return a
}
