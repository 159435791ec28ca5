//go:build lab

package lab_test

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/resctrl"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

const (
	cachepartd = guest.Bin + "/cachepartd"
	logFile    = "/run/daemon.log"
	curvesFile = "/run/state/curves.json"
)

type daemon struct {
	t testing.TB
	*exec.Cmd
}

// launch starts cachepartd with settings such as "pin=core". It saves no curves unless one of them says so.
// A key in capitals is an environment variable of that name.
func launch(t testing.TB, settings ...string) daemon {
	t.Helper()
	d := daemon{t, exec.Command(cachepartd)}
	for _, setting := range append([]string{"curves_file=", "history_dir=", "interval=500ms"}, settings...) {
		key, value, _ := strings.Cut(setting, "=")
		variable := strings.ToUpper(key)
		if variable != key {
			variable = "CACHEPARTD_" + variable
		}
		d.Env = append(d.Env, variable+"="+value)
	}
	log := must(os.Create(logFile))
	defer log.Close()
	d.Stderr = log
	check(t, d.Start())
	t.Cleanup(func() {
		if d.ProcessState == nil {
			d.kill()
		}
		if t.Failed() {
			t.Logf("the daemon's log:\n%s", read(t, logFile))
		}
	})
	return d
}

func (d daemon) kill() {
	_ = d.Process.Kill() // it may have ended by itself
	_ = d.Wait()
}

func (d daemon) stop() {
	d.t.Helper()
	check(d.t, d.Process.Signal(syscall.SIGTERM))
	if err := d.Wait(); err != nil {
		d.t.Fatalf("after SIGTERM: %v\n%s", err, read(d.t, logFile))
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	guest.Within(t, guest.Patience, what, holds)
}

func awaitObserving(t testing.TB, reason string) {
	t.Helper()
	guest.Await(t, "the reason "+reason, func(s status.Status) bool {
		return s.Mode == status.Observing && strings.Contains(*s.Reason, reason)
	})
}

// threadIn is the zero Thread for one that the status does not list.
func threadIn(s status.Status, tid int) status.Thread {
	thread, _ := s.Find(tid)
	return thread
}

// wantEnforced checks the status against the kernel: each thread's group, that group's masks, and where a pinned thread runs.
func wantEnforced(t testing.TB, s status.Status) {
	t.Helper()
	fs, facts := resctrl.FS{Path: resctrlDir}, truth(t)
	for _, thread := range s.Threads {
		if thread.Class == nil {
			continue
		}
		group := resctrl.GroupName(*thread.Class)
		if got := controlGroupOf(t, thread.TID); got != group {
			t.Errorf("%s is in %q, want %s", thread.Name, got, group)
		}
		schemata := must(fs.Schemata(group))
		for _, resource := range must(fs.Info()).L3 {
			if got := cbm.Mask(schemata[resctrl.Slot{Resource: resource, Domain: *thread.Domain}]); got != *thread.Mask {
				t.Errorf("%s has %s mask %v, and the status says %v", thread.Name, resource, got, *thread.Mask)
			}
		}
		if got := facts[thread.TID].domain; thread.Pin != nil && got != *thread.Domain {
			t.Errorf("%s runs on domain %d, and the status says %d", thread.Name, got, *thread.Domain)
		}
	}
}
