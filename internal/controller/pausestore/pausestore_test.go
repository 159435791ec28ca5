package pausestore

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/model"
)

func TestLoad(t *testing.T) {
	end := time.Date(2026, 3, 1, 14, 0, 0, 0, time.UTC)
	dir := filetree.Write(t, filetree.Files{"torn": `{"version":1,"unt`, "empty": "", "newer": `{"version":2}`, "folder/file": ""})
	for _, c := range []struct {
		path  string
		now   time.Time
		want  model.Pause
		fault string
	}{
		{"testdata/version-1.json", end.Add(-time.Second), model.Pause{Paused: true, PausedUntil: end}, ""},
		{"testdata/version-1.json", end, model.Pause{}, ""},
		{"testdata/version-1-endless.json", end.AddDate(9, 0, 0), model.Pause{Paused: true}, ""},
		{dir + "/missing", end, model.Pause{}, ""},
		{dir + "/folder", end, model.Pause{}, ""},
		{dir + "/torn", end, model.Pause{Paused: true}, "damaged"},
		{dir + "/empty", end, model.Pause{Paused: true}, "damaged"},
		{dir + "/newer", end, model.Pause{Paused: true}, "version 2"},
	} {
		got, err := Load(c.path, c.now)
		if got != c.want || (err == nil) != (c.fault == "") || err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("%s at %v: got %+v, %v", c.path, c.now, got, err)
		}
	}
}

func TestEachSaveReplacesTheLast(t *testing.T) {
	path, now := filepath.Join(t.TempDir(), "new/pause.json"), time.Unix(1e9, 0).UTC()
	for _, want := range []model.Pause{{}, {Paused: true}, {Paused: true, PausedUntil: now.Add(time.Hour)}, {Paused: true}, {}} {
		saveErr := Save(path, want)
		got, loadErr := Load(path, now)
		if err := errors.Join(saveErr, loadErr); err != nil || got != want {
			t.Errorf("saved %+v, and loaded %+v, %v", want, got, err)
		}
	}
}
