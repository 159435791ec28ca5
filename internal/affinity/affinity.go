// Package affinity reads and sets where a thread runs and where a process keeps its memory.
package affinity

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Get returns the online CPUs that the thread may run on. It wraps ESRCH if the thread is gone.
func Get(tid int) (cpuset.Set, error) {
	mask := unix.NewCPUSet(cpuset.Limit)
	if err := unix.SchedGetaffinityDynamic(tid, mask); err != nil {
		return cpuset.Set{}, fmt.Errorf("read affinity of thread %d: %w", tid, err)
	}
	cpus := make([]int, 0, mask.Count())
	for cpu := 0; len(cpus) < cap(cpus); cpu++ {
		if mask.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpuset.Of(cpus...), nil
}

// Set asks for the CPUs; the kernel narrows them to the thread's cpuset, now and whenever that changes.
// Another user's thread needs CAP_SYS_NICE.
func Set(tid int, cpus cpuset.Set) error {
	if tid <= 0 { // 0 would mean the caller
		return fmt.Errorf("set affinity of thread %d: %w", tid, unix.ESRCH)
	}
	mask := unix.NewCPUSet(cpuset.Limit)
	for _, cpu := range cpus.List() {
		mask.Set(cpu)
	}
	if err := unix.SchedSetaffinityDynamic(tid, mask); err != nil {
		return fmt.Errorf("set affinity of thread %d: %w", tid, err)
	}
	return nil
}

// MoveMemory migrates a process's pages between NUMA nodes. It needs CAP_SYS_NICE and CAP_SYS_PTRACE.
func MoveMemory(pid, from, to int) error {
	const maxNodes = 1024
	var source, target [maxNodes / 64]uint64
	source[from/64] |= 1 << (from % 64)
	target[to/64] |= 1 << (to % 64)
	// The kernel reads one bit fewer than it is told.
	_, _, errno := unix.Syscall6(unix.SYS_MIGRATE_PAGES, uintptr(pid), maxNodes+1,
		uintptr(unsafe.Pointer(&source)), uintptr(unsafe.Pointer(&target)), 0, 0)
	if errno != 0 {
		return fmt.Errorf("move memory of process %d to node %d: %w", pid, to, errno)
	}
	return nil
}
