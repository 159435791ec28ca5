// Package pausestore keeps an operator's pause in a file, so that it outlasts the daemon.
// The file exists only if a pause was ordered and has not been resumed.
package pausestore

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/cachepartd/cachepartd/internal/fileio/atomicfile"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Path is no setting, so that a pause holds whatever the configuration of the next daemon is.
const Path = "/var/lib/cachepartd/pause.json"

const (
	version  = 1
	maxBytes = 4 << 10
)

type file struct {
	Version int       `json:"version"`
	Until   time.Time `json:"until,omitzero"` // absent for a pause that only resume ends
}

// Load returns the pause that holds at that time. A file that cannot be read still shows that somebody
// ordered a pause, so an error comes with a pause that has no end.
func Load(path string, now time.Time) (model.Pause, error) {
	info, err := os.Lstat(path)
	wasSaved := err == nil && info.Mode().IsRegular()
	if !wasSaved {
		return model.Pause{}, nil
	}
	saved, err := read(path)
	if err != nil {
		return model.Pause{Paused: true}, fmt.Errorf("cannot tell when the pause in %s ends: %w", path, err)
	}
	pause := model.Pause{Paused: true, PausedUntil: saved.Until}
	if pause.PauseIsOver(now) {
		return model.Pause{}, nil
	}
	return pause, nil
}

func read(path string) (file, error) {
	text, err := textfile.Read(path, nil, maxBytes)
	if err != nil {
		return file{}, err
	}
	var saved file
	if err := json.Unmarshal(text, &saved); err != nil {
		return file{}, fmt.Errorf("the file is damaged: %w", err)
	}
	if saved.Version != version {
		return file{}, fmt.Errorf("the file is of version %d, and this release reads version %d", saved.Version, version)
	}
	return saved, nil
}

// Save writes the file, or removes it if there is no pause.
func Save(path string, pause model.Pause) error {
	if !pause.Paused {
		return atomicfile.Remove(path)
	}
	content, err := json.Marshal(file{Version: version, Until: pause.PausedUntil.UTC()})
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(path, append(content, '\n'), 0o600)
}
