package main

import (
	"cmp"
	"context"
	"os"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
)

// watchEvery costs one stat(2). The kubelet itself takes up to a minute to update a ConfigMap's files.
const watchEvery = 2 * time.Second

// reloadWhenDue reloads at SIGHUP, and with watch_config whenever the file has changed.
func (s *service) reloadWhenDue(ctx context.Context, loop *controller.Controller) {
	var looks <-chan time.Time
	if s.Config.WatchConfig {
		looks = time.Tick(watchEvery)
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.hangups:
			s.configChanged()
		case <-looks:
			if !s.configChanged() {
				continue
			}
		}
		note := s.reload()
		_ = loop.Reload(ctx, s.Config, note) // the loop reports its own failures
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

// reload returns what an operator must know about the outcome, or "".
func (s *service) reload() string {
	next, err := config.Load(s.flags, os.Environ())
	if err != nil {
		s.Log.Error("the new configuration is refused, and the old settings stay", "error", err)
		return "the old settings stay, because a reload was refused: " + strings.ReplaceAll(err.Error(), "\n", "; ")
	}
	next, kept := s.Config.Reloaded(next)
	if s.take(next); len(kept) > 0 {
		s.Log.Warn("configuration reloaded, except for what needs a restart", "keys", kept)
		return "a restart is needed to change " + strings.Join(kept, ", ")
	}
	s.Log.Info("configuration reloaded", "rules", len(next.Rules))
	return ""
}
