package rdtimport

import (
	"fmt"
	"slices"
	"strings"
)

// group is classes that had the same ways and the same bandwidth, and so can share a rule.
type group struct {
	members []int // indexes of classes
	names   []string
	byQoS   bool

	own       size // by the file
	cache     size // by the rule; none where the classes may fill all of it
	reserved  bool
	bandwidth throttle

	reason   string // for the operator
	rounding string // likewise; "" unless cache is a share
}

// groups decides what each class gets. The root class is in none, since it is all other work.
func (r resolution) groups(qosIsDefault bool) []group {
	groups := r.gather(qosIsDefault)
	var samples []sample
	if r.host.Ways == 0 {
		samples = r.samples()
	}
	var reservations []size
	for i := range groups {
		g := &groups[i]
		sharers := r.followed().sharers(g.members)
		exclusive := len(sharers) == 0
		reservation := g.nearest(true, samples)
		g.reserved = exclusive && leaveRoom(append(slices.Clone(reservations), reservation), samples)
		g.cache = g.nearest(g.reserved, samples)
		switch {
		case g.reserved:
			g.reason = "Reserved, since no other class had these ways."
			reservations = append(reservations, g.cache)
		case g.cache == whole(r.host.Ways):
			g.reason = "Not capped, since it could fill the whole cache, or nearly."
			g.cache = size{}
		case exclusive:
			g.reason = "Capped, since a reservation could leave nothing for other work."
		default:
			g.reason = fmt.Sprintf("Capped, since it shared ways with %s.", r.names(sharers))
		}
		if g.isShare() && len(samples) > 0 {
			g.rounding = compareRounding(g.cache, g.own, g.reserved, g.members[0], samples)
		}
	}
	return groups
}

func (r resolution) gather(qosIsDefault bool) []group {
	var groups []group
	extents := r.followed()
	for i, c := range r.classes {
		if c.isRoot() {
			continue
		}
		alone := group{
			members: []int{i}, names: []string{c.name}, byQoS: qosIsDefault && namesQoSClass(c.name),
			own: extents[i].size, bandwidth: c.throttle(r.mbFollowed, r.inMBps),
		}
		// A percentage throttles each core, but a rate would have to be divided between the classes.
		hasRate := alone.bandwidth.mbps > 0
		match := slices.IndexFunc(groups, func(g group) bool {
			return extents[g.members[0]] == extents[i] && g.bandwidth == alone.bandwidth && g.byQoS == alone.byQoS
		})
		if match < 0 || hasRate {
			groups = append(groups, alone)
			continue
		}
		groups[match].members = append(groups[match].members, i)
		groups[match].names = append(groups[match].names, c.name)
	}
	return groups
}

// namesQoSClass wants Kubernetes' spelling, as the programs that assign by it do.
func namesQoSClass(name string) bool {
	return slices.Contains([]string{"Guaranteed", "Burstable", "BestEffort"}, name)
}

// nearest is the size that comes closest to what goresctrl gave the group.
func (g group) nearest(reserved bool, samples []sample) size {
	if g.own.inWays {
		return g.own
	}
	return nearestShare(g.own, reserved, g.members[0], samples)
}

func (g group) isShare() bool { return g.cache != size{} && !g.cache.inWays }

func (g group) comment() string { return strings.TrimSpace(g.reason + " " + g.rounding) }
