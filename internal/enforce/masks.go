package enforce

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// masks is what each group's schemata should become.
type masks struct {
	groups  map[string]resctrl.Schemata
	shrinks map[resctrl.Slot]journal.Shrink
}

// Original returns the default group's schemata as it would be without us.
func (e *Enforcer) Original(now resctrl.Schemata) resctrl.Schemata {
	original := maps.Clone(now)
	for slot, shrink := range e.shrinks {
		if value, exists := now[slot]; exists && slices.Contains(shrink.Ours, cbm.Mask(value)) {
			original[slot] = uint64(shrink.Original)
		}
	}
	return original
}

// planMasks starts each class from the default group's settings, so that no thread escapes an
// operator's L2 mask or bandwidth limit by being managed.
func (e *Enforcer) planMasks(v *view, layout host.Layout) (masks, error) {
	info, infoErr := v.resctrl.Info()
	now, nowErr := v.resctrl.Schemata(resctrl.Default)
	if err := errors.Join(infoErr, nowErr); err != nil {
		return masks{}, err
	}
	original := e.Original(now)
	m := masks{groups: map[string]resctrl.Schemata{}, shrinks: map[resctrl.Slot]journal.Shrink{}}
	for index, class := range layout.Classes {
		want := maps.Clone(original)
		for domain, share := range class {
			setWays(want, info, domain, share.Mask)
			if share.Throttle > 0 {
				want[resctrl.Slot{Resource: resctrl.MB, Domain: domain}] = uint64(share.Throttle)
			}
		}
		m.groups[resctrl.GroupName(index)] = want
	}
	want := maps.Clone(original)
	for domain, mask := range layout.Default {
		setWays(want, info, domain, mask)
	}
	m.groups[resctrl.Default] = want
	for slot, was := range original {
		if want[slot] != was || now[slot] != was {
			m.shrinks[slot] = journal.Shrink{
				Resource: slot.Resource, Domain: slot.Domain, Original: cbm.Mask(was),
				Ours: slices.Compact([]cbm.Mask{cbm.Mask(now[slot]), cbm.Mask(want[slot])}),
			}
		}
	}
	return m, nil
}

func setWays(schemata resctrl.Schemata, info resctrl.Info, domain int, mask cbm.Mask) {
	for _, resource := range info.L3 {
		schemata[resctrl.Slot{Resource: resource, Domain: domain}] = uint64(mask)
	}
}

// writeMasks narrows masks before it widens others, since nothing is atomic across groups.
func (e *Enforcer) writeMasks(v *view, m masks) error {
	later := map[string]resctrl.Schemata{}
	groups := slices.Sorted(maps.Keys(m.groups))
	for _, group := range groups {
		if group != resctrl.Default && !slices.Contains(v.groups, group) {
			if err := v.resctrl.Create(group); err != nil {
				return err
			}
			v.groups = append(v.groups, group)
		}
		now, err := v.resctrl.Schemata(group)
		if err != nil {
			return err
		}
		narrowing := now.Changes(m.groups[group])
		later[group] = resctrl.Schemata{}
		for slot, value := range narrowing {
			if value&^now[slot] != 0 {
				later[group][slot] = value
				delete(narrowing, slot)
			}
		}
		if err := v.resctrl.Set(group, narrowing); err != nil {
			return err
		}
	}
	for _, group := range groups {
		if err := v.resctrl.Set(group, later[group]); err != nil {
			return err
		}
	}
	return nil
}

// restoreDefault has nothing to do where resctrl was unmounted, which resets every mask.
func (e *Enforcer) restoreDefault(v *view) error {
	if v.mounted && len(e.shrinks) > 0 {
		now, err := v.resctrl.Schemata(resctrl.Default)
		if err != nil {
			return err
		}
		if err := v.resctrl.Set(resctrl.Default, now.Changes(e.Original(now))); err != nil {
			return err
		}
	}
	clear(e.shrinks)
	return nil
}

// removeGroups deletes our groups, except those of the first keep classes.
func removeGroups(v *view, keep int) error {
	surplus := slices.Clone(v.groups)
	for class := range keep {
		surplus = slices.DeleteFunc(surplus, func(group string) bool { return group == resctrl.GroupName(class) })
	}
	var errs []error
	for _, group := range surplus {
		errs = append(errs, v.resctrl.Remove(group))
	}
	return errors.Join(errs...)
}

func shrinkRecords(shrinks map[resctrl.Slot]journal.Shrink) []journal.Shrink {
	return slices.SortedFunc(maps.Values(shrinks), func(a, b journal.Shrink) int {
		return cmp.Or(cmp.Compare(a.Resource, b.Resource), cmp.Compare(a.Domain, b.Domain))
	})
}
