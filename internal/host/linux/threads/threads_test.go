package threads

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

func statLine(tid int, name, state string, flags, policy uint) string {
	return fmt.Sprintf("%d (%s) %s 7 0 0 0 0 %d%s 4242%s 3 0 %d 0 0 0\n", tid, name, state, flags,
		strings.Repeat(" 0", 12), strings.Repeat(" 0", 16), policy)
}

func fixture(t *testing.T, files filetree.Files) (FS, string) {
	t.Helper()
	root := filetree.Write(t, files)
	proc, err := NewFS(root)
	if err != nil {
		t.Fatal(err)
	}
	return proc, root
}

func TestStat(t *testing.T) {
	proc, _ := fixture(t, filetree.Files{
		"10/task/11/stat": statLine(11, "a) R 1 (\n", "R", 0, 0),
		"10/task/12/stat": statLine(12, "kworker", "R", 0x200000, 0),
		"10/task/13/stat": statLine(13, "audio", "S", 0, unix.SCHED_RR),
		"10/task/14/stat": statLine(14, "dead", "Z", 0, 0),
	})
	want := Stat{ThreadID: host.ThreadID{PID: 10, TID: 11, Start: 4242}, Name: "a) R 1 (\n", Parent: 7, CPU: 3, Weight: 1}
	if got, err := proc.Stat(10, 11); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	for tid, excluded := range map[int]string{12: Kernel, 13: RealTime} {
		if got, err := proc.Stat(10, tid); err != nil || got.Excluded != excluded {
			t.Errorf("got %+v, %v", got, err)
		}
	}
	for _, tid := range []int{14, 15} {
		if _, err := proc.Stat(10, tid); !Gone(err) {
			t.Errorf("thread %d: %v", tid, err)
		}
	}
	if proc.Alive(host.ThreadID{PID: 10, TID: 11, Start: 1}) || !proc.Alive(want.ThreadID) {
		t.Error("Alive does not go by the start time")
	}
}

func TestCpusetsOfBothCgroupVersions(t *testing.T) {
	for mounts, want := range map[string]cpuset.Set{
		"1 1 0:1 / ROOT/v2 rw - cgroup2 none rw\n":                                               cpuset.Of(2, 3),
		"1 1 0:1 / ROOT/v2 rw - cgroup2 none rw\n2 1 0:2 / ROOT/v1 rw - cgroup none rw,cpuset\n": cpuset.Of(1),
		"1 1 0:1 / / rw - ext4 none rw\n":                                                        cpuset.Of(0, 1, 2, 3),
	} {
		proc, root := fixture(t, filetree.Files{
			"10/task/11/cgroup":             "3:cpuset:/old\n0::/jobs/a\n",
			"v2/jobs/cpuset.cpus.effective": "2-5\n", "v1/old/cpuset.effective_cpus": "1\n",
		})
		filetree.WriteIn(t, root, filetree.Files{"self/mountinfo": strings.ReplaceAll(mounts, "ROOT", root)})
		list, err := proc.Mounts()
		if err != nil {
			t.Fatal(err)
		}
		if cgroup, got, err := proc.Cpusets(list, cpuset.Of(0, 1, 2, 3)).Of(10, 11); err != nil || got != want || cgroup != "/jobs/a" {
			t.Errorf("%q: %s has %v, %v", mounts, cgroup, got, err)
		}
	}
}
