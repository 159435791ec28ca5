//go:build lab

package lab_test

import (
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

const cachepartctl = guest.Bin + "/cachepartctl"

// wantAnswer runs a command line, and looks for texts in its output, however that is wrapped.
func wantAnswer(t testing.TB, line string, code int, texts ...string) {
	t.Helper()
	command := exec.Command("bash", "-c", line)
	out, _ := command.CombinedOutput() // the exit status is checked below
	for _, text := range texts {
		if command.ProcessState.ExitCode() != code || !strings.Contains(strings.Join(strings.Fields(string(out)), " "), text) {
			t.Errorf("%s: want status %d and %q, got %v:\n%s", line, code, text, command.ProcessState, out)
		}
	}
}

func asUser(id int) string {
	return fmt.Sprintf("setpriv --reuid %d --regid %[1]d --clear-groups ", id)
}

func TestDoctorAgreesWithTheDaemon(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, "lab.closids=4 lab.counters=4"), func() {
		const doctor = cachepartctl + " doctor"
		shell(t, "chmod -R a+rx "+guest.Bin)
		wantAnswer(t, doctor, 1, "it is not mounted", "mount -t resctrl")
		mount(t, "")
		startPair(t)
		before := snapshot(t)
		wantAnswer(t, doctor, 0, "3 of 3 are free", "can partition this host")
		wantAnswer(t, asUser(1000)+doctor, 1, "sudo cachepartctl doctor", "perf_event_open is refused", "limited bpf")
		write(t, "/run/wide.yaml", "rules: [{unit: api, min_ways: 40}]")
		const oversized = "40 ways is more than the cache has, which is 11"
		wantAnswer(t, cachepartd+" check-config /run/wide.yaml", 0, oversized, "is valid")
		wantAnswer(t, doctor+" --own-rights --daemon-flag=--config=/run/wide.yaml", 0, oversized)
		before.wantUnchanged(t)
		d := launch(t)
		guest.AwaitPlan(t)
		wantAnswer(t, doctor, 0, "3 of 3 are free")
		d.stop()
		shell(t, "mkdir /sys/fs/resctrl/COS{1,2,3}")
		wantAnswer(t, doctor, 1, "held by COS1, COS2, COS3", "rmdir")
	})
}

func TestAGroupMayReadAndOnlyRootMayPause(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		shell(t, "chmod -R a+rx "+guest.Bin)
		mount(t, "")
		pids := startMix(t, 11)
		before := snapshot(t)
		launch(t, "socket_group=1000", "pin=domain")
		guest.AwaitPlan(t)
		if listening := shell(t, "cat /proc/net/{tcp,udp}* 2>/dev/null | grep -v local_address || true"); listening != "" {
			t.Errorf("it listens on the network:\n%s", listening)
		}
		wantAnswer(t, asUser(1001)+cachepartctl+" status", 1, "no permission", "socket_group")
		wantAnswer(t, asUser(1000)+cachepartctl+fmt.Sprint(" explain ", pids[0]), 0, "IPC by ways, measured", "It is pinned to CPUs")
		wantAnswer(t, asUser(1000)+cachepartctl+" explain 2", 0, "kernel thread")
		wantAnswer(t, asUser(1000)+cachepartctl+" pause", 1, "only root")
		wantEnforced(t, guest.AwaitPlan(t))

		wantAnswer(t, cachepartctl+" pause", 0, "paused")
		for range 10 {
			before.wantUnchanged(t)
			time.Sleep(time.Second)
		}
		wantAnswer(t, asUser(1000)+cachepartctl+" resume", 1, "only root")
		wantAnswer(t, cachepartctl+" resume", 0, "resumed")
		wantEnforced(t, guest.AwaitPlan(t))
	})
}

// fixedWork is a command that runs a program until it has done what takes that long alone.
func fixedWork(p sim.Program, work time.Duration) string {
	return fmt.Sprintf(`printf %s >/proc/self/comm; exec 3>/proc/lab/run; done=0
		while ((done < %d)); do
			echo '%s' >&3
			mapfile -t rows </proc/lab/truth
			for row in "${rows[@]}"; do set -- $row; [[ $1 != $$ ]] || done=$4; done
		done`, p.Name, work, guest.Line(p, 100))
}

func TestMeasureGainFindsTheGain(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, ""), func() {
		const script = "PATH=" + guest.Bin + ":$PATH ../../scripts/measure-gain "
		// While an idle guest waits for a host file, as at each exec, its clock jumps to the next timer. So keep one near.
		go func() {
			for t.Context().Err() == nil {
				time.Sleep(4 * time.Millisecond)
			}
		}()
		wantAnswer(t, script+"true", 1, "not mounted")
		mount(t, "")
		before := snapshot(t)
		wantAnswer(t, script+"-o /run/failed 'sleep 100' false", 1, "command 2 failed")
		out := shell(t, script+`-r 2 -o /run/gain "$@"`,
			fixedWork(sim.Hungry("hungry", 11), 15*time.Second), fixedWork(sim.Streaming("stream", 11), 15*time.Second))
		gain := func(row string) float64 {
			return must(strconv.ParseFloat(regexp.MustCompile(`(?m)^ +` + row + ` [ 0-9.]+([-+][0-9.]+)%`).FindStringSubmatch(out)[1], 64))
		}
		if guest.Figure(t, "hungry %+.1f%%, streaming %+.1f%%", gain("1"), gain("2")); gain("1") < 5 || gain("2") > 1 || gain("all") < 2 {
			t.Errorf("got:\n%s", out)
		}
		before.wantUnchanged(t)
		wantAnswer(t, "grep -lxE 'hungry|stream|sleep|cachepartd' /proc/[0-9]*/comm | wc -l", 0, "0")
	})
}
