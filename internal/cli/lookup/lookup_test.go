package lookup

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

func known() []Identity {
	return []Identity{
		{"postgresql.service", "/system.slice/postgresql.service", []string{"postgres", "/usr/lib/postgresql/bin/postgres"}},
		{"postgresql.service/pg_dump", "/system.slice/postgresql.service", []string{"pg_dump"}},
		{"docker-0123456789ab", "/system.slice/docker-" + strings.Repeat("0123456789abcdef", 4) + ".scope", []string{"a-very-long-com"}},
		{"guest", "/machine.slice/machine-qemu\\x2d1.scope", []string{"qemu", ""}},
		{"shop/web-0/app", "/kubepods/pod1/a", []string{"java"}},
		{"shop/web-0/proxy", "/kubepods/pod1/b", []string{"envoy"}},
		{"vm/db_prod", `/machine.slice/machine-qemu\x2d3\x2ddbprod.scope`, []string{"kvm"}},
		{"qemu-1-dbprod", `/machine.slice/machine-qemu\x2d1\x2ddbprod.scope/libvirt/vcpu0`, nil}, // as an earlier release has left it in a history
		{"job/4711", "/slurm/uid_0/job_4711", []string{"wrf"}},
	}
}

func TestFind(t *testing.T) {
	for name, want := range map[string][]int{
		"postgresql.service": {0}, "postgresql": {0, 1}, "PostgreSQL": {0, 1}, "/system.slice/postgresql.service": {0, 1},
		"postgres": {0}, "/usr/lib/postgresql/bin/postgres": {0}, "pg_dump": {1}, "0123456789ab": {2}, "a-very-long-command": {2},
		"qemu-1": {3}, "system.slice": {0, 1, 2}, "0123": nil, "": nil, ".": nil, "nginx": nil,
		"shop/web-0/app": {4}, "shop/web-0": {4, 5}, "web-0": {4, 5}, "web-0/proxy": {5}, "shop": {4, 5}, "app": {4}, "shop/app": nil,
		"vm/db_prod": {6}, "db_prod": {6}, "dbprod": {6, 7}, "qemu-1-dbprod": {7}, "qemu-2-dbprod": {6, 7}, "machine-qemu-3-dbprod": {6},
		"job/4711": {8}, "4711": {8}, "wrf": {8},
	} {
		if got := Find(name, known()); !slices.Equal(got, want) {
			t.Errorf("%q finds %v, want %v", name, got, want)
		}
	}
}

func TestOnlyNearNamesAreSuggested(t *testing.T) {
	for name, want := range map[string]string{
		"pgdump": `did you mean "postgresql.service/pg_dump"?`, "postgrse": `did you mean "postgresql.service"`, "nginx": "; look",
		"web0": `did you mean "shop/web-0/app"`,
	} {
		if got := Unknown(name, known(), "look").Error(); !strings.Contains(got, want) {
			t.Errorf("%q gives %s", name, got)
		}
	}
}

func TestAnIdleThreadBelongsToItsProgramsWorkload(t *testing.T) {
	self, ok := TasksIn("/proc").Thread(os.Getpid())
	if !ok {
		t.Fatal("this process is not found")
	}
	workloads := []status.Workload{
		{Name: "elsewhere", Cgroup: "/elsewhere", Program: self.Program, Threads: 99},
		{Name: "split off", Cgroup: self.Cgroup, Program: self.Program, Threads: 1, Members: []status.Member{{TID: 1}}},
		{Name: "pool", Cgroup: self.Cgroup, Program: self.Program, Threads: 8},
	}
	if w, _ := self.Workload(workloads); w.Name != "pool" {
		t.Errorf("it belongs to %q", w.Name)
	}
	if w, found := self.Workload(workloads[:2]); found {
		t.Errorf("without the pool it belongs to %q", w.Name)
	}
	if found := TasksIn("/proc").Named(self.Program, 0); !slices.Contains(found, self) {
		t.Errorf("by its executable: %v", found)
	}
}
