package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// watchEvery costs one stat(2). The kubelet itself takes up to a minute to update a ConfigMap's files.
	watchEvery = 2 * time.Second
	// retellAfter is how soon a reload that only repeats the last one is in the log and the history again.
	retellAfter = time.Hour
)

// reload is the outcome of reading the configuration again.
type reload struct {
	refusal  error
	changed  []string // the keys that have taken effect
	kept     []string // the keys that need a restart
	warnings []string
}

// staleNote says why the settings in force are not those of the file. It is "" if they are.
func (r reload) staleNote() string {
	switch {
	case r.refusal != nil:
		return "the old settings stay, because a reload was refused: " + strings.ReplaceAll(r.refusal.Error(), "\n", "; ")
	case len(r.kept) > 0:
		return "a restart is needed to change " + strings.Join(r.kept, ", ")
	}
	return ""
}

// String is the reason of the reload's event.
func (r reload) String() string {
	if r.refusal != nil {
		return r.staleNote()
	}
	text := "a reload changed " + cmp.Or(strings.Join(r.changed, ", "), "nothing")
	if len(r.kept) > 0 {
		text += "; " + r.staleNote()
	}
	return text
}

func (r reload) log(log *slog.Logger) {
	switch {
	case r.refusal != nil:
		log.Error("the new configuration is refused, and the old settings stay", "error", r.refusal)
	case len(r.kept) > 0:
		log.Warn("configuration reloaded, except for what needs a restart", "keys", r.kept, "changed", r.changed)
	default:
		log.Info("configuration reloaded", "changed", r.changed)
	}
	logWarnings(log, r.warnings)
}

// lastReload keeps a stream of signals from filling the log and the history.
type lastReload struct {
	text   string
	toldAt time.Time
}

// isNews reports whether the reload is worth telling, and if so remembers it.
func (l *lastReload) isNews(r reload, now time.Time) bool {
	repeats := len(r.changed) == 0 && r.String() == l.text
	if repeats && now.Sub(l.toldAt) < retellAfter {
		return false
	}
	l.text, l.toldAt = r.String(), now
	return true
}

// staleMarker is a loop whose reports say whether its settings are stale. The loop itself is not woken for that.
type staleMarker struct {
	report.Loop
	note atomic.Value // a string
}

func (m *staleMarker) Report() model.Report {
	note, _ := m.note.Load().(string) // there is none before the first reload
	r := m.Loop.Report().WithNote(note)
	r.Stale = note != ""
	return r
}

// reloadWhenDue runs until the context ends.
func (s *service) reloadWhenDue(ctx context.Context, loop *controller.Controller, stale *staleMarker) {
	var looks <-chan time.Time
	if s.Config.WatchConfig {
		looks = time.Tick(watchEvery)
	}
	var last lastReload
	for {
		var outcome reload
		select {
		case <-ctx.Done():
			return
		case <-s.refusals:
			outcome = reload{refusal: s.whyRefused()}
		case <-s.hangups:
			s.configChanged() // so that the next look does not reload it again
			outcome = s.reload()
		case <-looks:
			if !s.configChanged() {
				continue
			}
			outcome = s.reload()
		}
		if last.isNews(outcome, time.Now()) {
			outcome.log(s.Log)
			loop.Announce(model.EventReload, outcome.String())
		}
		stale.note.Store(outcome.staleNote())
		_ = loop.Reload(ctx, s.Config) // the loop reports its own failures
	}
}

// configChanged compares the file with what it was at the last call. It follows symbolic links, since the
// kubelet swaps one. A file that is missing may be in the middle of being replaced, so that is no change.
func (s *service) configChanged() bool {
	path, _ := s.flags.GetString("config")
	was := s.configFile
	now, err := os.Stat(cmp.Or(path, config.DefaultPath))
	if err != nil {
		return false
	}
	s.configFile = now
	return was == nil || !os.SameFile(was, now) || !was.ModTime().Equal(now.ModTime()) || was.Size() != now.Size()
}

// reload takes on the configuration, unless it is bad.
func (s *service) reload() reload {
	next, warnings, err := config.LoadWithWarnings(s.flags, os.Environ())
	if err != nil {
		return reload{refusal: err}
	}
	next, kept := s.Config.Reloaded(next)
	changed := s.Config.Changes(next)
	s.take(next)
	return reload{changed: changed, kept: kept, warnings: warnings}
}

// whyRefused repeats the checks of check-config, since the signal that tells of its refusal cannot carry the reason.
func (s *service) whyRefused() error {
	next, err := config.Load(s.flags, os.Environ())
	if err != nil {
		return err
	}
	if _, err := checkFit(next); err != nil {
		return err
	}
	return errors.New("'cachepartd check-config' failed, although it would pass now; reload again")
}
