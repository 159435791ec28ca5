package main

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/pflag"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/metrics"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/about"
	"github.com/cachepartd/cachepartd/internal/cli/logs"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
)

// service is what surrounds the control loop: its settings, its log and its sockets.
type service struct {
	controller.Options
	flags   *pflag.FlagSet
	level   slog.LevelVar
	hangups chan os.Signal
	manages bool // this is the one daemon that may change the host
}

func newService(flags *pflag.FlagSet) (*service, error) {
	s := &service{flags: flags, hangups: make(chan os.Signal, 1)}
	signal.Notify(s.hangups, syscall.SIGHUP)
	settings, err := config.Load(flags, os.Environ())
	if err == nil && (settings.DryRun || settings.Simulate) && flags.Changed("history-dir") && filepath.Clean(settings.HistoryDir) == config.Default().HistoryDir {
		err = errors.New("that --history-dir is the service's; give a dry run or a simulation another folder")
	}
	s.Log, s.Watch = logs.New(os.Stderr, &s.level), func(status.Status) {}
	if s.take(settings); !settings.Simulate { // a simulation repeats
		s.Seed = rand.Uint64()
	}
	return s, err
}

func (s *service) take(settings config.Config) {
	s.Config = settings
	_ = s.level.UnmarshalText([]byte(settings.LogLevel)) // config has checked it
	if settings.Simulate && s.level.Level() == slog.LevelInfo {
		s.level.Set(slog.LevelWarn) // the simulation tells its own story
	}
}

// run returns the loop once the context has ended.
func (s *service) run(ctx context.Context) (*controller.Controller, error) {
	options := supervised(s.Options)
	offered := s.remember(&options)
	defer offered.close()
	loop := controller.New(options)
	offered.Controller = loop
	if err := loop.Start(); err != nil {
		return nil, err
	}
	group, err := s.Config.SocketGID()
	if err != nil {
		return nil, err
	}
	scrapes := metrics.Handler(loop.Status)
	socket, err := api.Serve(api.Socket{Path: s.Config.Socket, Group: group}, offered, scrapes)
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	if address := s.Config.MetricsAddress; address != "" {
		endpoint, err := api.ServeMetrics(address, scrapes)
		if err != nil {
			return nil, err
		}
		defer endpoint.Close()
	}
	s.Log.Info("started; see 'cachepartctl status'", "mode", loop.Status().Mode, "version", about.Version())
	notify(daemon.SdNotifyReady)
	go s.reloadOnHangup(ctx, loop)
	loop.Run(ctx)
	if err := loop.LetGo(); err != nil {
		s.Log.Warn("moved threads stay where they are", "error", err)
	}
	notify(daemon.SdNotifyStopping)
	return loop, nil
}

func (s *service) reloadOnHangup(ctx context.Context, loop *controller.Controller) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.hangups:
			note := s.reload()
			_ = loop.Reload(ctx, s.Config, note) // the loop reports its own failures
		}
	}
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
