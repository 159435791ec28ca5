package counters

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Rights is the remedy where perf_event_open is refused.
const Rights = "run as root with CAP_PERFMON (CAP_SYS_ADMIN if kernel.perf_event_paranoid is above 2), and allow the call in any seccomp profile"

// PMU is the one kind of core whose events are counted. On a hybrid CPU that is the performance
// cores: IPC from two kinds of core must not meet in one curve.
type PMU struct {
	Hybrid   bool
	Mediated bool // KVM hands it to guests, so its events leave those out
	CPU      CPU
	Family   Family // zero for a CPU whose L3 events are not known
	cpus     cpuset.Set
	kind     uint64
	core     eventPair
	inherit  bool // a thread's events count its children too
}

// FindPMU looks in the sysfs that is mounted at sys, and in the procfs beside it.
func FindPMU(sys string) PMU {
	p := PMU{CPU: readCPU(filepath.Join(sys, "../proc/cpuinfo")), Mediated: Mediated(sys), cpus: cpuset.All()}
	p.core = eventPair{unix.PERF_TYPE_HARDWARE, unix.PERF_COUNT_HW_CPU_CYCLES, unix.PERF_COUNT_HW_INSTRUCTIONS}
	p.Family = familyOf(p.CPU)
	dir := filepath.Join(sys, "bus/event_source/devices/cpu_core")
	cpus, cpusErr := cpuset.ReadFile(filepath.Join(dir, "cpus"))
	text, textErr := os.ReadFile(filepath.Join(dir, "type"))
	kind, kindErr := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if errors.Join(cpusErr, textErr, kindErr) == nil {
		p.Hybrid, p.cpus, p.kind = true, cpus, kind
	}
	return p
}

// Mediated reports whether KVM hands the PMU itself to its guests. The kernel then refuses to start such a guest
// beside an event that counts guests, and to open one while it runs (perf_create_mediated_pmu in kernel/events/core.c).
func Mediated(sys string) bool {
	for _, module := range []string{"kvm_intel", "kvm_amd"} {
		value, _ := os.ReadFile(filepath.Join(sys, "module", module, "parameters/enable_mediated_pmu")) // absent: it is off
		if strings.TrimSpace(string(value)) == "Y" {
			return true
		}
	}
	return false
}

// CPUs is where its events count.
func (p PMU) CPUs() cpuset.Set { return p.cpus }

// config names a generic event of this PMU. Only Intel has hybrid PMUs, and no raw event is used there.
func (p PMU) config(event uint64) uint64 { return p.kind<<32 | event }

// events is cycles and instructions, and then the L3's references and misses if those can be had,
// as two perf groups. One group of four would never be scheduled on a PMU with two counters free;
// two pairs take turns there.
type events []group

// group is the descriptors of a pair, the leader first. On a CPU a software clock follows them. It takes no
// counter and runs only while the pair does, so it tells the BPF program the pair's running time.
type group []int

// open counts on one CPU (tid is -1) or for one thread (cpu is -1).
func (p PMU) open(tid, cpu int, userOnly bool) (events, error) {
	core, err := p.openGroup(p.core, tid, cpu, userOnly)
	if err != nil {
		return nil, err
	}
	if p.Family.Name == "" {
		return events{core}, nil
	}
	cache, err := p.openGroup(p.Family.cache, tid, cpu, userOnly)
	switch {
	case err == nil:
		return events{core, cache}, nil
	case absent(err):
		return events{core}, nil
	}
	core.close()
	return nil, err
}

func (p PMU) openGroup(pair eventPair, tid, cpu int, userOnly bool) (group, error) {
	members := []unix.PerfEventAttr{{Type: pair.kind, Config: p.config(pair.first)}, {Type: pair.kind, Config: p.config(pair.second)}}
	if cpu >= 0 {
		members = append(members, unix.PerfEventAttr{Type: unix.PERF_TYPE_SOFTWARE, Config: unix.PERF_COUNT_SW_CPU_CLOCK})
	}
	var opened group
	leader := -1
	for _, attr := range members {
		attr.Size = uint32(unsafe.Sizeof(attr))
		attr.Read_format = unix.PERF_FORMAT_GROUP | unix.PERF_FORMAT_TOTAL_TIME_ENABLED | unix.PERF_FORMAT_TOTAL_TIME_RUNNING
		attr.Bits = p.flags(userOnly)
		fd, err := unix.PerfEventOpen(&attr, tid, cpu, leader, unix.PERF_FLAG_FD_CLOEXEC)
		if err != nil {
			opened.close()
			return nil, fmt.Errorf("open a hardware counter: %w", err)
		}
		opened = append(opened, fd)
		leader = opened[0]
	}
	return opened, nil
}

// flags says whose work the events count.
func (p PMU) flags(userOnly bool) (bits uint64) {
	if userOnly {
		bits |= unix.PerfBitExcludeKernel | unix.PerfBitExcludeHv
	}
	if p.inherit {
		bits |= unix.PerfBitInherit
	}
	if p.Mediated {
		bits |= unix.PerfBitExcludeGuest
	}
	return bits
}

// Probe opens the events for the calling thread, and says whether the L3's are among them.
func (p PMU) Probe() (cacheEvents bool, err error) {
	opened, err := p.open(0, -1, true)
	defer opened.close()
	return opened.hasCache(), err
}

func (e events) hasCache() bool { return len(e) > 1 }

// absent reports whether an error from open means that the host has no such counters.
func absent(err error) bool {
	reasons := []error{unix.ENOENT, unix.EOPNOTSUPP, unix.ENODEV, unix.EINVAL, unix.ENOSYS}
	return slices.ContainsFunc(reasons, func(reason error) bool { return errors.Is(err, reason) })
}

// read returns both pairs, and how long the events have been enabled. Without cache events their pair is zero.
func (e events) read() (core, cache pairReading, enabled time.Duration, err error) {
	core, enabled, err = e[0].read()
	if err == nil && e.hasCache() {
		cache, _, err = e[1].read()
	}
	return core, cache, enabled, err
}

func (e events) close() {
	for _, g := range e {
		g.close()
	}
}

func (g group) read() (pairReading, time.Duration, error) {
	var raw [6 * 8]byte // event count, time enabled, time running, and a value for each member
	n, err := unix.Read(g[0], raw[:])
	if err != nil {
		return pairReading{}, 0, fmt.Errorf("read a hardware counter: %w", err)
	}
	if n != 8*(3+len(g)) {
		return pairReading{}, 0, errors.New("read a hardware counter: its group has come apart")
	}
	word := func(i int) uint64 { return binary.NativeEndian.Uint64(raw[8*i:]) }
	return pairReading{First: word(3), Second: word(4), Running: word(2)}, time.Duration(word(1)), nil
}

// dead reports whether a CPU's group has died with that CPU. One that only waits for counters stays enabled.
func (g group) dead() bool {
	_, before, beforeErr := g.read()
	_, after, afterErr := g.read()
	return beforeErr != nil || afterErr != nil || after == before
}

func (g group) close() {
	for _, fd := range g {
		unix.Close(fd)
	}
}
