package host

import (
	"strings"
	"testing"
)

func TestVM(t *testing.T) {
	const scope = `/machine.slice/machine-qemu\x2d17\x2ddb\x2dprod.scope`
	for cgroup, want := range map[string][2]string{
		scope + "/libvirt/vcpu0":                         {scope, "db-prod"},
		`/machine.slice/machine-qemu\x2d3\x2d42.scope`:   {`/machine.slice/machine-qemu\x2d3\x2d42.scope`, "42"},
		`/prod.slice/machine-qemu\x2dold.scope/emulator`: {`/prod.slice/machine-qemu\x2dold.scope`, "old"},
		"/machine/qemu-2-web.libvirt-qemu/vcpu1":         {"/machine/qemu-2-web.libvirt-qemu", "web"},
		"/qemu.slice/104.scope":                          {"/qemu.slice/104.scope", "104"},
		`/machine.slice/machine-lxc\x2d9\x2dweb.scope`:   {},
		"/system.slice/104.scope":                        {},
		"/user.slice/user@1000.service" + scope:          {},
		"/docker/" + strings.Repeat("3f2a", 16) + scope:  {},
	} {
		if top, name := VM(cgroup); [2]string{top, name} != want {
			t.Errorf("%s gives %q in %q", cgroup, name, top)
		}
	}
}

func TestJob(t *testing.T) {
	for cgroup, want := range map[string][2]string{
		"/system.slice/slurmstepd.scope/job_71/step_0/user/task_1": {"/system.slice/slurmstepd.scope/job_71", "71"},
		"/system.slice/node1_slurmstepd.scope/job_71/step_batch":   {"/system.slice/node1_slurmstepd.scope/job_71", "71"},
		"/slurm/uid_1000/job_8/step_0":                             {"/slurm/uid_1000/job_8", "8"},
		"/slurm_node1/uid_0/job_8":                                 {"/slurm_node1/uid_0/job_8", "8"},
		"/system.slice/slurmstepd.scope/system":                    {},
		"/system.slice/ci.service/job_5":                           {},
		"/user.slice/user@1000.service/slurmstepd.scope/job_71":    {},
	} {
		if top, id := Job(cgroup); [2]string{top, id} != want {
			t.Errorf("%s gives %q in %q", cgroup, id, top)
		}
	}
}

func TestQEMUName(t *testing.T) {
	for line, want := range map[string]string{
		"qemu -name guest=db_prod,debug-threads=on -S": "db_prod", "kvm -id 104 -name web,debug-threads=on": "web",
		"qemu -name guest=a,,b,process=c": "a,b", "qemu -name": "", "swtpm socket": "",
	} {
		if got := QEMUName(strings.Fields(line)); got != want {
			t.Errorf("%s gives %q", line, got)
		}
	}
}

func TestUnescape(t *testing.T) {
	for name, want := range map[string]string{
		`a\x2db\x2dc`: "a-b-c", `\x2e"x`: `."x`, `caf\xc3\xa9`: "café", `a\xzz\x2d`: `a\xzz-`, `a\x2`: `a\x2`, "plain": "plain",
	} {
		if got := Unescape(name); got != want {
			t.Errorf("%s gives %q", name, got)
		}
	}
}
