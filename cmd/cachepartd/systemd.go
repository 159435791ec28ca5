package main

import (
	"context"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// notify does nothing outside systemd. If a message is lost, systemd's own time-outs report that.
func notify(state string) { _, _ = daemon.SdNotify(false, state) }

// supervised makes the loop feed systemd's watchdog, and keep the line that 'systemctl status' shows.
func supervised(options controller.Options) controller.Options {
	const feedsPerTimeout = 4
	if timeout, err := daemon.SdWatchdogEnabled(false); err == nil && timeout > 0 {
		options.Host = &feeding{Host: options.Host, every: timeout / feedsPerTimeout}
	}
	watch, shown := options.Watch, ""
	options.Watch = func(r model.Report) {
		watch(r)
		line := report.Mode(r) + "; plan: " + report.PlanState(r)
		if r.Reason != "" {
			line = report.Mode(r) + ": " + printable.Text(r.Reason)
		}
		if line != shown {
			notify("STATUS=" + line)
			shown = line
		}
	}
	return options
}

// feeding feeds the watchdog only while the loop waits, so a loop that hangs or spins starves it.
type feeding struct {
	host.Host
	every time.Duration
	fed   time.Time
}

func (f *feeding) Sleep(ctx context.Context, duration time.Duration) error {
	for {
		if now := time.Now(); now.Sub(f.fed) >= f.every {
			notify(daemon.SdNotifyWatchdog)
			f.fed = now
		}
		part := min(duration, f.every)
		if err := f.Host.Sleep(ctx, part); err != nil || part == duration {
			return err
		}
		duration -= part
	}
}
