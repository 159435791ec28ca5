package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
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
