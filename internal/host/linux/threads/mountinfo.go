package threads

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
)

// readMounts returns the resctrl, cgroup and proc mounts of a mountinfo file that no other mount hides.
// It is written out here because procfs refuses a whole table for one source named "-", and
// moby/sys/mountinfo for one line beyond 64 KiB, which an overlay of many layers can have.
func readMounts(path string) ([]*procfs.MountInfo, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var all []*procfs.MountInfo
	for line := range strings.Lines(string(text)) {
		if mount, ok := parseMount(strings.TrimSuffix(line, "\n")); ok {
			all = append(all, mount)
		}
	}
	wanted := []*procfs.MountInfo{}
	for _, mount := range all {
		if mount.Options != nil && !hidden(mount, all) {
			wanted = append(wanted, mount)
		}
	}
	return wanted, nil
}

// parseMount reads the options only of the filesystems that matter here. The kernel escapes the
// spaces in each field before the type; the source may be empty, and other filesystems' options anything.
func parseMount(line string) (*procfs.MountInfo, bool) {
	before, after, _ := strings.Cut(line, " - ")
	mount, super := strings.Split(before, " "), strings.SplitN(after, " ", 3)
	if len(mount) < 6 || len(super) < 3 {
		return nil, false
	}
	id, idErr := strconv.Atoi(mount[0])
	parent, parentErr := strconv.Atoi(mount[1])
	info := &procfs.MountInfo{MountID: id, ParentID: parent, Root: unescape(mount[3]), MountPoint: unescape(mount[4]), FSType: super[0]}
	switch info.FSType {
	case "resctrl", "cgroup", "cgroup2", "proc":
		info.Options = parseOptions(mount[5])
		info.SuperOptions = parseOptions(super[2])
	}
	return info, idErr == nil && parentErr == nil
}

func parseOptions(text string) map[string]string {
	options := map[string]string{}
	for option := range strings.SplitSeq(text, ",") {
		key, value, _ := strings.Cut(option, "=")
		options[key] = value
	}
	return options
}

func unescape(path string) string {
	if !strings.Contains(path, `\`) {
		return path
	}
	return strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace(path)
}

// hidden reports whether another mount lies on top of this one, or over a folder on the way to it.
func hidden(mount *procfs.MountInfo, all []*procfs.MountInfo) bool {
	liesOnTop := func(other *procfs.MountInfo) bool {
		return other != mount && other.ParentID == mount.MountID && other.MountPoint == mount.MountPoint
	}
	if slices.ContainsFunc(all, liesOnTop) {
		return true
	}
	for range all { // the bound guards against a table that changed while it was read
		var parent *procfs.MountInfo
		for _, other := range all {
			switch {
			case other == mount:
			case other.MountID == mount.ParentID:
				parent = other
			case other.ParentID == mount.ParentID && strings.HasPrefix(mount.MountPoint, other.MountPoint+"/"):
				return true
			}
		}
		if parent == nil {
			break
		}
		mount = parent
	}
	return false
}
