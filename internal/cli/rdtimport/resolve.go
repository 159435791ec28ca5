package rdtimport

import "fmt"

// resolution is what goresctrl gives each class on each cache.
type resolution struct {
	hierarchy
	host Host

	layouts    map[int]layout // by cache id
	l3Followed int            // the cache whose sizes the rules take

	mbIDs        []int
	mbFollowed   int
	inMBps       bool
	hasBothUnits bool
}

func resolve(h hierarchy, host Host) (r resolution, err error) {
	r = resolution{hierarchy: h, host: host, layouts: map[int]layout{}}
	var caches []perCache[cacheSpec]
	var bandwidths []perCache[bandwidthSpec]
	for _, holder := range h.holders() {
		caches = append(caches, holder.l3)
		bandwidths = append(bandwidths, holder.mb)
	}
	r.mbIDs, r.mbFollowed = cacheIDs(bandwidths)
	r.inMBps, r.hasBothUnits, err = h.chooseUnit(host)
	if err != nil {
		return resolution{}, err
	}
	ids, followed := cacheIDs(caches)
	r.l3Followed = followed
	for _, id := range ids {
		extents, err := h.layOut(id, host.Ways)
		switch {
		case err == nil:
			r.layouts[id] = extents
		case id != otherCaches:
			return resolution{}, fmt.Errorf("on cache %d: %w", id, err)
		case id == followed:
			return resolution{}, err
		}
		// A file that names each cache of its host need not work on any other.
	}
	return r, nil
}

// followed is the layout that the rules imitate.
func (r resolution) followed() layout { return r.layouts[r.l3Followed] }

// names lists those classes for a message.
func (r resolution) names(classes []int) string {
	var names []string
	for _, i := range classes {
		names = append(names, quoted(r.classes[i].name))
	}
	return some(names)
}
