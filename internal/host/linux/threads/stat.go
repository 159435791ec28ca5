package threads

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
)

// The scheduler's weights, from sched_prio_to_weight and WEIGHT_IDLEPRIO in kernel/sched.
const niceStep, idleWeight = 1.25, 3.0 / 1024

// These are the numbers that proc_pid_stat(5) gives the fields.
const (
	stateField, parentField, flagsField = 3, 4, 9
	sessionField                        = 6
	userTimeField, systemTimeField      = 14, 15
	niceField, threadsField, startField = 19, 20, 22
	cpuField, policyField               = 39, 41
)

// Why a thread is never managed.
const (
	Kernel   = "kernel thread"
	RealTime = "real-time"
	Guest    = "a virtual machine, and KVM's mediated PMU hides guests from the counters"
)

// Stat is the part of a thread's stat file that matters here.
type Stat struct {
	host.ThreadID
	Name     string
	Parent   int // PID
	Session  int // its leader's PID
	CPU      int
	Siblings int     // threads of the process
	Weight   float64 // against a thread of nice 0 in its cgroup
	Excluded string  // Kernel, RealTime or ""
}

// Stat reads a thread of a process. A zombie is Gone, but its Stat is filled in.
func (f FS) Stat(pid, tid int) (Stat, error) {
	const kernelThread, noSetAffinity = 0x00200000, 0x04000000 // PF_KTHREAD and PF_NO_SETAFFINITY, in include/linux/sched.h
	raw, err := f.readStat(pid, tid)
	if err != nil {
		return Stat{}, err
	}
	field := func(number int) int { return int(raw.fields[number]) }
	s := Stat{
		ThreadID: host.ThreadID{PID: pid, TID: tid, Start: uint64(raw.fields[startField])},
		Name:     raw.name, Parent: field(parentField), Session: field(sessionField), CPU: field(cpuField), Siblings: field(threadsField),
		Weight: math.Pow(niceStep, float64(-field(niceField))),
	}
	policy := field(policyField)
	if policy == unix.SCHED_IDLE {
		s.Weight = idleWeight
	}
	switch {
	case raw.state == "Z" || raw.state == "X":
		return s, fmt.Errorf("thread %d has exited: %w", tid, unix.ESRCH)
	case field(flagsField)&(kernelThread|noSetAffinity) != 0:
		s.Excluded = Kernel
	case IsRealTime(policy):
		s.Excluded = RealTime
	}
	return s, nil
}

// IsRealTime reports whether a scheduling policy runs ahead of all ordinary threads.
func IsRealTime(policy int) bool {
	return policy == unix.SCHED_FIFO || policy == unix.SCHED_RR || policy == unix.SCHED_DEADLINE
}

// RunsGuest reports whether any thread of the process has run as a virtual CPU.
func (f FS) RunsGuest(pid int) bool {
	const guestTimeField = 43
	var buffer [2048]byte
	text, _ := f.readShort(buffer[:], strconv.Itoa(pid)+"/stat") // empty if it has exited
	words := strings.Fields(text[strings.LastIndexByte(text, ')')+1:])
	return len(words) > guestTimeField-stateField && words[guestTimeField-stateField] != "0"
}

type rawStat struct {
	name, state string
	fields      [policyField + 1]int64 // only the named ones are filled in
}

// readStat parses the file itself, because the procfs library takes several times as long, and each tick reads some.
func (f FS) readStat(pid, tid int) (line rawStat, err error) {
	var buffer [2048]byte // 52 numbers and a name
	text, err := f.readShort(buffer[:], taskFile(pid, tid, "stat"))
	if err != nil {
		return rawStat{}, err
	}
	open, end := strings.IndexByte(text, '('), strings.LastIndexByte(text, ')') // the name may hold either
	words := strings.Fields(text[end+1:])
	if open < 0 || end < open || len(words) <= policyField-stateField {
		return rawStat{}, fmt.Errorf("the stat file of thread %d is cut short", tid)
	}
	line.name = strings.Clone(text[open+1 : end])
	line.state = words[0]
	for _, number := range []int{parentField, sessionField, flagsField, userTimeField, systemTimeField, niceField, threadsField, startField, cpuField, policyField} {
		if line.fields[number], err = strconv.ParseInt(words[number-stateField], 10, 64); err != nil {
			return rawStat{}, fmt.Errorf("field %d in the stat file of thread %d: %w", number, tid, err)
		}
	}
	return line, nil
}
