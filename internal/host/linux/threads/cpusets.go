package threads

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/prometheus/procfs"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Cpusets answers which CPUs a thread's cgroup allows. It reads each cgroup once, so make a new
// one for each pass over the threads.
type Cpusets struct {
	fs     FS
	online cpuset.Set
	mount  string // of the hierarchy that has the cpuset controller; "" if there is none
	legacy bool   // that hierarchy is cgroup v1
	known  map[string]cpuset.Set
}

// Cpusets finds the cpuset hierarchy among the mounts.
func (f FS) Cpusets(mounts []*procfs.MountInfo, online cpuset.Set) *Cpusets {
	c := &Cpusets{fs: f, online: online, known: map[string]cpuset.Set{}}
	for _, mount := range mounts {
		if _, has := mount.SuperOptions["cpuset"]; has && mount.FSType == "cgroup" {
			c.mount, c.legacy = mount.MountPoint, true
			break
		}
		if mount.FSType == "cgroup2" && c.mount == "" {
			c.mount = mount.MountPoint
		}
	}
	return c
}

// Of returns the thread's cgroup path, and the online CPUs of its cpuset.
func (c *Cpusets) Of(pid, tid int) (cgroup string, cpus cpuset.Set, err error) {
	thread, err := c.fs.proc.Thread(pid, tid)
	if err != nil {
		return "", cpuset.Set{}, err
	}
	groups, err := thread.Cgroups()
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // a kernel without cgroups has no such file
		return "", cpuset.Set{}, err
	}
	path := "/"
	for _, group := range groups {
		unified := group.HierarchyID == 0
		namesUnits := unified || slices.Contains(group.Controllers, "name=systemd")
		if cgroup == "" || cgroup == "/" || namesUnits && group.Path != "/" {
			cgroup = group.Path
		}
		if c.legacy && slices.Contains(group.Controllers, "cpuset") || !c.legacy && unified {
			path = group.Path
		}
	}
	return cgroup, c.effective(path), nil
}

// effective climbs to the nearest cgroup that has the controller enabled.
func (c *Cpusets) effective(path string) cpuset.Set {
	if cpus, ok := c.known[path]; ok {
		return cpus
	}
	if c.mount == "" || !strings.HasPrefix(path, "/") {
		return c.online
	}
	file := "cpuset.cpus.effective"
	if c.legacy {
		file = "cpuset.effective_cpus"
	}
	cpus, err := cpuset.ReadFile(filepath.Join(c.mount, path, file))
	switch {
	case err == nil && !cpus.Empty():
		cpus = cpus.And(c.online)
	case path == "/":
		cpus = c.online
	default:
		cpus = c.effective(filepath.Dir(path))
	}
	c.known[path] = cpus
	return cpus
}

// Isolated is the CPUs of isolated cpuset partitions. It needs Linux 6.7; older kernels give none.
func (c *Cpusets) Isolated() cpuset.Set {
	if c.mount == "" {
		return cpuset.Set{}
	}
	cpus, _ := cpuset.ReadFile(filepath.Join(c.mount, "cpuset.cpus.isolated"))
	return cpus
}
