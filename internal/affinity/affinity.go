// Package affinity reads and sets where a thread runs and where a process keeps its memory.
package affinity

import (
	"errors"
	"fmt"
	"os"
	"runtime"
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

// MoveMemory migrates the pages that a process shares with no other between NUMA nodes.
// Another user's process needs CAP_SYS_PTRACE. It wraps EPERM for a node outside the process's cpuset.
func MoveMemory(pid, from, to int) (err error) {
	// With CAP_SYS_NICE the kernel would ignore the cpuset, and take shared pages from their other users too.
	// Capabilities belong to a thread, so only this one goes without.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var held [2]unix.CapUserData
	if err := unix.Capget(&header, &held[0]); err != nil {
		return fmt.Errorf("read capabilities: %w", err)
	}
	fewer := held
	fewer[0].Effective &^= 1 << unix.CAP_SYS_NICE
	if err := unix.Capset(&header, &fewer[0]); err != nil {
		return fmt.Errorf("set CAP_SYS_NICE aside: %w", err)
	}
	defer func() { err = errors.Join(err, os.NewSyscallError("capset", unix.Capset(&header, &held[0]))) }()
	return migratePages(pid, from, to)
}

func migratePages(pid, from, to int) error {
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
