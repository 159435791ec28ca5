package rdtimport

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// layout is one L3 cache as goresctrl divides it. It has an extent for each class of the hierarchy.
type layout []extent

// layOut divides the cache with that id. If its ways are 0, percentages stay shares.
func (h hierarchy) layOut(id, ways int) (layout, error) {
	rooms, err := h.partitionSizes(id, ways)
	if err != nil {
		return nil, err
	}
	var extents layout
	for _, c := range h.classes {
		room, confined := rooms[c.partition]
		if !confined {
			extents = append(extents, extent{size: whole(ways)})
			continue
		}
		part, err := c.l3.on(id, wholeCache()).unified.within(room)
		if err != nil {
			return nil, fmt.Errorf("%s: l3Allocation: %w", c.label, err)
		}
		part.partition = c.partition
		extents = append(extents, part)
	}
	return extents, nil
}

// partitionSizes is empty if the file does not divide the L3 cache.
func (h hierarchy) partitionSizes(id, ways int) (map[*holder]size, error) {
	first := h.partitions[0]
	byMask := first.l3.on(id, wholeCache()).unified.isMask()
	var requests []request
	for _, partition := range h.partitions {
		asked := partition.l3.on(id, wholeCache()).unified
		switch {
		case (partition.l3 == nil) != (first.l3 == nil):
			return nil, fmt.Errorf("only one of %s and %s has an l3Allocation; give every partition one", first.label, partition.label)
		case asked.ranged:
			return nil, fmt.Errorf(`%s: l3Allocation is a range, which only a class may have; give one percentage, such as "60%%"`, partition.label)
		case asked.isMask() != byMask:
			return nil, fmt.Errorf("%s and %s mix a percentage and a mask in l3Allocation; use one kind in all partitions", first.label, partition.label)
		}
		requests = append(requests, request{partition, asked})
	}
	switch {
	case first.l3 == nil:
		return nil, nil
	case byMask:
		return grantMasks(requests, ways)
	}
	return grantPercentages(requests, ways)
}

// request is what a partition asks of a cache.
type request struct {
	partition *holder
	proportion
}

func grantMasks(requests []request, ways int) (map[*holder]size, error) {
	grants := map[*holder]size{}
	var taken cbm.Mask
	for _, r := range requests {
		if shared := r.mask & taken; shared != 0 {
			return nil, fmt.Errorf("%s: l3Allocation overlaps another partition in %v; give partitions separate ways", r.partition.label, shared)
		}
		if ways > 0 && r.mask.End() > ways {
			return nil, fmt.Errorf("%s: l3Allocation is %v, which needs a cache of %d ways; correct it, or --ways", r.partition.label, r.mask, r.mask.End())
		}
		taken |= r.mask
		grants[r.partition] = size{amount: r.mask.Count(), inWays: true}
	}
	return grants, nil
}

func grantPercentages(requests []request, ways int) (map[*holder]size, error) {
	total := 0
	for _, r := range requests {
		total += r.high
	}
	switch {
	case total > 100:
		return nil, fmt.Errorf("the partitions' l3Allocation adds up to %d%%; lower it to 100%%, and note that a cache which a partition omits counts as 100%%", total)
	case total == 0:
		return nil, errors.New("the partitions' l3Allocation adds up to 0%; give them a part of the cache")
	case ways > 0:
		return grantWays(requests, total, ways)
	}
	grants := map[*holder]size{}
	for _, r := range requests {
		grants[r.partition] = percentage(max(r.high, 1))
	}
	return grants, nil
}

// grantWays rounds as goresctrl does: the smallest partition first, each down but to one way at least, and the rest to the last.
func grantWays(requests []request, totalPercent, ways int) (map[*holder]size, error) {
	slices.SortStableFunc(requests, func(a, b request) int { return cmp.Compare(a.high, b.high) })
	grants := map[*holder]size{}
	totalWays := totalPercent * ways / 100
	left := totalWays
	for i, r := range requests {
		if left == 0 {
			return nil, fmt.Errorf("%s gets no way of a cache of %v; give the partitions more, or correct --ways", r.partition.label, whole(ways))
		}
		percentLeft := left * totalPercent / totalWays
		granted := min(max(r.high*left/percentLeft, 1), left)
		if i == len(requests)-1 {
			granted = left
		}
		grants[r.partition] = size{amount: granted, inWays: true}
		left -= granted
	}
	return grants, nil
}

// sharers lists the classes that overlap the members' extent, other than the members.
func (l layout) sharers(members []int) []int {
	var others []int
	for i, other := range l {
		if other.overlaps(l[members[0]]) && !slices.Contains(members, i) {
			others = append(others, i)
		}
	}
	return others
}
