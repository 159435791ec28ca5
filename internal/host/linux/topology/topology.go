// Package topology reads CPUs, L3 domains, NUMA nodes and the kind of scheduler from sysfs.
package topology

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Domain is the online CPUs behind one L3 cache.
type Domain struct {
	ID        int // the cache id, which resctrl uses too, if the topology has CacheIDs
	Node      int // the lowest NUMA node among its CPUs
	CPUs      cpuset.Set
	Cores     []cpuset.Set // SMT siblings, by lowest CPU
	Bytes     int64        // 0 if unknown
	Ways      int          // 0 if unknown
	Slices    int          // the NUMA nodes among its CPUs, if there are several: sub-NUMA clustering
	SliceCPUs []cpuset.Set // the CPUs of each of those nodes
}

// WayBytes is what one thread can fill of one way, where a mask has that many. Under sub-NUMA clustering
// that is its own node's part (Documentation/arch/x86/resctrl.rst). It is 0 if unknown.
func (d Domain) WayBytes(ways int) int64 {
	if ways == 0 {
		return 0
	}
	return d.Bytes / int64(ways*max(d.Slices, 1))
}

// Topology is a host's online CPUs.
type Topology struct {
	Domains  []Domain // by ID
	CacheIDs bool     // sysfs gives each L3 an id; otherwise a domain's ID is its lowest CPU, or its socket
	Sockets  bool     // sysfs shows no L3, so each domain is a socket
	Online   cpuset.Set
	Isolated cpuset.Set // isolcpus=
	Tickless cpuset.Set // nohz_full=
}

// FS is the mount point of a sysfs.
type FS string

// Sys is the running system's.
const Sys FS = "/sys"

func (sys FS) path(parts ...string) string {
	return filepath.Join(append([]string{string(sys), "devices/system/cpu"}, parts...)...)
}

// Online reads which CPUs are online. A Topology holds for as long as this stays the same.
func (sys FS) Online() (cpuset.Set, error) { return cpuset.ReadFile(sys.path("online")) }

// Read describes the online CPUs. It may fail while one of them is going offline.
func (sys FS) Read() (Topology, error) {
	online, onlineErr := sys.Online()
	isolated, isolatedErr := optionalSet(sys.path("isolated"))
	tickless, ticklessErr := optionalSet(sys.path("nohz_full"))
	if err := errors.Join(onlineErr, isolatedErr, ticklessErr); err != nil {
		return Topology{}, fmt.Errorf("read CPU lists: %w", err)
	}
	t := Topology{Online: online, Isolated: isolated, Tickless: tickless}
	var err error
	t.Domains, err = sys.domains(online, readL3ByID)
	t.CacheIDs = err == nil
	if errors.Is(err, fs.ErrNotExist) {
		t.Domains, err = sys.domains(online, readL3ByCPUs)
	}
	if errors.Is(err, fs.ErrNotExist) {
		t.Sockets = true
		t.Domains, err = sys.domains(online, readSocket)
	}
	if err != nil {
		return Topology{}, fmt.Errorf("read CPU topology: %w", err)
	}
	return t, nil
}

// domains groups the CPUs by what identify says of each one's folder.
func (sys FS) domains(online cpuset.Set, identify func(dir string) (Domain, error)) ([]Domain, error) {
	var domains []Domain
	nodes := map[int]map[int]cpuset.Set{} // CPUs, by domain ID and node
	for _, cpu := range online.List() {
		dir := sys.path("cpu" + strconv.Itoa(cpu))
		found, err := identify(dir)
		if err != nil {
			return nil, err
		}
		siblings, err := optionalSet(filepath.Join(dir, "topology/thread_siblings_list"))
		if err != nil {
			return nil, err
		}
		found.Node = sys.Node(cpu)
		at, known := slices.BinarySearchFunc(domains, found.ID, func(d Domain, id int) int { return cmp.Compare(d.ID, id) })
		if !known {
			domains = slices.Insert(domains, at, found)
		}
		d := &domains[at]
		d.CPUs = d.CPUs.Or(cpuset.Of(cpu))
		d.Node = min(d.Node, found.Node)
		if nodes[d.ID] == nil {
			nodes[d.ID] = map[int]cpuset.Set{}
		}
		nodes[d.ID][found.Node] = nodes[d.ID][found.Node].Or(cpuset.Of(cpu))
		core := siblings.And(online).Or(cpuset.Of(cpu))
		if core.List()[0] == cpu { // A core is listed once, at its lowest CPU.
			d.Cores = append(d.Cores, core)
		}
	}
	for i := range domains {
		d := &domains[i]
		cpusByNode := nodes[d.ID]
		if len(cpusByNode) == 1 {
			continue
		}
		d.Slices = len(cpusByNode)
		for _, node := range slices.Sorted(maps.Keys(cpusByNode)) {
			d.SliceCPUs = append(d.SliceCPUs, cpusByNode[node])
		}
	}
	return domains, nil
}

// readL3ByID comes first, because resctrl groups the CPUs by that id.
func readL3ByID(dir string) (Domain, error) {
	cache, err := findL3(dir)
	if err != nil {
		return Domain{}, err
	}
	id, err := readInt(filepath.Join(cache, "id"))
	return readCache(cache, id), err
}

// readL3ByCPUs serves where the firmware gives no ids, as on some Arm hosts.
func readL3ByCPUs(dir string) (Domain, error) {
	cache, err := findL3(dir)
	if err != nil {
		return Domain{}, err
	}
	cpus, err := cpuset.ReadFile(filepath.Join(cache, "shared_cpu_list"))
	if err != nil {
		return Domain{}, err
	}
	if cpus.Empty() {
		return Domain{}, fmt.Errorf("%s is shared by no CPU", cache)
	}
	return readCache(cache, cpus.List()[0]), nil
}

// findL3 picks the cache's folder by its level, since the index number means nothing.
func findL3(dir string) (string, error) {
	for index := 0; ; index++ {
		cache := filepath.Join(dir, "cache/index"+strconv.Itoa(index))
		level, err := readInt(filepath.Join(cache, "level"))
		if err != nil || level == 3 {
			return cache, err
		}
	}
}

// readCache gives 0 for a size or an associativity that the firmware has left out.
func readCache(cache string, id int) Domain {
	kibibytes, _ := readInt(filepath.Join(cache, "size"))
	ways, _ := readInt(filepath.Join(cache, "ways_of_associativity"))
	return Domain{ID: id, Bytes: int64(kibibytes) << 10, Ways: ways}
}

func readSocket(dir string) (Domain, error) {
	id, err := readInt(filepath.Join(dir, "topology/physical_package_id"))
	if errors.Is(err, fs.ErrNotExist) {
		return Domain{}, nil
	}
	return Domain{ID: max(id, 0)}, err
}

// Node is the CPU's NUMA node, or 0 on a kernel without NUMA.
func (sys FS) Node(cpu int) int {
	entries, _ := os.ReadDir(sys.path("cpu" + strconv.Itoa(cpu)))
	for _, entry := range entries {
		if digits, ok := strings.CutPrefix(entry.Name(), "node"); ok {
			if node, err := strconv.Atoi(digits); err == nil {
				return node
			}
		}
	}
	return 0
}

func readInt(path string) (int, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimRight(string(text), "K\n"))
}

func optionalSet(path string) (cpuset.Set, error) {
	set, err := cpuset.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return cpuset.Set{}, nil
	}
	return set, err
}

// HasResctrl reports whether resctrl could be mounted: the kernel makes the mount point only then.
func (sys FS) HasResctrl() bool {
	_, err := os.Stat(filepath.Join(string(sys), "fs/resctrl"))
	return err == nil
}
