package enforce

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// written is the groups' settings as we last read or wrote them. Trusting it makes a probe's step a few writes.
type written struct {
	mount  resctrl.FS
	info   resctrl.Info
	groups map[string]resctrl.Schemata
}

// holds is false once resctrl has been remounted or one of the groups removed.
func (w *written) holds(v *view) bool {
	for group := range w.groups {
		if group != resctrl.Default && !slices.Contains(v.groups, group) {
			return false
		}
	}
	return w.mount == v.resctrl
}

// masks is what each group's schemata is, as far as that is known, and what it should become.
type masks struct {
	info    resctrl.Info
	now     map[string]resctrl.Schemata
	groups  map[string]resctrl.Schemata
	shrinks map[resctrl.Slot]journal.Shrink
}

func (m masks) result(v *view) *written { return &written{v.resctrl, m.info, m.groups} }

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
// operator's L2 mask or bandwidth limit by being managed, and no idle group has reserved ways.
func (e *Enforcer) planMasks(v *view, known *written) (masks, error) {
	m := masks{now: map[string]resctrl.Schemata{}, groups: map[string]resctrl.Schemata{}, shrinks: map[resctrl.Slot]journal.Shrink{}}
	var infoErr error
	if known != nil {
		m.info, m.now = known.info, known.groups
	} else {
		m.info, infoErr = v.resctrl.Info()
	}
	now, nowErr := v.resctrl.Schemata(resctrl.Default) // the operator's, so it is never taken on trust
	if err := errors.Join(infoErr, nowErr); err != nil {
		return masks{}, fmt.Errorf("read resctrl: %w", err)
	}
	m.now[resctrl.Default] = now
	original := e.Original(now)
	want := maps.Clone(original)
	for domain, mask := range e.layout.Default {
		want.SetWays(m.info, int(domain), mask)
	}
	m.groups[resctrl.Default] = want
	for index, class := range e.layout.Classes {
		own := maps.Clone(want)
		for domain, share := range class {
			own.SetWays(m.info, int(domain), share.Mask)
			if share.Throttle > 0 {
				own[resctrl.Slot{Resource: resctrl.MB, Domain: int(domain)}] = uint64(share.Throttle)
			}
		}
		m.groups[resctrl.GroupName(index)] = own
	}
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

// write narrows masks before it widens others, since nothing is atomic across groups.
func (m masks) write(v *view) error {
	later := map[string]resctrl.Schemata{}
	groups := slices.Sorted(maps.Keys(m.groups))
	for _, group := range groups {
		if group != resctrl.Default && !slices.Contains(v.groups, group) {
			if err := v.resctrl.Create(group); err != nil {
				return err
			}
			v.groups = append(v.groups, group)
		}
		now, known := m.now[group]
		if !known {
			var err error
			if now, err = v.resctrl.Schemata(group); err != nil {
				return fmt.Errorf("read a group's masks: %w", err)
			}
		}
		narrowing := now.Changes(m.groups[group])
		later[group] = resctrl.Schemata{}
		for slot, value := range narrowing {
			widens := value&^now[slot] != 0
			if widens {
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
