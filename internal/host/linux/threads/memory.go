package threads

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// MemoryNodes is the NUMA nodes to which the process's memory may be moved, going by the cpuset and the
// memory policy of its first thread. It is empty for interleaved memory, and if either cannot be read.
// It is cheap, but misses what other threads and single mappings ask for; FS.AllMemoryNodes does not.
func (c *Cpusets) MemoryNodes(pid int) cpuset.Set {
	nodes, _ := c.fs.memoryNodes(pid, pid, false)
	return nodes
}

// AllMemoryNodes is the NUMA nodes that every thread's cpuset and policy, and every mapping's policy,
// allows. The kernel walks all of the process's page tables for it. Any goroutine may call it.
func (f FS) AllMemoryNodes(pid int) (cpuset.Set, error) {
	tids, err := f.Threads(pid)
	if err != nil {
		return cpuset.Set{}, err
	}
	allowed := cpuset.All()
	for _, tid := range tids {
		nodes, err := f.memoryNodes(pid, tid, tid == pid) // threads share their mappings
		if err == nil {
			allowed = allowed.And(nodes)
		} else if tid == pid || !Gone(err) {
			return cpuset.Set{}, err
		}
	}
	return allowed, nil
}

// memoryNodes relies on numa_maps showing the thread's policy for a mapping without one, as the first is: the program's text.
func (f FS) memoryNodes(pid, tid int, everyMapping bool) (cpuset.Set, error) {
	dir := filepath.Join(f.root, strconv.Itoa(pid), "task", strconv.Itoa(tid))
	status, err := os.ReadFile(filepath.Join(dir, "status"))
	if err != nil {
		return cpuset.Set{}, err
	}
	allowed := cpuset.All()
	if _, rest, ok := strings.Cut(string(status), "\nMems_allowed_list:\t"); ok { // a kernel without cpusets has none
		list, _, _ := strings.Cut(rest, "\n")
		if allowed, err = cpuset.Parse(list); err != nil {
			return cpuset.Set{}, err
		}
	}
	file, err := os.Open(filepath.Join(dir, "numa_maps"))
	if errors.Is(err, fs.ErrNotExist) { // a kernel without NUMA
		return allowed, nil
	} else if err != nil {
		return cpuset.Set{}, err
	}
	defer file.Close()
	var mappings io.Reader = file
	if !everyMapping {
		const oneLine = 128 // the kernel walks only as many mappings as fill the read
		mappings = io.LimitReader(file, oneLine)
	}
	lines := bufio.NewScanner(mappings)
	for lines.Scan() {
		allowed = allowed.And(policyNodes(lines.Text()))
		if !everyMapping {
			break
		}
	}
	if err := lines.Err(); err != nil {
		return cpuset.Set{}, err
	}
	return allowed, nil
}

// policyNodes is the nodes on which a line of numa_maps lets all of its mapping lie. Policies are
// written by mpol_to_str in mm/mempolicy.c, such as "bind=static:0-1" and "prefer (many):2,3".
func policyNodes(line string) cpuset.Set {
	_, rest, _ := strings.Cut(strings.Replace(line, " prefer (many)", " prefer", 1), " ")
	policy, _, _ := strings.Cut(rest, " ")
	mode, list, _ := strings.Cut(policy, ":")
	mode, _, _ = strings.Cut(mode, "=")
	switch mode {
	case "default", "local":
		return cpuset.All()
	case "bind", "prefer":
		nodes, _ := cpuset.Parse(list) // unreadable: none
		return nodes
	}
	return cpuset.Set{}
}
