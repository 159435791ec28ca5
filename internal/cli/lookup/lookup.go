// Package lookup finds the workloads that an operator means by a name.
package lookup

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Identity is what a workload or a process is known by.
type Identity struct {
	Name, Cgroup string
	Commands     []string // executables, and the names of processes and threads
}

// Find returns the indexes of those that fit the name best. A workload's own name beats a unit, a container or a
// cgroup, and those beat a command. Case counts only where it tells two apart.
func Find(name string, known []Identity) (found []int) {
	if name == "" {
		return nil
	}
	for _, fold := range []func(string) string{strings.Clone, strings.ToLower} {
		for _, fits := range []func(Identity) bool{
			func(id Identity) bool { return fold(id.Name) == fold(name) },
			func(id Identity) bool {
				return inCgroup(fold(name), fold(id.Cgroup)) || slices.Contains(podNames(fold(id.Name)), fold(name)) || isTenant(fold(name), id, fold)
			},
			func(id Identity) bool {
				return slices.ContainsFunc(id.Commands, func(command string) bool { return isCommand(fold(name), fold(command)) })
			},
		} {
			for i, id := range known {
				if fits(id) {
					found = append(found, i)
				}
			}
			if found != nil {
				return found
			}
		}
	}
	return nil
}

// podNames is what else a workload called namespace/pod/container answers to: each part, and each run of parts.
func podNames(workload string) []string {
	parts := strings.Split(workload, "/")
	if len(parts) < 3 {
		return nil
	}
	return []string{parts[0], parts[1], parts[2], path.Join(parts[:2]...), path.Join(parts[1:3]...), path.Join(parts[:3]...)}
}

// isTenant takes a virtual machine or a job without its prefix. It also takes libvirt's name for any boot of the machine,
// such as qemu-3-db, which earlier releases showed and have left in histories.
func isTenant(name string, id Identity, fold func(string) string) bool {
	own := fold(id.Name)
	if own == host.VMPrefix+name || own == host.JobPrefix+name {
		return true
	}
	_, vm := host.VM(id.Cgroup)
	return vm != "" && fold(vm) == host.GuestName(strings.TrimPrefix(name, host.VMPrefix))
}

func inCgroup(name, cgroup string) bool {
	if name == cgroup || name == observe.Unit(cgroup) {
		return true
	}
	return slices.ContainsFunc(strings.Split(cgroup, "/"), func(part string) bool {
		units := []string{name, name + ".service", name + ".scope"}
		return slices.Contains(units, part) || slices.Contains(units, host.Unescape(part)) || isContainer(name, part)
	})
}

// isContainer takes any start of a container's ID that is too long to be a PID or a word.
func isContainer(name, part string) bool {
	const leastDigits = 8
	return len(name) >= leastDigits && strings.HasPrefix(host.ContainerID(part), name)
}

// isCommand allows for the kernel's cut of a long name.
func isCommand(name, command string) bool {
	return command != "" && (name == command || name == path.Base(command) || host.CommOf(name).String() == command)
}

// Unknown is the error for a name that Find does not find. It suggests the nearest names, or else gives the advice.
func Unknown(name string, known []Identity, advice string) error {
	const most, longest = 3, 64
	word, distances := strings.ToLower(name[:min(len(name), longest)]), map[string]int{}
	for _, id := range known {
		stem, _, _ := strings.Cut(id.Name, ".")
		for _, alias := range slices.Concat([]string{id.Name, stem}, id.Commands, podNames(id.Name)) {
			alias = strings.ToLower(alias)
			distance := levenshtein.ComputeDistance(word, alias)
			if len(word) >= 3 && strings.Contains(alias, word) {
				distance = min(distance, 2)
			}
			isNear := distance <= max(len(word)/3, min(len(word)-1, 2))
			was, seen := distances[id.Name]
			if isNear && (!seen || distance < was) {
				distances[id.Name] = distance
			}
		}
	}
	near := slices.SortedFunc(maps.Keys(distances), func(a, b string) int { return cmp.Or(distances[a]-distances[b], cmp.Compare(a, b)) })
	near = near[:min(len(near), most)]
	if len(near) > 0 {
		for i := range near {
			near[i] = fmt.Sprintf("%q", near[i])
		}
		advice = "did you mean " + strings.Join(near, " or ") + "?"
	}
	return fmt.Errorf("no workload, unit, container or command is called %.80q; %s", name, advice)
}
