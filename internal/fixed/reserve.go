package fixed

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
)

// rounding keeps the error of floating point from adding or dropping a way.
const rounding = 1e-6

const unknownWaySize = "the size of a way is unknown here; give ways or a share"

// reservation is rounded up to whole ways. One that does not fit gets none, since a part of it would also be a cap.
func (d *divider) reservation(r Request) amount {
	m, size := d.machine, r.Allotment.ReservedCache
	if size == (config.CacheSize{}) {
		return amount{}
	}
	a := amount{byDomain: make([]int, len(m.Domains))}
	for index, domain := range m.Domains {
		if domain.CPUs.And(r.CPUs).Empty() {
			continue
		}
		exact, known := size.InWays(m.Ways, m.BytesPerWay(index))
		if !known {
			return amount{breach: unknownWaySize}
		}
		ways := max(int(math.Ceil(exact-rounding)), m.MinBits)
		if r.Owner.Pod != "" && ways > r.MostWays {
			a.breach = fmt.Sprintf("it needs %s, and annotation_max_reserved_ways holds it to %d", countWays(ways), r.MostWays)
			ways = r.MostWays
		}
		if ways < m.MinBits {
			return amount{breach: a.breach}
		}
		if why := d.whyNoRoom(r.Owner, index, ways); why != "" {
			return amount{breach: why}
		}
		a.byDomain[index] = ways
	}
	return a
}

func (d *divider) whyNoRoom(owner model.Owner, index, ways int) string {
	m, domain := d.machine, d.machine.Domains[index]
	if owner.Pod != "" && d.podWays+ways > m.Ways/2 {
		return fmt.Sprintf("it needs %s, older pods have reserved %d, and annotations may hold only half of a cache's %d", countWays(ways), d.podWays, m.Ways)
	}
	room := domain.Ways.Count() - d.reserved[index] - m.MinBits
	if ways <= room {
		return ""
	}
	return fmt.Sprintf("it needs %s of domain %d, and only %d can be had: of its %d usable ways %d are reserved already, and all other work needs %d; reserve less",
		countWays(ways), domain.ID, max(room, 0), domain.Ways.Count(), d.reserved[index], m.MinBits)
}

// withinCap lets the cap win over a larger reservation of the same owner.
func withinCap(reserved, maxWays amount) amount {
	for domain, ways := range reserved.byDomain {
		if most := maxWays.in(domain); most > 0 && ways > most {
			reserved.byDomain[domain] = most
			reserved.breach = fmt.Sprintf("it needs %s, and max_cache allows %d; remove max_cache", countWays(ways), most)
		}
	}
	return reserved
}

// takeWays takes from one end of the ways that are left, so that those stay one run. It is the end where most
// ways are free of other tools' groups and of I/O.
func takeWays(d host.Domain, left cbm.Mask, ways int) cbm.Mask {
	for _, shared := range []cbm.Mask{d.Contested | d.Shareable, d.Shareable} {
		if shared &= d.Ways; shared == 0 {
			continue
		}
		below, above := shared.Low()-d.Ways.Low(), d.Ways.End()-shared.End()
		if above > below {
			return cbm.Run(left.End()-ways, ways)
		}
		if below > above {
			break
		}
	}
	return cbm.Run(left.Low(), ways)
}

// overlap says which of the owner's reserved ways other tools' groups fill too, or is "".
func overlap(m host.Machine, classes []model.FixedClass, owner model.Owner) string {
	class := slices.IndexFunc(classes, func(c model.FixedClass) bool { return c.Owner == owner })
	if class < 0 {
		return ""
	}
	for domain, share := range classes[class].Domains {
		if shared := share.Reserved & m.Domains[domain].Contested; shared != 0 {
			return fmt.Sprintf("other tools' groups (%s) may fill its ways %v of domain %d; take those ways out of their masks",
				strings.Join(m.Rivals, ", "), shared, m.Domains[domain].ID)
		}
	}
	return ""
}

func countWays(ways int) string { return config.CacheSize{Ways: ways}.String() }
