package selftest

import (
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

func TestVerdicts(t *testing.T) {
	held := func(ways int64, mpki float64) Reading {
		return Reading{IPC: 1, MPKI: &mpki, Occupancy: new(ways << 20)}
	}
	for name, c := range map[string]struct {
		free, held    Reading
		masks, events string
	}{
		"all is well":           {held(7, 1), held(2, 9), Passed, Passed},
		"masks limit nothing":   {held(5, 4), held(5, 4), Failed, Untested},
		"masks protect nothing": {held(1, 9), held(1, 9), Failed, Untested},
		"events of the L2":      {held(7, 30), held(2, 31), Passed, Failed},
		"events that are dead":  {held(7, 0), held(2, 0), Passed, Failed},
		"no monitor":            {Reading{IPC: 1, MPKI: new(1.0)}, Reading{IPC: 0.5, MPKI: new(9.0)}, Passed, Passed},
		"no monitor, no effect": {Reading{IPC: 1, MPKI: new(1.0)}, Reading{IPC: 0.97, MPKI: new(1.0)}, Failed, Untested},
		"a full PMU":            {Reading{IPC: 1}, Reading{IPC: 0.5}, Passed, Untested},
	} {
		r := Record{
			Family: &counters.Family{}, Cache: &Cache{WayBytes: 1 << 20, Few: 0x3},
			Results: &Results{Protected: Phase{Hungry: c.free}, Confined: Phase{Hungry: c.held}},
		}
		if r.judge(); r.Masks.State != c.masks || r.Events.State != c.events || r.Passed != (c.events == Passed) {
			t.Errorf("%s:\n%s", name, r.Text())
		}
	}
}

func TestTurnoverIsNineTenthsOfTheFall(t *testing.T) {
	settling := []sample{{0, 120}, {time.Second, 40}, {2 * time.Second, 29}, {3 * time.Second, 22}}
	if got := turnover(settling, 20); got == nil || *got != 2 {
		t.Errorf("got %v", got)
	}
	if got := turnover(settling[:2], 20); got != nil {
		t.Errorf("a fall that was not seen took %v", *got)
	}
}

// A line that holds 1 changes the state that a pass returns, which shows whether the pass read it.
func TestLoopsReachEveryLine(t *testing.T) {
	const lines = 100
	for name, read := range map[string]pass{"at random": readAtRandom, "in order": readInOrder} {
		clean := read(make([]byte, lines*host.LineBytes), 0)
		for line := range lines {
			memory := make([]byte, lines*host.LineBytes)
			if memory[line*host.LineBytes] = 1; read(memory, 0) == clean {
				t.Errorf("%s: line %d is never read", name, line)
			}
		}
	}
}

func TestAVMIsToldWhatItLacks(t *testing.T) {
	root := filetree.Write(t, filetree.Files{
		"sys/devices/system/cpu/online": "0\n", "proc/self/mountinfo": "", "proc/cpuinfo": "processor\t: 0\nflags\t\t: hypervisor\n",
	})
	proc, err := threads.NewFS(root + "/proc")
	if err != nil {
		t.Fatal(err)
	}
	_, r, err := findSite(proc, topology.FS(root+"/sys"))
	if text := r.Text(); err != nil || r.Passed || !strings.Contains(text, "cache allocation") || !strings.Contains(text, "virtual machine") {
		t.Errorf("%v:\n%s", err, text)
	}
}
