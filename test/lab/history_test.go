//go:build lab

package lab_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func TestAFullDiskCostsOnlyHistory(t *testing.T) {
	guest.Run(t, guest.Machine(1, 4, ""), func() {
		const nobody, ctl = 65534, guest.Bin + "/cachepartctl"
		mount(t, "")
		startPair(t)
		shell(t, "mkdir /run/small; mount -t tmpfs -o size=64k,mode=700 none /run/small; ! cat /dev/zero >/run/small/filler; chmod 755 "+guest.Bin)
		full := func(s status.Status) bool {
			return slices.ContainsFunc(s.Notes, func(note string) bool { return strings.Contains(note, "no space left") })
		}
		d := launch(t, "history_dir=/run/small/history", "socket_group=65534")
		guest.Await(t, "a plan in spite of the disk", func(s status.Status) bool { return guest.Verified(s) && full(s) })
		check(t, os.Remove("/run/small/filler"))
		guest.Await(t, "the history to go on", func(s status.Status) bool { return !full(s) })

		// A trial whose client is killed ends, and says so in the history.
		client := exec.Command(ctl, "trial")
		check(t, client.Start())
		guest.Await(t, "the trial", func(s status.Status) bool { return s.Activity == status.Trying })
		_, _ = client.Process.Kill(), client.Wait()
		wantEnforced(t, guest.AwaitPlan(t))

		reader := exec.Command(ctl, "history", "hungry")
		reader.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		if out, err := reader.CombinedOutput(); err != nil || !strings.Contains(string(out), "\nhungry\n") {
			t.Errorf("a member of socket_group gets %v:\n%s", err, out)
		}
		d.stop()
		if out := shell(t, ctl+" history --json --history-dir /run/small/history"); !strings.Contains(out, "its client went away") {
			t.Errorf("with the daemon stopped: %s", out)
		}
	})
}
