package linux

import (
	"time"

	"github.com/prometheus/procfs"

	"github.com/cachepartd/cachepartd/internal/host"
)

// stealSpan is the least time between two readings. The kernel counts in hundredths of a second, so a shorter
// span would give a share that is mostly rounding.
const stealSpan = time.Second

// cpuTimes is one reading of /proc/stat, by CPU number. It lacks the CPUs that are offline.
type cpuTimes map[int64]procfs.CPUStat

// stealMeter keeps the last two readings.
type stealMeter struct {
	guest          *bool // nil until the CPU has been asked
	earlier, later cpuTimes
	taken          time.Time // of the later one
}

// describeSteal reads nothing outside a guest.
func (h *Host) describeSteal(m *host.Machine) {
	if h.steal.guest == nil {
		h.steal.guest = new(h.Proc.Virtual())
	}
	if *h.steal.guest && time.Since(h.steal.taken) >= stealSpan {
		h.steal.add(readCPUTimes(procfs.DefaultMountPoint), time.Now())
	}
	h.steal.describe(m)
}

// readCPUTimes is nil on failure, which makes steal time unknown and stops nothing.
func readCPUTimes(root string) cpuTimes {
	proc, err := procfs.NewFS(root)
	if err != nil {
		return nil
	}
	stat, err := proc.Stat()
	if err != nil {
		return nil
	}
	return stat.CPU
}

func (s *stealMeter) add(times cpuTimes, now time.Time) {
	s.earlier, s.later = s.later, times
	s.taken = now
}

// describe gives an idle domain a share of 0. Steal time is unknown while no CPU has two readings that agree.
func (s *stealMeter) describe(m *host.Machine) {
	for i, d := range m.Domains {
		var stolen, wanted float64
		for _, cpu := range d.CPUs.List() {
			steal, busy, known := s.between(int64(cpu))
			if known {
				m.KnowsSteal = true
				stolen += steal
				wanted += steal + busy
			}
		}
		if wanted > 0 {
			m.Domains[i].Steal = stolen / wanted
		}
	}
}

// between is in seconds. It is not known for a CPU that was offline at either reading, or whose counters went
// backwards, as steal time can when a guest is migrated.
func (s *stealMeter) between(cpu int64) (steal, busy float64, known bool) {
	earlier, wasOnline := s.earlier[cpu]
	later, isOnline := s.later[cpu]
	steal = later.Steal - earlier.Steal
	busy = busyTime(later) - busyTime(earlier)
	wentForward := steal >= 0 && busy >= 0
	return steal, busy, wasOnline && isOnline && wentForward
}

// busyTime does not add the time of nested guests, which User and Nice hold already.
func busyTime(cpu procfs.CPUStat) float64 {
	return cpu.User + cpu.Nice + cpu.System + cpu.IRQ + cpu.SoftIRQ
}
