//go:build lab

package lab_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller/pausestore"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// underSystemd runs body with the .deb installed.
func underSystemd(t *testing.T, sockets, cores int, parameters string, body func()) {
	t.Helper()
	// This runs on the host before any guest boots. Only a link is staged, so that other guests do not copy the packages.
	if bin := guest.Staged(); bin != "" && !exists(bin+"/dist") {
		shell(t, `make -C ../.. package ARCHES=amd64 DIST="$1.dist"; ln -s "$1.dist" "$1/dist"`, bin)
	}
	guest.Run(t, guest.Machine(sockets, cores, parameters, "-S"), func() {
		// An empty database spares reading that of the host, file by file.
		shell(t, `mount -t tmpfs tmpfs /var/lib/dpkg; mkdir /var/lib/dpkg/{info,updates}; : >/var/lib/dpkg/status
			dpkg --force-confold --path-include='*' -i /run/bin/dist/*.deb`)
		showJournalOnFailure(t)
		body()
	})
}

func showJournalOnFailure(t *testing.T) {
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(shell(t, "journalctl -u cachepartd --no-pager || true"))
		}
	})
}

func unit(t testing.TB, property string) string {
	t.Helper()
	return strings.TrimSpace(shell(t, "systemctl show --value -p "+property+" cachepartd"))
}

func overrideUnit(t testing.TB, settings string) {
	t.Helper()
	const dir = "/run/systemd/system/cachepartd.service.d"
	check(t, os.MkdirAll(dir, 0o755))
	write(t, dir+"/test.conf", "[Service]\n"+settings)
	shell(t, "systemctl daemon-reload")
}

func applied(s status.Status) bool { return s.Plan.State == status.Applied }

func TestThePackageDoesItsJobAndLeavesNothing(t *testing.T) {
	underSystemd(t, 2, 3, "", func() {
		if out := shell(t, "systemd-analyze verify cachepartd.service sys-fs-resctrl.mount"); out != "" {
			t.Errorf("systemd-analyze verify:\n%s", out)
		}
		files := strings.Fields(shell(t, "dpkg -L cachepartd | grep cachepart; echo /run/cachepartd /var/lib/cachepartd"))
		pids := startMix(t, 11)
		unmanaged := mixBaseline(t, pids)
		shell(t, "systemctl enable --now cachepartd")
		s := guest.AwaitPlan(t)
		if wantEnforced(t, s); *s.Counters != "bpf" || len(s.Notes) > 0 {
			t.Errorf("in the unit's sandbox:\n%s", view.Status(s, true))
		}
		wantGain(t, unmanaged, mixGain)

		first, good := unit(t, "MainPID"), read(t, config.DefaultPath)
		write(t, config.DefaultPath, good+"\nobjectiv: fairness")
		wantAnswer(t, "dpkg -i /run/bin/dist/*.deb", 1, `did you mean "objective"`, "The old version is still running")
		guest.Await(t, "stale settings", func(s status.Status) bool { return s.Stale })
		if unit(t, "MainPID") != first {
			t.Error("an upgrade must not stop the service for a bad configuration")
		}
		write(t, config.DefaultPath, good)
		shell(t, "cachepartctl pause --for 2h")
		paused := snapshot(t)
		shell(t, "dpkg --configure cachepartd")
		if unit(t, "MainPID") == first || unit(t, "UnitFileState") != "enabled" {
			t.Error("an upgrade must restart the service, and keep it enabled")
		}
		s = guest.Await(t, "the workloads", func(s status.Status) bool { return len(s.Workloads) > 0 })
		if !s.Paused || !s.PauseSaved || s.PausedUntil == nil {
			t.Errorf("the upgrade lost the pause:\n%s", view.Status(s, true))
		}
		paused.wantUnchanged(t)
		shell(t, "cachepartctl pause --for 100ms")
		if s = guest.Await(t, "a plan once the pause has run out", applied); threadIn(s, pids[0]).Curve.Origin != status.FromSaved {
			t.Errorf("the upgrade lost the curves:\n%s", view.Status(s, true))
		}

		shell(t, "dpkg --purge cachepartd")
		for _, file := range append(files, "/etc/systemd/system/multi-user.target.wants/cachepartd.service", resctrlDir+"/info") {
			if _, err := os.Lstat(file); err == nil {
				t.Errorf("%s is left", file)
			}
		}
		for _, pid := range pids {
			if got := cpusOf(pid); got != "0-5" {
				t.Errorf("%d is still pinned to %s", pid, got)
			}
		}
	})
}

// The two share a guest, since booting one and installing the package takes longer than either.
func TestServiceSharesTheMountWithOthers(t *testing.T) {
	underSystemd(t, 1, 3, "", func() {
		wantRemovalToLeaveResctrlToOthers(t)
		wantTheSandboxToFollowTheMount(t)
	})
}

func wantRemovalToLeaveResctrlToOthers(t *testing.T) {
	const ours = "systemctl start sys-fs-resctrl.mount; "
	for _, use := range []string{
		"mount -t resctrl resctrl /sys/fs/resctrl", ours + "mkdir /sys/fs/resctrl/vm", ours + "mkdir /sys/fs/resctrl/mon_groups/watcher",
		ours + "echo L3:0=ff >/sys/fs/resctrl/schemata", ours + "echo MB:0=50 >/sys/fs/resctrl/schemata",
	} {
		shell(t, use)
		before := snapshot(t)
		shell(t, "/var/lib/dpkg/info/cachepartd.prerm remove")
		before.wantUnchanged(t)
		shell(t, "systemctl stop sys-fs-resctrl.mount")
	}
}

func wantTheSandboxToFollowTheMount(t *testing.T) {
	startPair(t)
	shell(t, "systemctl start cachepartd")
	guest.Await(t, "a plan", applied)
	eventually(t, "resctrl to unmount", func() bool { return exec.Command("umount", resctrlDir).Run() == nil })
	awaitObserving(t, "not mounted")
	mount(t, "cdp")
	wantEnforced(t, guest.AwaitPlan(t))
}

func TestServiceReloadsAndOutlivesKillsAndHangs(t *testing.T) {
	underSystemd(t, 2, 3, "", func() {
		const path = "/etc/cachepartd/other.yaml" // The check before a reload must read the file that the daemon reads.
		overrideUnit(t, "WatchdogSec=4\nRestartSec=4\nLimitCORE=0\nEnvironment=CACHEPARTD_INTERVAL=500ms\n"+
			"ExecStart=\nExecStart=/usr/bin/cachepartd --config "+path)
		write(t, path, "socket_group: nogroup\nmetrics_address: 127.0.0.1:9464")
		shell(t, "systemctl start sys-fs-resctrl.mount")
		pids := startMix(t, 11)
		shell(t, fmt.Sprintf("mkdir /sys/fs/cgroup/batch.service; echo %d >/sys/fs/cgroup/batch.service/cgroup.procs", pids[4]))
		before := snapshot(t)
		shell(t, "systemctl start cachepartd")
		guest.Await(t, "a plan", applied)
		shell(t, `busybox wget -qO- http://127.0.0.1:9464/metrics | grep 'cachepartd_mode{mode="enforcing"} 1'`)

		shell(t, "echo 'rules: [{unit: batch, ignore: true}]' >>"+path+"; systemctl reload cachepartd")
		ignored := func(s status.Status) bool {
			return threadIn(s, pids[4]).Rule != nil && groupOf(t, pids[4]) == defaultGroup
		}
		guest.Await(t, "the rule", ignored)
		good := read(t, path)
		for bad, note := range map[string]string{"rulez: []": "rulez", "rules: [{unit: a, reserved_cache: 12 ways}]": "reserved_cache is 12 ways"} {
			write(t, path, bad)
			if exec.Command("systemctl", "reload", "cachepartd").Run() == nil {
				t.Errorf("reloading %q must fail", bad)
			}
			guest.Await(t, "the old settings to stay", func(s status.Status) bool {
				return ignored(s) && s.Stale && strings.Contains(fmt.Sprint(s.Notes), note)
			})
		}
		wantAnswer(t, "systemctl status --lines=50 --full cachepartd", 0, `cachepartd: `+path+`: line 1: unknown key "rulez"`)
		write(t, path, good)

		for restarts, signal := range []string{"KILL", "STOP"} {
			if guest.Await(t, "a plan", applied); unit(t, "NRestarts") != fmt.Sprint(restarts) {
				t.Errorf("before SIG%s it was restarted %s times", signal, unit(t, "NRestarts"))
			}
			shell(t, "systemctl kill --kill-whom=main --signal="+signal+" cachepartd")
			eventually(t, "ExecStopPost after SIG"+signal, func() bool { return unit(t, "SubState") == "auto-restart" })
			before.wantUnchanged(t)
		}
		guest.Await(t, "a plan", applied)
		shell(t, "systemctl stop cachepartd")
		if before.wantUnchanged(t); unit(t, "Result") != "success" {
			t.Errorf("it stopped with %s", unit(t, "Result"))
		}
	})
}

func TestServiceObservesWhereRDTIsMissing(t *testing.T) {
	underSystemd(t, 1, 2, "lab.ways=0 lab.counters=0", func() {
		overrideUnit(t, "WatchdogSec=4")
		shell(t, "systemctl start cachepartd")
		time.Sleep(8 * time.Second)
		if text := unit(t, "StatusText"); !strings.HasPrefix(text, "observing: ") || unit(t, "NRestarts") != "0" || unit(t, "SubState") != "running" {
			t.Errorf("its status is %q, after %s restarts", text, unit(t, "NRestarts"))
		}
		if failed := shell(t, "systemctl --failed"); strings.Contains(failed, "resctrl") {
			t.Errorf("the mount unit must be skipped:\n%s", failed)
		}

		shell(t, "cachepartctl pause")
		overrideUnit(t, "Environment=CACHEPARTD_PIN=socket") // Only the next daemon gets this, so the check passes.
		wantAnswer(t, "/var/lib/dpkg/info/cachepartd.postinst configure", 1, "its service has failed")
		if !exists(pausestore.Path) {
			t.Error("ExecStopPost has ended the pause")
		}
		shell(t, "/var/lib/dpkg/info/cachepartd.prerm remove")
		if exists(pausestore.Path) {
			t.Error("the pause outlasts the package")
		}
	})
}

func TestServicePinsWithoutResctrlOnlyWhenAsked(t *testing.T) {
	underSystemd(t, 2, 3, "lab.rdt=0", func() {
		overrideUnit(t, "RestartSec=1h\nEnvironment=CACHEPARTD_INTERVAL=500ms CACHEPARTD_PIN=domain")
		hungry, streams := startRivals(t)
		before := snapshot(t)
		shell(t, "systemctl start cachepartd")
		awaitObserving(t, "masks: optional")
		guest.Await(t, "a proposal", func(s status.Status) bool { return s.Plan.State == status.Proposed })
		before.wantUnchanged(t)

		placeRivals(t, hungry, streams)
		write(t, config.DefaultPath, "masks: optional")
		shell(t, "systemctl reload cachepartd")
		awaitPinWithoutMasks(t, hungry)
		shell(t, "systemctl kill --kill-whom=main --signal=STOP cachepartd")
		orphan := leaveOrphan(t, hungry)
		if cpusOf(orphan) == everyCPU {
			t.Fatal("the orphan has inherited no pin")
		}
		shell(t, "systemctl kill --kill-whom=main --signal=KILL cachepartd")
		eventually(t, "ExecStopPost", func() bool { return unit(t, "SubState") == "auto-restart" })
		if before.wantUnchanged(t); cpusOf(orphan) != everyCPU {
			t.Errorf("the orphan is still on %s", cpusOf(orphan))
		}

		placeRivals(t, hungry, streams)
		shell(t, "systemctl restart cachepartd")
		eventually(t, "a pin", func() bool { return cpusOf(hungry) != everyCPU })
		shell(t, "systemctl stop cachepartd")
		if before.wantUnchanged(t); unit(t, "Result") != "success" {
			t.Errorf("it stopped with %s", unit(t, "Result"))
		}
		if shell(t, "dpkg --purge cachepartd"); exists("/run/cachepartd") {
			t.Error("the package's removal leaves /run/cachepartd")
		}
	})
}
