package threads

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
)

// hierarchy is one tree of cgroups. The kernel gives paths from the root of the reader's cgroup namespace.
type hierarchy struct {
	dir      string // where it is mounted; "" if nowhere
	top      string // the cgroup at dir
	base     string // the namespace's root as the host names it; "" if that cannot be found
	legacy   bool   // cgroup v1
	noPrefix bool   // v1's file names lack the controller, as in a mount of type cpuset
}

// absolute is the host's name for a path that the kernel gave, if that can be known.
func (h hierarchy) absolute(path string) string {
	if h.base == "" {
		return path
	}
	return filepath.Join(h.base, path)
}

// folders lists the cgroup's folder and then its ancestors', as far as they are mounted.
func (h hierarchy) folders(cgroup string) (dirs []string) {
	below, ok := strings.CutPrefix(cgroup+"/", strings.TrimSuffix(h.top, "/")+"/")
	if h.dir == "" || !ok || strings.HasPrefix(below, "../") {
		return nil
	}
	for below = filepath.Clean(below); below != "." && below != "/"; below = filepath.Dir(below) {
		dirs = append(dirs, filepath.Join(h.dir, below))
	}
	return append(dirs, h.dir)
}

// whole reports whether dir is the root of the tree, by a file that only the root has or lacks.
func (h hierarchy) whole() bool {
	has := func(name string) bool {
		_, err := os.Stat(filepath.Join(h.dir, name))
		return err == nil
	}
	if h.legacy {
		return has("release_agent")
	}
	return has("cgroup.procs") && !has("cgroup.type")
}

// hierarchy finds the tree that has these controllers; cgroup v2 names none. The answer is kept until the mounts change.
func (f FS) hierarchy(mounts []*procfs.MountInfo, controllers []string) hierarchy {
	key := strings.Join(controllers, ",")
	h, known := f.mounts.hierarchies[key]
	if known {
		return h
	}
	h = widestMount(mounts, controllers)
	if f.inHostCgroupNamespace() {
		h.base = "/"
	} else if whole, ok := f.wholeHierarchy(h, controllers); ok {
		h = whole
	}
	if f.mounts.hierarchies == nil {
		f.mounts.hierarchies = map[string]hierarchy{}
	}
	f.mounts.hierarchies[key] = h
	return h
}

func widestMount(mounts []*procfs.MountInfo, controllers []string) (h hierarchy) {
	h.legacy = len(controllers) > 0
	depth := func(path string) int { // Each ".." is counted as a level down, and is in fact one up.
		return strings.Count(strings.TrimSuffix(path, "/"), "/") - 2*levelsUp(path)
	}
	for _, mount := range mounts {
		matches := mount.FSType == "cgroup2"
		if h.legacy {
			key, value, _ := strings.Cut(controllers[0], "=") // a controller is in one tree only
			option, has := mount.SuperOptions[key]
			matches = mount.FSType == "cgroup" && has && option == value
		}
		if matches && (h.dir == "" || depth(mount.Root) < depth(h.top)) {
			h.dir, h.top = mount.MountPoint, mount.Root
			_, h.noPrefix = mount.SuperOptions["noprefix"]
		}
	}
	return h
}

// levelsUp is how far a path climbs out of the namespace.
func levelsUp(path string) (levels int) {
	for strings.HasPrefix(path[3*levels:]+"/", "/../") {
		levels++
	}
	return levels
}

// wholeHierarchy looks from within a cgroup namespace for a mount of the whole tree: ours, or else that
// of PID 1, which takes the host's PID namespace and CAP_SYS_PTRACE. In there it finds the namespace's root.
func (f FS) wholeHierarchy(h hierarchy, controllers []string) (hierarchy, bool) {
	if h.dir == "" || !h.whole() {
		mounts, _ := readMounts(filepath.Join(f.root, "1/mountinfo")) // unreadable: there is none
		h = widestMount(mounts, controllers)
		if h.dir == "" {
			return h, false
		}
		h.dir = filepath.Join(f.root, "1/root", h.dir)
		if !h.whole() {
			return h, false
		}
	}
	own, _ := f.cgroups(os.Getpid(), os.Getpid()) // unreadable: nothing is found
	at := slices.IndexFunc(own, func(group procfs.Cgroup) bool { return slices.Equal(group.Controllers, controllers) })
	if at < 0 || levelsUp(own[at].Path) > 0 {
		return h, false
	}
	h.base = findBase(h.dir, "/", levelsUp(h.top), own[at].Path)
	h.top = "/"
	return h, h.base != ""
}

// findBase returns the cgroup, that many levels below from, under which this process has the path own.
func findBase(dir, from string, levels int, own string) string {
	if levels == 0 {
		pids, _ := os.ReadFile(filepath.Join(dir, from, own, "cgroup.procs")) // most candidates have no such file
		if slices.Contains(strings.Fields(string(pids)), strconv.Itoa(os.Getpid())) {
			return from
		}
		return ""
	}
	entries, _ := os.ReadDir(filepath.Join(dir, from)) // it may just have been removed
	for _, entry := range entries {
		if !entry.IsDir() {
			continue
		}
		if base := findBase(dir, filepath.Join(from, entry.Name()), levels-1, own); base != "" {
			return base
		}
	}
	return ""
}

// cgroups lists the thread's cgroup in each hierarchy. A kernel without cgroups gives none.
func (f FS) cgroups(pid, tid int) ([]procfs.Cgroup, error) {
	thread, err := f.proc.Thread(pid, tid)
	if err != nil {
		return nil, err
	}
	groups, err := thread.Cgroups()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return groups, err
}
