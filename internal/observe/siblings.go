package observe

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
)

// cpuTime is one sample's time, all of which is taken to be on the CPU where it ran last.
type cpuTime struct {
	workload *Workload
	cpu      int
	time     time.Duration
}

// creditSiblings fills in the window's SiblingExcess.
func creditSiblings(m host.Machine, window Window, times []cpuTime) {
	if len(times) == 0 || window.Length <= 0 {
		return
	}
	load, excess := map[int]float64{}, map[int]float64{}
	for _, t := range times {
		load[t.cpu] += t.time.Seconds() / window.Length.Seconds()
	}
	for _, d := range m.Domains {
		var busy, shared float64
		for _, core := range d.Cores {
			cpus, total := core.List(), 0.0
			for _, cpu := range cpus {
				total += load[cpu]
			}
			for _, cpu := range cpus {
				excess[cpu] = min(total-load[cpu], 1)
				busy, shared = busy+load[cpu], shared+load[cpu]*excess[cpu]
			}
		}
		for _, cpu := range d.CPUs.List() {
			if busy > 0 {
				excess[cpu] -= shared / busy
			}
		}
	}
	for _, t := range times {
		window.All[t.workload].SiblingExcess += time.Duration(excess[t.cpu] * float64(t.time))
	}
}
