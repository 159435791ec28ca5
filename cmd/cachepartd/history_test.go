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

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/history"
)

// simulation is a daemon that has applied a plan, and has that in its history.
type simulation struct {
	*exec.Cmd
	api.Client
	told strings.Builder
}

func startSimulation(t *testing.T, environment []string, flags ...string) *simulation {
	t.Helper()
	socket := filepath.Join(t.TempDir(), "s")
	s := &simulation{Cmd: exec.Command("cachepartd", append([]string{"--simulate", "--socket", socket, "--config", os.DevNull}, flags...)...), Client: api.Client(socket)}
	s.Env, s.Stdout = slices.Concat(os.Environ(), environment, []string{"CACHEPARTD_INTERVAL=100ms", "CACHEPARTD_PROBE_WINDOW=10ms"}), &s.told
	if err := s.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = s.Process.Kill(), s.Wait() })
	for began, tries := time.Now(), 0; ; tries++ {
		time.Sleep(100 * time.Millisecond)
		a, err := s.History(t.Context(), history.Period{Since: began})
		if slices.ContainsFunc(a.Host, func(p history.HostPoint) bool { return p.State == status.Applied }) {
			return s
		} else if tries > 600 {
			t.Fatalf("no plan in the history: %+v, %v", a, err)
		}
	}
}

func (s *simulation) stop(t *testing.T) {
	t.Helper()
	if err := errors.Join(s.Process.Signal(syscall.SIGTERM), s.Wait()); err != nil {
		t.Errorf("after SIGTERM: %v", err)
	}
}

func TestASimulationTellsOfAPauseAndLeavesNoHistory(t *testing.T) {
	services, temporary := t.TempDir(), t.TempDir()
	s := startSimulation(t, []string{"CACHEPARTD_HISTORY_DIR=" + services, "TMPDIR=" + temporary})
	if _, err := s.Pause(t.Context(), 0); err != nil {
		t.Fatal(err)
	}
	if s.stop(t); !strings.Contains(s.told.String(), "the plan is lifted") || !strings.Contains(s.told.String(), "Paused, so no plan is in force") {
		t.Errorf("it told:\n%s", &s.told)
	}
	for _, dir := range []string{services, temporary} {
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("it left %v", left)
		}
	}
}

func TestTheHistoryOutlastsAKill(t *testing.T) {
	dir := t.TempDir()
	first := startSimulation(t, nil, "--history-dir", dir)
	_, _ = first.Process.Kill(), first.Wait()
	startSimulation(t, nil, "--history-dir", dir).stop(t)
	a, err := history.Read(dir, history.Period{}, time.Now())
	restart := slices.IndexFunc(a.Events, func(e status.Event) bool { return e.Kind == history.EventRestart })
	if err != nil || restart < 2 || !strings.Contains(a.Events[restart].Reason, "did not stop cleanly") ||
		len(a.Workloads) != 5 || !a.Workloads[0].Samples[0].Time.Before(a.Events[restart].Time) {
		t.Errorf("got %+v, %v", a.Events, err)
	}
}
