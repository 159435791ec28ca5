package main

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/pflag"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/metrics"
	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/cli/about"
	"github.com/cachepartd/cachepartd/internal/cli/logs"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/controller/pausestore"
	"github.com/cachepartd/cachepartd/internal/kube"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/survey"
)

// service is what surrounds the control loop: its settings, its log and its sockets.
type service struct {
	controller.Options
	logs       *logs.Queue
	flags      *pflag.FlagSet
	level      slog.LevelVar
	hangups    chan os.Signal
	refusals   chan os.Signal // check-config has refused a reload, so no SIGHUP will come
	configFile os.FileInfo    // as it was when it was last read; nil if there was none
	manages    bool           // this is the one daemon that may change the host
}

func newService(flags *pflag.FlagSet) (*service, error) {
	s := &service{flags: flags, hangups: make(chan os.Signal, 1), refusals: make(chan os.Signal, 1)}
	signal.Notify(s.hangups, syscall.SIGHUP)
	signal.Notify(s.refusals, syscall.SIGUSR1)
	s.configChanged()
	settings, warnings, err := config.LoadWithWarnings(flags, os.Environ())
	changesNothing := settings.DryRun || settings.Simulate
	namesServicesHistory := flags.Changed("history-dir") && filepath.Clean(settings.HistoryDir) == config.Default().HistoryDir
	if err == nil && changesNothing && namesServicesHistory {
		err = errors.New("that --history-dir is the service's; give a dry run or a simulation another folder")
	}
	s.Log, s.logs = logs.New(os.Stderr, &s.level)
	s.Watch = func(model.Report) {}
	s.take(settings)
	if err == nil {
		logWarnings(s.Log, warnings)
	}
	if !settings.Simulate { // A simulation repeats.
		s.Seed = rand.Uint64()
	}
	return s, err
}

func logWarnings(log *slog.Logger, warnings []string) {
	for _, warning := range warnings {
		log.Warn("a setting may not be what was meant", "reason", warning)
	}
}

func (s *service) take(settings config.Config) {
	s.Config = settings
	_ = s.level.UnmarshalText([]byte(settings.LogLevel)) // config has checked it
	if settings.Simulate && s.level.Level() == slog.LevelInfo {
		s.level.Set(slog.LevelWarn) // the simulation tells its own story
	}
}

// run returns the loop once the context has ended. It calls undo as soon as the loop has stopped, before it waits
// for any disk.
func (s *service) run(ctx context.Context, undo func()) (*controller.Controller, error) {
	options := supervised(s.Options)
	options.Log = logs.Rationed(s.Log, s.Host.Now)
	offered := s.remember(&options)
	defer offered.close()
	alive := heartbeat(&options)
	loop, operated := s.newLoop(options)
	stale := &staleMarker{Loop: operated}
	offered.Loop, offered.Sampler = stale, survey.NewSampler(loop.Report)
	if err := loop.Start(); err != nil {
		return nil, err
	}
	group, err := s.Config.SocketGID()
	if err != nil {
		return nil, err
	}
	// Each listener has a handler of its own, so that slow scrapes of one do not count against the other.
	scrapes := func() api.Monitoring {
		return api.Monitoring{Metrics: metrics.Handler(offered.Daemon.Status), Alive: alive}
	}
	socket, err := api.Serve(api.Socket{Path: s.Config.Socket, Group: group}, offered, scrapes())
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	if address := s.Config.MetricsAddress; address != "" {
		endpoint, err := api.ServeMetrics(address, scrapes())
		if err != nil {
			return nil, err
		}
		defer endpoint.Close()
	}
	s.Log.Info("started; see 'cachepartctl status'", "mode", report.Mode(loop.Report()), "version", about.Version())
	notify(daemon.SdNotifyReady)
	if socket := s.Config.NRISocket; socket != "" && !s.Config.Simulate {
		go kube.Follow(ctx, socket, s.Log, func(state kube.State) {
			_ = loop.SetContainers(ctx, state.Containers, state.Fault) // the loop reports its own failures
		})
	}
	go s.reloadWhenDue(ctx, loop, stale)
	defer loop.Close()
	defer undo() // after a panic too
	loop.Run(ctx)
	_ = loop.LetGo() // The loop reports its own failures, and undo tries again.
	notify(daemon.SdNotifyStopping)
	return loop, nil
}

// newLoop also returns the loop as operators are to have it. Only the daemon that manages the host reads or
// writes the host's pause.
func (s *service) newLoop(options controller.Options) (*controller.Controller, report.Loop) {
	if !s.manages {
		loop := controller.New(options)
		return loop, loop
	}
	var saver *pauseSaver
	options.Paused, saver = loadPause(pausestore.Path, s.Log)
	loop := controller.New(options)
	saver.Loop = loop
	return loop, saver
}

// heartbeat has the options' Watch note each report, and returns whether the loop has given one lately.
func heartbeat(options *controller.Options) (alive func() bool) {
	const silence = 3 * time.Minute // three of the longest intervals
	var last atomic.Pointer[time.Time]
	last.Store(new(time.Now()))
	watch := options.Watch
	options.Watch = func(r model.Report) {
		watch(r)
		last.Store(new(time.Now()))
	}
	return func() bool { return time.Since(*last.Load()) < silence }
}
