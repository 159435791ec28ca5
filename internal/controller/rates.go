package controller

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/fixed"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// governed is one fixed class in a domain where its max_bandwidth is a rate.
type governed struct {
	owner  model.Owner
	domain host.DomainID
	rate   float64
}

// governRates gives each such class in the snapshot the throttle that its traffic calls for.
func (t *turn) governRates() {
	m, classes := t.snapshot.Machine, slices.Clone(t.snapshot.Fixed)
	governors := map[governed]fixed.Governor{}
	for i := range classes {
		class := &classes[i]
		class.Domains = slices.Clone(class.Domains)
		for domain, share := range class.Domains {
			if share.Rate == 0 {
				continue
			}
			key := governed{class.Owner, m.Domains[domain].ID, share.Rate}
			g := t.governors[key]
			if bytesPerSecond, measured := t.seen.Traffic[class.Owner][key.domain]; measured {
				g = g.After(m.Bandwidth, share, bytesPerSecond, t.settings.Interval)
			}
			governors[key], class.Domains[domain].Throttle = g, g.Throttle(m.Bandwidth, share)
		}
	}
	t.governors, t.snapshot.Fixed = governors, classes
}

// rateBreach says where the owner's class stays above its rate, or is "".
func (s State) rateBreach(owner model.Owner) string {
	class, has := s.snapshot.FixedClassOf(owner)
	if !has {
		return ""
	}
	for domain, share := range s.snapshot.Fixed[class].Domains {
		id := s.snapshot.Machine.Domains[domain].ID
		if why := s.governors[governed{owner, id, share.Rate}].Breach(id); why != "" {
			return why
		}
	}
	return ""
}
