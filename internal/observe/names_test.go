package observe

import (
	"strings"
	"testing"
)

func TestUnit(t *testing.T) {
	id := strings.Repeat("3f2a", 16)
	for cgroup, want := range map[string]string{
		"/system.slice/postgresql.service":                               "postgresql.service",
		"/system.slice/system-getty.slice/getty@tty1.service/sub":        "getty@tty1.service",
		"/system.slice/docker-" + id + ".scope":                          "docker-3f2a3f2a3f2a",
		"/kubepods/burstable/pod1/" + id:                                 "3f2a3f2a3f2a",
		`/machine.slice/machine-qemu\x2d1\x2dweb.scope/libvirt/emulator`: "qemu-1-web",
		"/user.slice/user-1000.slice/session-3.scope":                    "",
		"/user.slice/user-1000.slice/user@1000.service/app.slice":        "",
		"/": "",
	} {
		if got := Unit(cgroup); got != want {
			t.Errorf("%s gives %q, want %q", cgroup, got, want)
		}
	}
}
