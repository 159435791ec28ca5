package counters

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// PMU is the one kind of core whose events are counted. On a hybrid CPU that is the performance
// cores: IPC from two kinds of core must not meet in one curve.
type PMU struct {
	Hybrid bool
	cpus   cpuset.Set
	kind   uint64
}

// FindPMU looks in the sysfs that is mounted at sys.
func FindPMU(sys string) PMU {
	dir := filepath.Join(sys, "bus/event_source/devices/cpu_core")
	cpus, cpusErr := cpuset.ReadFile(filepath.Join(dir, "cpus"))
	text, textErr := os.ReadFile(filepath.Join(dir, "type"))
	kind, kindErr := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if errors.Join(cpusErr, textErr, kindErr) != nil {
		return PMU{cpus: cpuset.All()}
	}
	return PMU{Hybrid: true, cpus: cpus, kind: kind}
}

// config names a generic hardware event of this PMU.
func (p PMU) config(event uint64) uint64 { return p.kind<<32 | event }

// events is cycles, instructions, references and misses, as two perf groups. One group of four
// would never be scheduled on a PMU with two counters free; two pairs take turns there.
type events []int

// open counts on one CPU (tid is -1) or for one thread (cpu is -1).
func (p PMU) open(tid, cpu int, userOnly bool) (events, error) {
	var opened events
	for i, event := range []uint64{
		unix.PERF_COUNT_HW_CPU_CYCLES, unix.PERF_COUNT_HW_INSTRUCTIONS,
		unix.PERF_COUNT_HW_CACHE_REFERENCES, unix.PERF_COUNT_HW_CACHE_MISSES,
	} {
		attr := unix.PerfEventAttr{
			Type: unix.PERF_TYPE_HARDWARE, Size: uint32(unsafe.Sizeof(unix.PerfEventAttr{})), Config: p.config(event),
			Read_format: unix.PERF_FORMAT_GROUP | unix.PERF_FORMAT_TOTAL_TIME_ENABLED | unix.PERF_FORMAT_TOTAL_TIME_RUNNING,
		}
		if userOnly {
			attr.Bits = unix.PerfBitExcludeKernel | unix.PerfBitExcludeHv
		}
		leader := -1
		if i%2 == 1 {
			leader = opened[i-1]
		}
		fd, err := unix.PerfEventOpen(&attr, tid, cpu, leader, unix.PERF_FLAG_FD_CLOEXEC)
		if err != nil {
			opened.close()
			return nil, fmt.Errorf("open a hardware counter: %w", err)
		}
		opened = append(opened, fd)
	}
	return opened, nil
}

// absent reports whether an error from open means that the host has no such counters.
func absent(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.ENODEV) ||
		errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS)
}

// read returns both pairs, and how long the events have been enabled.
func (e events) read() (core, cache pairReading, enabled time.Duration, err error) {
	if core, enabled, err = readPair(e[0]); err == nil {
		cache, _, err = readPair(e[2])
	}
	return core, cache, enabled, err
}

func readPair(leader int) (pairReading, time.Duration, error) {
	var raw [5 * 8]byte // event count, time enabled, time running, two values
	if n, err := unix.Read(leader, raw[:]); err != nil {
		return pairReading{}, 0, fmt.Errorf("read a hardware counter: %w", err)
	} else if n != len(raw) {
		return pairReading{}, 0, errors.New("read a hardware counter: its group has come apart")
	}
	word := func(i int) uint64 { return binary.NativeEndian.Uint64(raw[8*i:]) }
	return pairReading{First: word(3), Second: word(4), Running: word(2)}, time.Duration(word(1)), nil
}

func (e events) close() {
	for _, fd := range e {
		unix.Close(fd)
	}
}
