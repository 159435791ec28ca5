package rdtimport

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/intel/goresctrl/pkg/rdt"
)

const (
	maxClasses   = 128 // and partitions; x86 hardware has 16 classes or so
	maxNameBytes = 255 // a class is a directory
)

// holder is what partitions and classes have in common.
type holder struct {
	label  string // for messages
	l2, l3 perCache[cacheSpec]
	mb     perCache[bandwidthSpec]
}

type class struct {
	holder
	name       string
	partition  *holder
	kubernetes rdt.KubernetesOptions
}

func (c class) isRoot() bool { return c.name == rdt.RootClassName }

// hierarchy has the partitions in the order of their names, and the classes likewise within each.
// The root class is always among them, in a partition of no allocations if the file leaves it out.
type hierarchy struct {
	partitions []*holder
	classes    []class
	rootListed bool
}

func newHierarchy(config rdt.Config) (hierarchy, error) {
	var h hierarchy
	for _, name := range slices.Sorted(maps.Keys(config.Partitions)) {
		raw := config.Partitions[name]
		partition, err := newHolder("partition "+quoted(name), raw.L2Allocation, raw.L3Allocation, raw.MBAllocation)
		if err != nil {
			return hierarchy{}, err
		}
		h.partitions = append(h.partitions, &partition)
		if len(h.partitions) > maxClasses || len(h.classes)+len(raw.Classes) > maxClasses {
			return hierarchy{}, fmt.Errorf("there are more than %d classes or partitions, which is the limit; remove those that no pod uses", maxClasses)
		}
		for _, name := range slices.Sorted(maps.Keys(raw.Classes)) {
			member := raw.Classes[name]
			if name == rdt.RootClassAlias {
				name = rdt.RootClassName
			}
			own, err := newHolder("class "+quoted(name), member.L2Allocation, member.L3Allocation, member.MBAllocation)
			if err != nil {
				return hierarchy{}, err
			}
			if err := h.add(class{holder: own, name: name, partition: &partition, kubernetes: member.Kubernetes}); err != nil {
				return hierarchy{}, err
			}
		}
	}
	if len(h.classes) == 0 {
		return hierarchy{}, errors.New("there are no classes, so there is nothing to import; give a file that lists them under partitions.NAME.classes")
	}
	h.rootListed = slices.ContainsFunc(h.classes, class.isRoot)
	if !h.rootListed {
		h.classes = append(h.classes, class{holder: holder{label: "class " + quoted(rdt.RootClassName)}, name: rdt.RootClassName, partition: &holder{}})
	}
	return h, nil
}

func newHolder(label string, l2, l3 rdt.CatConfig, mb rdt.MbaConfig) (h holder, err error) {
	h.label = label
	if h.l2, err = parsePerCache(l2, parseCacheSpec); err != nil {
		return holder{}, fmt.Errorf("%s: l2Allocation: %w", label, err)
	}
	if h.l3, err = parsePerCache(l3, parseCacheSpec); err != nil {
		return holder{}, fmt.Errorf("%s: l3Allocation: %w", label, err)
	}
	if h.mb, err = parsePerCache(mb, parseBandwidthSpec); err != nil {
		return holder{}, fmt.Errorf("%s: mbAllocation: %w", label, err)
	}
	return h, nil
}

func (h *hierarchy) add(c class) error {
	namesDirectory := rdt.IsQualifiedClassName(c.name) && len(c.name) <= maxNameBytes && !strings.Contains(c.name, "\x00")
	if !namesDirectory {
		return fmt.Errorf("%s cannot be a directory of resctrl; give it a name of up to %d bytes, without a slash or a line break", c.label, maxNameBytes)
	}
	if slices.ContainsFunc(h.classes, func(other class) bool { return other.name == c.name }) {
		return fmt.Errorf("%s is defined twice; remove or rename one", c.label)
	}
	if key := c.unfounded(); key != "" {
		return fmt.Errorf("%s has an %s, but its %s has none; give the partition one", c.label, key, c.partition.label)
	}
	h.classes = append(h.classes, c)
	return nil
}

// unfounded is the key of an allocation that the class has and its partition lacks, or "".
func (c class) unfounded() string {
	switch {
	case c.l2 != nil && c.partition.l2 == nil:
		return "l2Allocation"
	case c.l3 != nil && c.partition.l3 == nil:
		return "l3Allocation"
	case c.mb != nil && c.partition.mb == nil:
		return "mbAllocation"
	}
	return ""
}

// holders lists the partitions and then the classes.
func (h hierarchy) holders() []holder {
	var all []holder
	for _, partition := range h.partitions {
		all = append(all, *partition)
	}
	for _, c := range h.classes {
		all = append(all, c.holder)
	}
	return all
}
