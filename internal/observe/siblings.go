package observe

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// cpuTime is one sample's time, all of which is taken to be on the CPU where it ran last.
type cpuTime struct {
	of   *model.Activity
	cpu  int
	time time.Duration
}

// creditSiblings fills in the time that the activities of one window spent beside a busy SMT sibling.
func creditSiblings(m host.Machine, length time.Duration, times []cpuTime) {
	if len(times) == 0 || length <= 0 {
		return
	}
	load, beside, average := map[int]float64{}, map[int]float64{}, map[int]float64{}
	for _, t := range times {
		load[t.cpu] += t.time.Seconds() / length.Seconds()
	}
	for _, d := range m.Domains {
		var busy, shared float64
		for _, core := range d.Cores {
			cpus, total := core.List(), 0.0
			for _, cpu := range cpus {
				total += load[cpu]
			}
			for _, cpu := range cpus {
				beside[cpu] = min(total-load[cpu], 1)
				busy += load[cpu]
				shared += load[cpu] * beside[cpu]
			}
		}
		for _, cpu := range d.CPUs.List() {
			if busy > 0 {
				average[cpu] = shared / busy
			}
		}
	}
	for _, t := range times {
		t.of.BesideSibling += time.Duration(beside[t.cpu] * float64(t.time))
		t.of.SiblingExcess += time.Duration((beside[t.cpu] - average[t.cpu]) * float64(t.time))
	}
}
