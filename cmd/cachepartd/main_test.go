package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"cachepartd": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata"})
}

func TestDryRunListsABusyProcessAndLeavesItAlone(t *testing.T) {
	busy := exec.Command("sh", "-c", "while :; do :; done")
	socket := filepath.Join(t.TempDir(), "s")
	daemon := exec.Command("cachepartd", "--dry-run", "--socket", socket, "--config", os.DevNull, "--curves-file=", "--pin", "core")
	daemon.Env = append(os.Environ(), "CACHEPARTD_INTERVAL=200ms")
	for _, command := range []*exec.Cmd{busy, daemon} {
		if err := command.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _, _ = command.Process.Kill(), command.Wait() })
	}
	before, _ := affinity.Get(busy.Process.Pid)
	var got status.Status
	for tries := 0; !slices.ContainsFunc(got.Threads, func(t status.Thread) bool { return t.TID == busy.Process.Pid }); tries++ {
		time.Sleep(100 * time.Millisecond)
		if got, _, _ = api.Client(socket).Status(t.Context()); tries > 600 {
			t.Fatalf("the busy process is not listed:\n%s", view.Status(got, true))
		}
	}
	if after, err := affinity.Get(busy.Process.Pid); err != nil || after != before || got.Mode != status.DryRun {
		t.Errorf("mode %s; its affinity was %v and is %v, %v", got.Mode, before, after, err)
	}
	if err := errors.Join(daemon.Process.Signal(syscall.SIGTERM), daemon.Wait()); err != nil {
		t.Errorf("after SIGTERM: %v", err)
	}
}

func TestAConfigMapReloadsWhenTheKubeletSwapsItsLink(t *testing.T) {
	dir := filetree.Write(t, filetree.Files{"1/config.yaml": "enforce: false", "2/config.yaml": "enforce: maybe", "3/config.yaml": "objective: fairness"})
	swap := func(version string) {
		if err := errors.Join(os.Symlink(version, dir+"/next"), os.Rename(dir+"/next", dir+"/data")); err != nil {
			t.Fatal(err)
		}
	}
	swap("1")
	daemon := exec.Command("cachepartd", "--simulate", "--watch-config", "--socket", dir+"/s", "--config", dir+"/data/config.yaml")
	if err := daemon.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = daemon.Process.Kill(), daemon.Wait() })
	await := func(holds func(shown string, s status.Status) bool) {
		t.Helper()
		for tries := 0; ; tries++ {
			s, _, err := api.Client(dir + "/s").Status(t.Context())
			if shown := view.Status(s, false); err == nil && holds(shown, s) {
				return
			} else if time.Sleep(100 * time.Millisecond); tries > 600 {
				t.Fatalf("got %v:\n%s", err, shown)
			}
		}
	}
	await(func(shown string, _ status.Status) bool { return strings.Contains(shown, "enforce is false") })
	swap("2")
	await(func(shown string, s status.Status) bool {
		return strings.Contains(shown, "refused") && s.Stale && s.Reason != nil
	})
	swap("3")
	await(func(_ string, s status.Status) bool {
		return s.Objective == "fairness" && s.Reason == nil && !s.Stale
	})
}
