package main

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

// startSaving runs a loop that keeps its pause at that path.
func startSaving(t *testing.T, path string) *pauseSaver {
	t.Helper()
	machine, log := sim.Demo(), slog.New(slog.DiscardHandler)
	machine.Paced = true
	pause, saver := loadPause(path, log)
	loop := controller.New(controller.Options{Host: machine, Config: config.Default(), Paused: pause, Log: log, Watch: func(model.Report) {}})
	if err := loop.Start(); err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() { loop.Run(t.Context()) })
	t.Cleanup(running.Wait)
	saver.Loop = loop
	return saver
}

func hasNote(r model.Report, text string) bool {
	return slices.ContainsFunc(r.Notes, func(note string) bool { return strings.Contains(note, text) })
}

func TestAPauseOutlastsTheDaemonUntilItIsResumed(t *testing.T) {
	for _, until := range []time.Time{{}, time.Now().Add(2 * time.Hour).UTC().Truncate(time.Second)} {
		path := filepath.Join(t.TempDir(), "pause.json")
		if err := startSaving(t, path).Pause(t.Context(), until); err != nil {
			t.Fatal(err)
		}
		second := startSaving(t, path)
		if r := second.Report(); !r.Paused || !r.PauseSaved || !r.PausedUntil.Equal(until) {
			t.Errorf("the second daemon has %+v, want an end of %v", r.Pause, until)
		}
		if err := second.Resume(t.Context()); err != nil || startSaving(t, path).Report().Paused {
			t.Errorf("the pause outlasts resume: %v", err)
		}
	}
}

func TestABadStoreDoesNotPreventPausing(t *testing.T) {
	path := filepath.Join(filetree.Write(t, filetree.Files{"pause.json": "\x00\x00\x00"}), "pause.json")
	damaged := startSaving(t, path)
	if r := damaged.Report(); !r.Paused || !hasNote(r, "cachepartctl resume") {
		t.Errorf("with a damaged file: %+v, %q", r.Pause, r.Notes)
	}
	err := errors.Join(damaged.Resume(t.Context()), damaged.Pause(t.Context(), time.Time{}))
	if r := damaged.Report(); err != nil || !r.PauseSaved || hasNote(r, path) {
		t.Errorf("after a new pause: %+v, %q, %v", r.Pause, r.Notes, err)
	}

	unwritable := startSaving(t, filepath.Join(os.DevNull, "pause.json"))
	err = unwritable.Pause(t.Context(), time.Time{})
	if r := unwritable.Report(); err != nil || !r.Paused || r.PauseSaved || !hasNote(r, "would not outlast a restart") {
		t.Errorf("without a folder: %+v, %q, %v", r.Pause, r.Notes, err)
	}
}
