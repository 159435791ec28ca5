package resctrl

import (
	"strings"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Rivals is other tools' groups that have threads or CPUs, with their L3 ways by domain ID. pqos leaves an empty
// group with every way for each class, and those fill nothing.
type Rivals map[string]map[int]cbm.Mask

// Rivals has the kernel walk every thread of the host for each foreign group. One that vanishes meanwhile is left out.
func (f FS) Rivals(info Info) Rivals {
	_, foreign, _ := f.Groups()
	rivals := Rivals{}
	for _, group := range foreign {
		cpus, _ := cpuset.ReadFile(f.path(group, "cpus_list"))
		if cpus.Empty() {
			if tasks, _ := f.read(group, "tasks"); tasks == "" {
				continue
			}
		}
		schemata, _ := f.Schemata(group)
		rivals[group] = schemata.anyWays(info)
	}
	return rivals
}

// WidenedByOurs is the default group's schemata with the ways of our groups added. To a process that cannot read the
// journal, that is the default group as it would be without a running daemon.
func (f FS) WidenedByOurs(schemata Schemata, info Info) Schemata {
	ours, _, _ := f.Groups()
	for _, group := range ours {
		own, _ := f.Schemata(group)
		for domain, ways := range own.anyWays(info) {
			for _, resource := range info.L3 {
				schemata[Slot{resource, domain}] |= uint64(ways)
			}
		}
	}
	return schemata
}

// anyWays is what the group's code or data may fill, by domain ID.
func (s Schemata) anyWays(info Info) map[int]cbm.Mask {
	ways := map[int]cbm.Mask{}
	for slot, mask := range s {
		if strings.HasPrefix(slot.Resource, "L3") {
			ways[slot.Domain] |= cbm.Mask(mask) & info.Full
		}
	}
	return ways
}
