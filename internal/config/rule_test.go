package config

import (
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
)

const (
	burstablePod = "/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod6f1c_4e.slice/cri-containerd-ab12.scope"
	cgroupfsPod  = "/kubepods/pod6f1c-4e/ab12"
)

func TestWhatARuleMatches(t *testing.T) {
	in := func(cgroup string) host.Thread { return host.Thread{Cgroup: cgroup} }
	named := func(name string) host.Thread { return host.Thread{Name: name} }
	java := host.Thread{Name: "GC Thread#0", Process: "java", Program: "/opt/jdk/bin/java", UID: 1000}
	script := host.Thread{Process: "nightly-report.", Program: "/usr/bin/python3.11"}
	for _, c := range []struct {
		rule   string
		thread host.Thread
		want   bool
	}{
		{"unit: db", in("/system.slice/db.service"), true},
		{"unit: db.service", in("/system.slice/db.service/workers"), true},
		{"unit: db", in("/system.slice/db2.service"), false},
		{"unit: db@*", in("/system.slice/system-db.slice/db@15-main.service"), true},
		{"unit: machine.slice", in("/machine.slice/x.scope"), true},
		{`unit: 'machine-qemu\x2d1.scope'`, in(`/machine.slice/machine-qemu\x2d1.scope/vcpu0`), true},
		{"unit: machine-qemu-1-*", in(`/machine.slice/machine-qemu\x2d1\x2ddb.scope/vcpu0`), true},
		{"unit: backup@my-db", in(`/system.slice/backup@my\x2ddb.service`), true},
		{"cgroup: /system.slice/system-my-app.slice", in(`/system.slice/system-my\x2dapp.slice/a.service`), true},
		{"vm: db-*", host.Thread{VM: "db-prod"}, true},
		{"vm: vm/db-prod", host.Thread{VM: "db-prod"}, true},
		{"vm: '*'", java, false},
		{"job: 4711", host.Thread{Job: "4711"}, true},
		{"job: [1, '47*']", host.Thread{Job: "4711"}, true},
		{"job: '*'", java, false},
		{"rdt_class: gold", host.Thread{Container: &host.Container{RDTClass: "gold"}}, true},
		{"rdt_class: '*'", host.Thread{Container: &host.Container{}}, false},
		{"cgroup: /machine.slice/", in("/machine.slice/vm/vcpu0"), true},
		{"cgroup: /machine.slice", in("/machine.slicer"), false},
		{"cgroup: /db.service", in("/system.slice/db.service"), false},
		{"cgroup: /", in("/"), true},
		{"cgroup: docker-ab*", in("/system.slice/docker-ab12.scope"), true},
		{"cgroup: '*pod6f1c?4e*'", in(burstablePod), true},
		{"cgroup: '*pod6f1c?4e*'", in(cgroupfsPod), true},
		{"cgroup: 'kubepods*besteffort*'", in(burstablePod), false},
		{"cgroup: 'pod*/ab12'", in(cgroupfsPod), true},
		{"command: java", java, true},
		{"command: /opt/*/java", java, true},
		{"command: GC*", java, false},
		{"command: python3*", script, true},
		{"command: nightly-report.py", script, true},
		{"name: 'CPU*'", host.Thread{Name: "CPU 0/KVM"}, true},
		{"name: java", java, false},
		{"name: 'ForkJoinPool-1-worker-*'", named("ForkJoinPool-1-"), true},
		{"name: 'ForkJoinPool-1-worker-*'", named("ForkJoinPool-2-"), false},
		{"name: 'ForkJoinPool-1-worker-*'", named("ForkJoinPool"), false},
		{"name: 'ForkJoinPool-*-worker-*'", named("ForkJoinPool-12"), true},
		{"name: 'ForkJoinPool-[0-9]-worker-?'", named("ForkJoinPool-3-"), true},
		{"name: longer-than-the-kernel-keeps", named("longer-than-the"), true},
		{"name: ab数据库服务进程", named("ab数据库服务进程"[:nameBytes]), true},
		{"name: '*-with-a-very-long-end'", named("ForkJoinPool-1-"), false},
		{"name: 'postgres*backup'", named("postgres: check"), false},
		{"command: 'nightly-report.p*'", script, true},
		{"name: 1.10", named("1.10"), true},
		{"name: 1.10", named("1.1"), false},
		{"name: [007, 0x10, 1e3, true, 2026-01-01]", named("0x10"), true},
		{"command: true", host.Thread{Process: "true"}, true},
		{"cgroup: 1e10", in("/docker/1e10"), true},
		{"name: &n 1.10, command: *n", host.Thread{Name: "1.10", Process: "1.10"}, true},
		{"cgroup: /sys/fs/cgroup/system.slice/db.service", in("/system.slice/db.service"), true},
		{"cgroup: /sys/fs/cgroup/db.service", in("/system.slice/db.service"), false},
		{"cgroup: /sys/fs/cgroup/unified/system.slice/", in("/system.slice/db.service"), true},
		{"cgroup: /sys/fs/cgroup", in("/a"), true},
		{"cgroup: '0::/system.slice/db.service'", in("/system.slice/db.service"), true},
		{"unit: [web, db]", in("/system.slice/db.service"), true},
		{"unit: [web, db]", in("/system.slice/mail.service"), false},
		{"command: [go, java], name: [a, 'GC*']", java, true},
		{"user: [root, 1000]", java, true},
		{"user: 1000", java, true},
		{"user: root", java, false},
		{"user: root", script, true},
		{"user: 1000, command: db", java, false},
	} {
		settings, err := load(t, "rules: [{"+c.rule+"}]", nil)
		if got := settings.RuleFor(c.thread).Number() == 1; err != nil || got != c.want {
			t.Errorf("%s on %+v: got %v, %v", c.rule, c.thread, got, err)
		}
	}
}

func TestTheFirstMatchingRuleApplies(t *testing.T) {
	c := Config{Rules: []Rule{{Name: "a", MinWays: 1}, {Name: "b*", MinWays: 2}, {Name: "*", MinWays: 3}}}
	if got := c.RuleFor(host.Thread{Name: "bc"}); got.MinWays != 2 || got.Number() != 2 {
		t.Errorf("got %+v", got)
	}
}
