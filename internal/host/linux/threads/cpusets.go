package threads

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Cpusets answers what a thread's cgroups allow it. It reads each cgroup once, so make a new
// one for each pass over the threads. It is for the goroutine that calls Mounts.
type Cpusets struct {
	fs      FS
	mounts  []*procfs.MountInfo
	online  cpuset.Set
	cpus    map[string]cpuset.Set // by cgroup
	weights map[string]float64    // by cgroup
}

// Cpusets reads cgroups of either version, or of both, through the mounts.
func (f FS) Cpusets(mounts []*procfs.MountInfo, online cpuset.Set) *Cpusets {
	return &Cpusets{fs: f, mounts: mounts, online: online, cpus: map[string]cpuset.Set{}, weights: map[string]float64{}}
}

// Cgroups is what a thread's cgroups say of it.
type Cgroups struct {
	Path string     // the host's own within a cgroup namespace too, unless Relative says otherwise
	CPUs cpuset.Set // the online ones of its cpuset
	Job  string     // its Slurm job's id; under cgroup v1 only other hierarchies than systemd's show that
}

// Read reads one file of the thread's.
func (c *Cpusets) Read(pid, tid int) (Cgroups, error) {
	groups, err := c.fs.cgroups(pid, tid)
	if err != nil {
		return Cgroups{}, err
	}
	found := Cgroups{CPUs: c.effective(c.controlling(groups, "cpuset"))}
	for _, group := range groups {
		path := c.fs.hierarchy(c.mounts, group.Controllers).absolute(group.Path)
		hasNoPathYet := found.Path == "" || found.Path == "/"
		isUnitsPath := namesUnits(group) && path != "/"
		if hasNoPathYet || isUnitsPath {
			found.Path = path
		}
		if _, job := host.Job(path); job != "" {
			found.Job = job
		}
	}
	return found, nil
}

// Of returns the thread's cgroup path, and the online CPUs of its cpuset.
func (c *Cpusets) Of(pid, tid int) (cgroup string, cpus cpuset.Set, err error) {
	found, err := c.Read(pid, tid)
	return found.Path, found.CPUs, err
}

// namesUnits reports whether systemd keeps its units in the hierarchy: that of cgroup v2, or its own of v1.
func namesUnits(group procfs.Cgroup) bool {
	return group.HierarchyID == 0 || slices.Contains(group.Controllers, "name=systemd")
}

// Relative reports whether Of gives paths from the root of a cgroup namespace, and not the host's.
func (c *Cpusets) Relative() bool {
	if c.fs.inHostCgroupNamespace() {
		return false
	}
	own, _ := c.fs.cgroups(os.Getpid(), os.Getpid()) // unreadable: there are no paths at all
	found := func(group procfs.Cgroup) bool { return c.fs.hierarchy(c.mounts, group.Controllers).base != "" }
	if slices.ContainsFunc(own, namesUnits) {
		own = slices.DeleteFunc(own, func(group procfs.Cgroup) bool { return !namesUnits(group) })
	}
	return slices.ContainsFunc(own, func(group procfs.Cgroup) bool { return !found(group) })
}

// controlling picks the cgroup that a controller acts on: that of its v1 hierarchy, or else that of v2.
func (c *Cpusets) controlling(groups []procfs.Cgroup, controller string) (hierarchy, string) {
	found, path := hierarchy{}, "/"
	for _, group := range groups {
		h := c.fs.hierarchy(c.mounts, group.Controllers)
		if h.dir == "" {
			continue
		}
		isV2Fallback := group.HierarchyID == 0 && found.dir == ""
		if slices.Contains(group.Controllers, controller) || isV2Fallback {
			found = h
			path = h.absolute(group.Path)
		}
	}
	return found, path
}

// effective climbs to the nearest cgroup that has the controller enabled.
func (c *Cpusets) effective(h hierarchy, cgroup string) cpuset.Set {
	if cpus, ok := c.cpus[cgroup]; ok {
		return cpus
	}
	file := "cpuset.cpus.effective"
	if h.noPrefix {
		file = "effective_cpus"
	} else if h.legacy {
		file = "cpuset.effective_cpus"
	}
	c.cpus[cgroup] = c.online
	for _, dir := range h.folders(cgroup) {
		if cpus, err := cpuset.ReadFile(filepath.Join(dir, file)); err == nil && !cpus.Empty() {
			c.cpus[cgroup] = cpus.And(c.online)
			break
		}
	}
	return c.cpus[cgroup]
}

// Weight is the product, along the thread's cgroup path, of each CPU weight over the default one.
// It is 1 where nobody has set any, and where they cannot be read.
func (c *Cpusets) Weight(pid, tid int) float64 {
	groups, _ := c.fs.cgroups(pid, tid) // a thread that has gone has none
	h, cgroup := c.controlling(groups, "cpu")
	weight, known := c.weights[cgroup]
	if !known {
		weight = 1
		for _, dir := range h.folders(cgroup) {
			weight *= ownWeight(dir, h.legacy)
		}
		c.weights[cgroup] = weight
	}
	return weight
}

func ownWeight(dir string, legacy bool) float64 {
	const idle = 0.003 // the scheduler's WEIGHT_IDLEPRIO, which is 3 where the default is 1024
	number := func(file string) float64 {
		text, _ := os.ReadFile(filepath.Join(dir, file)) // missing where the controller is not enabled
		value, _ := strconv.ParseFloat(strings.TrimSpace(string(text)), 64)
		return value
	}
	file, usual := "cpu.weight", 100.0
	if legacy {
		file, usual = "cpu.shares", 1024
	}
	if number("cpu.idle") == 1 {
		return idle
	}
	if weight := number(file); weight > 0 {
		return weight / usual
	}
	return 1
}

// Isolated is the CPUs of isolated cpuset partitions. It needs Linux 6.7; older kernels give none.
func (c *Cpusets) Isolated() cpuset.Set {
	unified := c.fs.hierarchy(c.mounts, nil)
	if unified.dir == "" {
		return cpuset.Set{}
	}
	cpus, _ := cpuset.ReadFile(filepath.Join(unified.dir, "cpuset.cpus.isolated"))
	return cpus
}
