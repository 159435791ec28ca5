package linux

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// statLine is a CPU's line in /proc/stat.
func statLine(cpu, user, steal int) string {
	return fmt.Sprintf("cpu%d %d 0 0 0 0 0 0 %d 0 0\n", cpu, user, steal)
}

func TestStealIsTheShareOfWantedTimeBetweenTwoReadings(t *testing.T) {
	start := statLine(0, 100, 100) + statLine(1, 100, 100) + statLine(2, 100, 100)
	later := statLine(0, 400, 200) + statLine(1, 200, 100) + statLine(2, 150, 150)
	const everyField = "cpu0 110 10 10 900 900 10 10 150 10 10\n"
	for name, c := range map[string]struct {
		readings []string
		known    bool
		want     [2]float64
	}{
		"no reading":           {nil, false, [2]float64{}},
		"one reading":          {[]string{start}, false, [2]float64{}},
		"two readings":         {[]string{start, later}, true, [2]float64{0.2, 0.5}},
		"only the last two":    {[]string{start, later, later}, true, [2]float64{}},
		"idle and guest time":  {[]string{start, everyField}, true, [2]float64{0.5, 0}},
		"a CPU goes offline":   {[]string{start, statLine(0, 400, 200)}, true, [2]float64{0.25, 0}},
		"a CPU comes online":   {[]string{statLine(0, 100, 100), later}, true, [2]float64{0.25, 0}},
		"steal goes backwards": {[]string{start, statLine(0, 400, 200) + statLine(1, 200, 0)}, true, [2]float64{0.25, 0}},
		"all go backwards":     {[]string{later, statLine(0, 0, 900)}, false, [2]float64{}},
		"a reading fails":      {[]string{start, later, "cpu0 broken\n"}, false, [2]float64{}},
	} {
		var meter stealMeter
		for _, text := range c.readings {
			meter.add(readCPUTimes(filetree.Write(t, filetree.Files{"stat": text})), time.Time{})
		}
		m := host.Machine{Domains: []host.Domain{{CPUs: cpuset.Of(0, 1)}, {CPUs: cpuset.Of(2)}}}
		meter.describe(&m)
		for i, d := range m.Domains {
			if m.KnowsSteal != c.known || !(math.Abs(d.Steal-c.want[i]) < 1e-9) {
				t.Errorf("%s: domain %d has %v, known: %v; want %v, %v", name, i, d.Steal, m.KnowsSteal, c.want[i], c.known)
			}
		}
	}
}

func TestStealIsKnownOnlyInAGuestFromItsSecondReading(t *testing.T) {
	for flags, guest := range map[string]bool{"fpu": false, "fpu hypervisor": true} {
		files := hardware()
		files["proc/cpuinfo"] = "processor\t: 0\nflags\t\t: " + flags + "\n"
		h, _ := openFixture(t, files, nil)
		if machineOf(t, h).KnowsSteal {
			t.Errorf("%s: it is known after one reading", flags)
		}
		h.steal.taken = h.steal.taken.Add(-stealSpan)
		if got := machineOf(t, h).KnowsSteal; got != guest {
			t.Errorf("%s: known: %v, want %v", flags, got, guest)
		}
	}
}
