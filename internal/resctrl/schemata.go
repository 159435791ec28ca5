package resctrl

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// Slot is one resource on one domain.
type Slot struct {
	Resource string
	Domain   int
}

// Schemata is a group's masks and bandwidth limits.
type Schemata map[Slot]uint64

// base is how the kernel writes a resource's values, or 0 for a resource that we do not know.
func base(resource string) int {
	switch resource {
	case "L2", "L2CODE", "L2DATA", "L3", "L3CODE", "L3DATA":
		return 16
	case MB, "SMBA":
		return 10
	}
	return 0
}

// Schemata reads a group's settings, without unknown resources and uninitialized lines.
func (f FS) Schemata(group string) (Schemata, error) {
	text, err := f.read(group, "schemata")
	if err != nil {
		return nil, err
	}
	schemata, err := parseSchemata(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.path(group, "schemata"), err)
	}
	return schemata, nil
}

func parseSchemata(text string) (Schemata, error) {
	schemata := Schemata{}
	for line := range strings.Lines(text) {
		resource, values, _ := strings.Cut(strings.TrimSpace(line), ":")
		if base(resource) == 0 || values == "uninitialized" {
			continue
		}
		for setting := range strings.SplitSeq(values, ";") {
			id, digits, _ := strings.Cut(setting, "=")
			domain, domainErr := strconv.Atoi(strings.TrimSpace(id))
			value, valueErr := strconv.ParseUint(strings.TrimSpace(digits), base(resource), 64)
			if domainErr != nil || valueErr != nil {
				return nil, fmt.Errorf("cannot read %q", setting)
			}
			schemata[Slot{resource, domain}] = value
		}
	}
	return schemata, nil
}

// Set changes the given slots of a group, and leaves the others.
func (f FS) Set(group string, changes Schemata) error {
	if len(changes) == 0 {
		return nil
	}
	if err := f.write(group, "schemata", changes.String()); err != nil {
		return fmt.Errorf("set %q: %w", changes, err)
	}
	return nil
}

// Ways is what the group may fill on a domain. With CDP that is what both code and data may.
func (s Schemata) Ways(info Info, domain int) cbm.Mask {
	ways := info.Full
	for _, resource := range info.L3 {
		ways &= cbm.Mask(s[Slot{resource, domain}])
	}
	return ways
}

// SetWays gives the group those ways on a domain. With CDP they are for both code and data.
func (s Schemata) SetWays(info Info, domain int, ways cbm.Mask) {
	for _, resource := range info.L3 {
		s[Slot{resource, domain}] = uint64(ways)
	}
}

// Changes is what must be written to turn s into want. Slots that s lacks, because their domain
// has gone offline, are left out.
func (s Schemata) Changes(want Schemata) Schemata {
	changes := Schemata{}
	for slot, value := range want {
		if now, exists := s[slot]; exists && now != value {
			changes[slot] = value
		}
	}
	return changes
}

// String is the kernel's format, without the last newline.
func (s Schemata) String() string {
	slots := slices.SortedFunc(maps.Keys(s), func(a, b Slot) int {
		return cmp.Or(cmp.Compare(a.Resource, b.Resource), cmp.Compare(a.Domain, b.Domain))
	})
	var text strings.Builder
	for i, slot := range slots {
		if i > 0 && slots[i-1].Resource == slot.Resource {
			text.WriteString(";")
		} else {
			text.WriteString("\n" + slot.Resource + ":")
		}
		fmt.Fprintf(&text, "%d=%s", slot.Domain, strconv.FormatUint(s[slot], base(slot.Resource)))
	}
	return strings.TrimPrefix(text.String(), "\n")
}
