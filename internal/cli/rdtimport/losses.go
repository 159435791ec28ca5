package rdtimport

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// losses names all that the rules do not carry over.
func losses(file source, r resolution, groups []group) []string {
	return slices.Concat(
		ownerLosses(file), r.rootLosses(groups), r.separationLosses(groups), r.qosLosses(groups), r.cacheIDLosses(),
		r.featureLosses(), r.unitLosses(), roundingLosses(groups),
	)
}

func ownerLosses(file source) (lost []string) {
	if file.disabled {
		lost = append(lost, "Being off: the file does not turn its classes on (enable, or options.mode), but these rules apply.")
	}
	annotations := map[owner]string{nriPlugins: "rdtclass.resource-policy.nri.io", resourceManager: "rdtclass.cri-resource-manager.intel.com"}
	if prefix, hasOwn := annotations[file.owner]; hasOwn {
		lost = append(lost, fmt.Sprintf("Annotations: the daemon does not read %s. "+
			"Change it to rdt.resources.beta.kubernetes.io in each pod that asks for a class.", prefix))
	}
	if len(file.required) > 0 {
		lost = append(lost, fmt.Sprintf("Options: optional is false for %s, but the daemon also starts on a host that lacks a resource.", series(file.required)))
	}
	return lost
}

func (r resolution) rootLosses(groups []group) (lost []string) {
	index := slices.IndexFunc(r.classes, class.isRoot)
	had := r.followed()[index].size
	accountedFor := had
	for _, g := range groups {
		if g.reserved && g.own.inWays == had.inWays {
			accountedFor.amount += g.own.amount
		}
	}
	if accountedFor != whole(r.host.Ways) {
		lost = append(lost, fmt.Sprintf("The root class's cache: it had %v, but work that no rule matches may fill all that is not reserved.", had))
	}
	if limit := r.classes[index].throttle(r.mbFollowed, r.inMBps); limit != (throttle{}) {
		lost = append(lost, fmt.Sprintf("The root class's bandwidth: it had %v, but work that no rule matches has no such limit.", limit))
	}
	return lost
}

// separationLosses names the classes that goresctrl kept apart, and caps do not.
func (r resolution) separationLosses(groups []group) (lost []string) {
	reserved := map[int]bool{}
	for _, g := range groups {
		for _, member := range g.members {
			reserved[member] = g.reserved
		}
	}
	extents := r.followed()
	for _, g := range groups {
		var apart []int
		for i, other := range extents {
			if !reserved[i] && !other.overlaps(extents[g.members[0]]) {
				apart = append(apart, i)
			}
		}
		if !g.reserved && len(apart) > 0 {
			lost = append(lost, fmt.Sprintf("Exclusivity: %s had no ways in common with %s, but a cap does not keep them apart.", r.names(g.members), r.names(apart)))
		}
	}
	if len(lost) > 0 && !r.rootListed {
		lost = append(lost, "Reservations: the file leaves out system/default, so all other work could fill every class's ways, and nothing is reserved. "+
			"To reserve, add system/default to one partition and import again.")
	}
	return lost
}

func (r resolution) qosLosses(groups []group) (lost []string) {
	var cappedTwice []int
	for _, g := range groups {
		isLimited := g.cache != size{} || g.bandwidth.mbps > 0
		switch {
		case g.byQoS && g.reserved:
			lost = append(lost, fmt.Sprintf("Asking for %s by annotation: the reservation goes by the pod's QoS class alone.", r.names(g.members)))
		case g.byQoS && isLimited:
			cappedTwice = append(cappedTwice, g.members...)
		}
	}
	if len(cappedTwice) > 0 {
		lost = append(lost, fmt.Sprintf("A common cap: pods that ask for %s by annotation are capped apart from those of that QoS class.", r.names(cappedTwice)))
	}
	return lost
}

// cacheIDLosses names each class that had something else on a cache that the rules do not follow.
func (r resolution) cacheIDLosses() (lost []string) {
	l3IDs := slices.Sorted(maps.Keys(r.layouts))
	for i, c := range r.classes {
		cache := func(id int) string {
			if len(r.layouts[id].sharers([]int{i})) == 0 {
				return r.layouts[id][i].String() + " to itself"
			}
			return r.layouts[id][i].String()
		}
		if text := differences(l3IDs, r.l3Followed, cache); text != "" {
			lost = append(lost, fmt.Sprintf("Cache by id: %s had %s", c.label, text))
		}
		bandwidth := func(id int) string { return c.throttle(id, r.inMBps).String() }
		if text := differences(r.mbIDs, r.mbFollowed, bandwidth); text != "" {
			lost = append(lost, fmt.Sprintf("Bandwidth by id: %s had %s", c.label, text))
		}
	}
	return lost
}

// differences lists the values that differ from that of the followed cache, or is "".
func differences(ids []int, followed int, valueOn func(id int) string) string {
	kept := valueOn(followed)
	var values []string
	caches := map[string][]int{}
	for _, id := range ids {
		value := valueOn(id)
		if value != kept && caches[value] == nil {
			values = append(values, value)
		}
		caches[value] = append(caches[value], id)
	}
	if len(values) == 0 {
		return ""
	}
	var clauses []string
	for _, value := range values {
		clauses = append(clauses, value+" on "+nameCaches(caches[value]))
	}
	return fmt.Sprintf("%s. The rules use its value for %s everywhere: %s.", some(clauses), nameCaches([]int{followed}), kept)
}

func nameCaches(ids []int) string {
	var numbers, parts []string
	for _, id := range ids {
		if id != otherCaches {
			numbers = append(numbers, strconv.Itoa(id))
		}
	}
	switch {
	case len(numbers) == 1:
		parts = append(parts, "cache "+numbers[0])
	case len(numbers) > 1:
		parts = append(parts, "caches "+strings.Join(numbers, ","))
	}
	if slices.Contains(ids, otherCaches) {
		parts = append(parts, "unlisted caches")
	}
	return series(parts)
}

// featureLosses names those that use something which the daemon has no key for.
func (r resolution) featureLosses() (lost []string) {
	note := func(format string, labels []string) {
		if len(labels) > 0 {
			lost = append(lost, fmt.Sprintf(format, series(labels)))
		}
	}
	var l2, cdp, placed, denyPod, denyContainer []string
	for _, h := range r.holders() {
		if anySpec(h.l2, func(s cacheSpec) bool { return s != wholeCache() }) {
			l2 = append(l2, h.label)
		}
		if anySpec(h.l3, func(s cacheSpec) bool { return s.cdp }) {
			cdp = append(cdp, h.label)
		}
		if anySpec(h.l3, func(s cacheSpec) bool { return s.unified.isMask() || s.unified.ranged }) {
			placed = append(placed, h.label)
		}
	}
	for _, c := range r.classes {
		if c.kubernetes.DenyPodAnnotation {
			denyPod = append(denyPod, c.label)
		}
		if c.kubernetes.DenyContainerAnnotation {
			denyContainer = append(denyContainer, c.label)
		}
	}
	note("Position: the daemon chooses where the ways lie, whatever the masks or ranges of %s.", placed)
	note("L2: the daemon does not divide it, so the l2Allocation of %s is dropped.", l2)
	note("CDP: the code and data values of %s are dropped, and unified holds for both.", cdp)
	note("denyPodAnnotation: any pod may now ask for %s. Add namespace or labels to a rule to narrow it.", denyPod)
	note("denyContainerAnnotation: any container may now ask for %s. Add namespace or labels to a rule to narrow it.", denyContainer)
	return lost
}

func anySpec(specs perCache[cacheSpec], holds func(cacheSpec) bool) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(specs)), holds)
}

func (r resolution) unitLosses() []string {
	hasRate := func(c class) bool { return c.throttle(r.mbFollowed, true) != throttle{} }
	droppedRates := r.hasBothUnits && !r.inMBps && slices.ContainsFunc(r.classes, hasRate)
	if !droppedRates {
		return nil
	}
	return []string{"The values in MBps: the rules take the percentages. For hosts that mount resctrl with mba_MBps, import with --mba-mbps."}
}

func roundingLosses(groups []group) []string {
	if !slices.ContainsFunc(groups, group.isShare) {
		return nil
	}
	return []string{"Exact ways: goresctrl and the daemon round differently, so each share is the one that comes nearest on the usual caches, " +
		"and may be off by a way or two. For the same ways, import with --ways N."}
}
