package linux

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

func TestAWayIsWorthWhatOneThreadCanFill(t *testing.T) {
	const cpu = "devices/system/cpu/cpu"
	for name, c := range map[string]struct {
		files  filetree.Files
		bytes  [2]int64
		slices int
		note   string
	}{
		"one stacked die": {
			filetree.Files{cpu + "0/cache/index0/size": "67584K\n", cpu + "1/cache/index0/size": "67584K\n"},
			[2]int64{2 << 20, 6 << 20}, 0, "2 MiB on domain 2 and 6 MiB on domain 6",
		},
		"unequal associativity, under one length of mask": {
			filetree.Files{cpu + "0/cache/index0/ways_of_associativity": "16\n", cpu + "1024/cache/index0/ways_of_associativity": "8\n"},
			[2]int64{2 << 20, 2 << 20}, 0, "",
		},
		"a node for each cache": {
			filetree.Files{cpu + "1024/node1/x": "", cpu + "1025/node1/x": ""}, [2]int64{2 << 20, 2 << 20}, 0, "",
		},
		"sub-NUMA clustering": {
			filetree.Files{cpu + "0/node0/x": "", cpu + "1/node1/x": "", cpu + "1024/node2/x": "", cpu + "1025/node3/x": ""},
			[2]int64{1 << 20, 1 << 20}, 2, "among 2 nodes",
		},
	} {
		m := describe(t, with(c.files))
		notes := fmt.Sprint(m.Notes)
		noted := strings.Contains(notes, "unequal") || strings.Contains(notes, "clustering")
		if got := [2]int64{m.Domains[0].WayBytes, m.Domains[1].WayBytes}; got != c.bytes || m.WayBytes != c.bytes[1] ||
			m.Domains[0].Slices != c.slices || !strings.Contains(notes, c.note) || noted != (c.note != "") {
			t.Errorf("%s: got %+v", name, m)
		}
	}
}

func TestOtherToolsMonitorGroups(t *testing.T) {
	files := filetree.Files{"fs/resctrl/info/L3_MON/num_rmids": "16\n", "fs/resctrl/vm/mon_groups/vcpu/cpus_list": "\n"}
	for i := range 5 {
		files[fmt.Sprintf("fs/resctrl/mon_groups/core%d/cpus_list", i)] = fmt.Sprintln(i)
		files[fmt.Sprintf("fs/resctrl/mon_groups/pod%d/cpus_list", i)] = "\n"
	}
	m := describe(t, with(files))
	if notes := fmt.Sprint(m.Notes); !strings.Contains(notes, "(core0, core1, core2 and 2 more)") || !strings.Contains(notes, "only 3 of 13") {
		t.Errorf("got %+v", m)
	}
	for i := range 3 {
		files[fmt.Sprintf("fs/resctrl/vm/mon_groups/vcpu%d/cpus_list", i)] = "\n"
	}
	if m := describe(t, with(files)); m.Classes != 0 || !strings.Contains(m.Obstacle, "monitoring ids have run out") {
		t.Errorf("got %+v", m)
	}
}
