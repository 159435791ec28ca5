//go:build lab

package lab_test

import (
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func TestServiceRightsSufficeAndDoctorJudgesByThem(t *testing.T) {
	underSystemd(t, 1, 3, "", func() {
		const doctor = cachepartctl + " doctor"
		dropIn := func(settings string) {
			shell(t, `mkdir -p /run/systemd/system/cachepartd.service.d; printf '[Service]\n%s\n' "$1" >/run/systemd/system/cachepartd.service.d/rights.conf
				systemctl daemon-reload`, settings)
		}
		shell(t, "echo 4 >/proc/sys/kernel/perf_event_paranoid") // as on Ubuntu
		wantAnswer(t, doctor, 0, "the service will mount it", "had the rights of cachepartd.service", "ok bpf")

		// The daemon's sandbox reads another user's process, and cannot use CAP_SYS_ADMIN to mount or to leave.
		other := shell(t, "setpriv --reuid 1000 sleep 1000 >/dev/null 2>&1 & printf $!")
		dropIn("ExecStartPre=/bin/sh -ec 'head -c1 /proc/" + other + "/environ /proc/" + other + "/maps; " +
			"if mount -t tmpfs none /mnt || nsenter -t 1 -m true; then exit 1; fi'\nEnvironment=CACHEPARTD_INTERVAL=500ms")
		shell(t, "systemctl start cachepartd")
		enforcingOn := func(cpus string) func(status.Status) bool {
			return func(s status.Status) bool {
				return s.Mode == status.Enforcing && *s.Counters == "bpf" && len(s.Domains) == 1 && s.Domains[0].CPUs.String() == cpus
			}
		}
		guest.Await(t, "counters", enforcingOn("0-2"))
		shell(t, "echo 0 >/sys/devices/system/cpu/cpu2/online")
		guest.Await(t, "counters to reopen", enforcingOn("0-1"))

		dropIn("CapabilityBoundingSet=~CAP_SYS_ADMIN")
		wantAnswer(t, doctor, 1, "perf_event_open is refused", "would only observe")
		shell(t, "echo 2 >/proc/sys/kernel/perf_event_paranoid")
		wantAnswer(t, doctor, 0, "ok resctrl", "ok bpf", "had the rights of")
		dropIn("ExecStart=\nExecStart=/usr/bin/cachepartd --dry-run\nSystemCallFilter=~bpf")
		wantAnswer(t, doctor, 1, "it sets dry_run", "limited bpf")
	})
}
