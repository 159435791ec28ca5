package threads

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

func TestResctrlIsFoundInAnyMountTable(t *testing.T) {
	const sys = "1 1 0:1 / / rw - ext4 /dev/a rw\n2 1 0:2 / /sys rw shared:1 master:2 - sysfs sysfs rw\n"
	const usual, path = "9 2 0:9 / /sys/fs/resctrl rw - resctrl resctrl rw\n", "/sys/fs/resctrl"
	for name, c := range map[string]struct{ table, want string }{
		"a source named dash": {"3 1 0:3 / /a rw - tmpfs - rw\n" + usual, path},
		"an empty source":     {"9 2 0:9 / /sys/fs/resctrl rw - resctrl  rw\n", path},
		"a very long line":    {"3 1 0:3 / /a rw - overlay o rw,lowerdir=" + strings.Repeat("x", 1<<17) + "\n" + usual, path},
		"unescaped options":   {"3 1 0:3 / /a rw - fuse.x y rw,z=a - b\nc\n" + usual, path},
		"a namespace file":    {"3 1 0:4 net:[4026532000] /run/netns/a\r rw - nsfs nsfs rw\n" + usual, path},
		"escapes":             {`9 1 0:9 / /a\040-\040b\134040 rw - resctrl - rw` + "\n", `/a - b\040`},
		"one group, bound":    {"3 1 0:9 /vm /a rw - resctrl resctrl rw\n" + usual, path},
		"a read-only copy":    {"3 1 0:9 / /a ro - resctrl resctrl rw\n" + usual, path},
		"covered":             {usual + "10 9 0:5 / /sys/fs/resctrl rw - tmpfs none rw\n", ""},
		"covered from above":  {usual + "10 2 0:5 / /sys/fs rw - tmpfs none rw\n", ""},
		"under an older /sys": {usual + "10 2 0:2 / /sys rw - sysfs sysfs rw\n", ""},
		"on a newer /sys":     {usual + "10 2 0:2 / /sys rw - sysfs sysfs rw\n11 10 0:9 / /sys/fs/resctrl rw - resctrl none rw\n", path},
	} {
		proc, _ := fixture(t, filetree.Files{"self/mountinfo": sys + c.table})
		mounts, err := proc.Mounts()
		if got, _ := resctrl.Find(mounts); err != nil || got.Path != c.want {
			t.Errorf("%s: got %q, %v", name, got.Path, err)
		}
	}
}

// cpusetsOf puts thread 11 of process 10 in these cgroups. ROOT in the mount table is the fixture's.
func cpusetsOf(t *testing.T, namespace, mountinfo, cgroups string, files filetree.Files) *Cpusets {
	t.Helper()
	files["10/task/11/cgroup"], files["self/ns/.keep"] = cgroups, ""
	proc, root := fixture(t, files)
	filetree.WriteIn(t, root, filetree.Files{"self/mountinfo": strings.ReplaceAll(mountinfo, "ROOT", root)})
	if err := os.Symlink("cgroup:["+namespace+"]", root+"/self/ns/cgroup"); err != nil {
		t.Fatal(err)
	}
	mounts, err := proc.Mounts()
	if err != nil {
		t.Fatal(err)
	}
	return proc.Cpusets(mounts, cpuset.Of(0, 1, 2, 3))
}

func TestCgroupsOfEveryLayout(t *testing.T) {
	const initial, own, v2 = "4026531835", "4026532999", "2 1 0:1 / ROOT/cg rw - cgroup2 none rw\n"
	const v1 = "3 1 0:2 / ROOT/cpu rw - cgroup none rw,cpu,cpuacct\n4 1 0:3 / ROOT/set rw - cgroup none rw,cpuset\n"
	self, pid := fmt.Sprintf("%d/task/%[1]d/cgroup", os.Getpid()), fmt.Sprintln(os.Getpid())
	hostTree := func(dir string) filetree.Files {
		return filetree.Files{
			self: "0::/\n", "1/mountinfo": "2 1 0:1 /../.. /cg rw - cgroup2 none rw\n", dir + "/cgroup.procs": "",
			dir + "/a/b/cgroup.procs": "1\n", dir + "/s/agent/cgroup.procs": pid,
			dir + "/s/db/cpuset.cpus.effective": "1\n", dir + "/s/cpu.weight": "50\n",
		}
	}
	for name, c := range map[string]struct {
		namespace, mounts, cgroups string
		files                      filetree.Files
		path, cpus                 string
		weight                     float64
	}{
		"v2": {initial, v2, "0::/a/b:c/d\n", filetree.Files{
			"cg/a/cpu.weight": "200\n", "cg/a/b:c/cpu.weight": "10\n", "cg/a/b:c/cpu.idle": "0\n", "cg/a/cpuset.cpus.effective": "2\n",
		}, "/a/b:c/d", "2", 0.2},
		"idle": {initial, v2, "0::/a/b\n", filetree.Files{"cg/a/cpu.idle": "1\n", "cg/a/cpu.weight": "1\n"}, "/a/b", "0-3", 0.003},
		"hybrid": {initial, v2 + v1, "4:cpu,cpuacct:/x/y\n3:cpuset:/z\n1:name=systemd:/a.service\n0::/a.service\n", filetree.Files{
			"cpu/cpu.shares": "1024\n", "cpu/x/cpu.shares": "512\n", "cpu/x/y/cpu.shares": "256\n", "set/z/cpuset.effective_cpus": "3\n",
		}, "/a.service", "3", 0.125},
		"a mount of type cpuset": {initial, "4 1 0:3 / ROOT/set rw - cgroup none rw,cpuset,noprefix\n", "3:cpuset:/z\n",
			filetree.Files{"set/z/effective_cpus": "3\n"}, "/z", "3", 1},
		"only a subtree mounted": {initial, "2 1 0:1 /a ROOT/cg rw - cgroup2 none rw\n", "0::/a/b\n",
			filetree.Files{"cg/b/cpuset.cpus.effective": "1\n"}, "/a/b", "1", 1},
		"no cgroups":                      {initial, "", "", filetree.Files{}, "", "0-3", 1},
		"a namespace and the host's tree": {own, "2 1 0:1 /../.. ROOT/cg rw - cgroup2 none rw\n", "0::/../db\n", hostTree("cg"), "/s/db", "1", 0.5},
		"a namespace and PID 1's tree":    {own, v2, "0::/../db\n", hostTree("1/root/cg"), "/s/db", "1", 0.5},
		"a namespace alone": {own, v2, "0::/../db\n",
			filetree.Files{self: "0::/\n", "cg/cpuset.cpus.effective": "0\n", "db/cpuset.cpus.effective": "1\n"}, "/../db", "0-3", 1},
	} {
		cpusets := cpusetsOf(t, c.namespace, c.mounts, c.cgroups, c.files)
		path, cpus, err := cpusets.Of(10, 11)
		weight, relative := cpusets.Weight(10, 11), cpusets.Relative()
		if err != nil || path != c.path || cpus.String() != c.cpus || math.Abs(weight-c.weight) > 1e-9 || relative != strings.HasPrefix(path, "/..") {
			t.Errorf("%s: %q has CPUs %v and weight %v; relative %v, %v", name, path, cpus, weight, relative, err)
		}
	}
}

func TestMemoryNodesFollowCpusetsAndPolicies(t *testing.T) {
	status := func(nodes string) string { return "Name:\tx\nMems_allowed:\tf\nMems_allowed_list:\t" + nodes + "\n" }
	for name, c := range map[string]struct {
		task, mapping, sibling string
		quick, all             []int
	}{
		"free":            {"default", "local", "0-3", []int{0, 1, 2}, []int{0, 1, 2}},
		"bound":           {"bind=static|balancing:1,3", "default", "0-3", []int{1}, []int{1}},
		"preferring many": {"prefer (many):0-1", "prefer:1", "0-3", []int{0, 1}, []int{1}},
		"interleaved":     {"interleave:0-2", "default", "0-3", nil, nil},
		"one mapping":     {"default", "weighted interleave:0-1", "0-3", []int{0, 1, 2}, nil},
		"another thread":  {"default", "default", "2", []int{0, 1, 2}, []int{2}},
	} {
		proc, _ := fixture(t, filetree.Files{
			"10/task/10/status": status("0-2"), "10/task/11/status": status(c.sibling), "10/task/11/numa_maps": "400000 default\n",
			"10/task/10/numa_maps": "400000 " + c.task + " file=/a N0=1\n7f0000 " + c.mapping + " anon=1\n",
		})
		all, err := proc.AllMemoryNodes(10)
		if quick := proc.Cpusets(nil, cpuset.Set{}).MemoryNodes(10); err != nil || !slices.Equal(quick.List(), c.quick) || !slices.Equal(all.List(), c.all) {
			t.Errorf("%s: %v at a glance, and %v in all, %v", name, quick, all, err)
		}
	}
}
