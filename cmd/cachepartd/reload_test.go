package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/fileio/atomicfile"
	"github.com/cachepartd/cachepartd/internal/history"
)

func TestOnlyAReloadThatRepeatsTheLastGoesUntold(t *testing.T) {
	var last lastReload
	pin, bad := reload{changed: []string{"pin"}}, reload{refusal: errors.New("bad")}
	for i, c := range []struct {
		outcome reload
		minute  int64
		want    bool
	}{
		{reload{}, 0, true}, {reload{}, 59, false}, {reload{}, 60, true}, {pin, 60, true}, {pin, 60, true},
		{bad, 61, true}, {bad, 62, false}, {reload{refusal: errors.New("worse")}, 62, true}, {reload{}, 62, true},
		{reload{kept: []string{"socket"}}, 63, true}, {reload{kept: []string{"socket"}}, 63, false},
	} {
		if got := last.isNews(c.outcome, time.Unix(60*c.minute, 0)); got != c.want {
			t.Errorf("reload %d, %q: news is %v", i, c.outcome, got)
		}
	}
}

func TestAStreamOfSignalsLeavesOneEventForEachOutcome(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(t.TempDir(), "config.yaml")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	s := startSimulation(t, nil, "--history-dir", dir, "--config", path)
	signalUntil := func(signal syscall.Signal, text string, holds func(status.Status) bool) {
		t.Helper()
		if err := atomicfile.Write(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		for tries := 0; ; tries++ {
			signalErr := s.Process.Signal(signal)
			time.Sleep(20 * time.Millisecond)
			now, _, err := s.Status(t.Context())
			if err := errors.Join(signalErr, err); err != nil || tries > 3000 {
				t.Fatalf("with %q: %v, %q", text, err, now.Notes)
			}
			if holds(now) {
				return
			}
		}
	}
	notes := func(text string) func(status.Status) bool {
		return func(now status.Status) bool { return now.Stale && strings.Contains(now.Notes[0], text) }
	}
	signalUntil(syscall.SIGHUP, "", func(now status.Status) bool { return now.Plan.Verdict != nil })
	signalUntil(syscall.SIGUSR1, "objectiv: fairness", notes(`did you mean "objective"`))
	signalUntil(syscall.SIGHUP, "pinn: core", notes(`did you mean "pin"`))
	signalUntil(syscall.SIGHUP, "history_days: 1\nrules: [{args: secret}]", notes("a restart is needed"))
	s.stop(t)

	answer, err := history.Read(dir, history.Period{}, time.Now())
	var got []string
	for _, e := range answer.Events {
		if e.Kind == status.EventReload {
			got = append(got, strings.ReplaceAll(e.Reason, path, "FILE"))
		}
	}
	want := []string{
		"a reload changed nothing",
		`the old settings stay, because a reload was refused: FILE: line 1: unknown key "objectiv"; did you mean "objective"?`,
		`the old settings stay, because a reload was refused: FILE: line 1: unknown key "pinn"; did you mean "pin"?`,
		"a reload changed rules (from 0 to 1); a restart is needed to change history_days",
	}
	// A signal that is still on its way finds the next file, which may add an event.
	const late = 4
	if err != nil || len(got) > len(want)+late || slices.ContainsFunc(want, func(text string) bool { return !slices.Contains(got, text) }) {
		t.Errorf("got %q, %v", got, err)
	}
}
