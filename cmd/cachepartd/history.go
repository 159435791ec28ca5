package main

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/about"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/survey"
)

// remembered is the loop with its history, as the socket offers them.
type remembered struct {
	report.Daemon
	*survey.Sampler
	recorder *history.Recorder // nil if no history is kept
	dir      string
	scratch  bool // the folder goes when the daemon stops
}

// historyFolder is the configured one only for the daemon that manages the host. A dry run or a simulation reads
// the same configuration, so it gets a temporary folder, unless --history-dir names one.
func (s *service) historyFolder() (dir string, scratch bool) {
	dir = s.Config.HistoryDir
	if dir == "" || s.manages || s.flags.Changed("history-dir") {
		return dir, false
	}
	dir, err := os.MkdirTemp("", "cachepartd-history-")
	if err != nil {
		s.Log.Warn("running without a history; give --history-dir a folder", "error", err)
	}
	return dir, err == nil
}

// remember has the options' Watch and Record feed a history too.
func (s *service) remember(options *controller.Options) *remembered {
	r := &remembered{}
	r.dir, r.scratch = s.historyFolder()
	if r.dir == "" {
		return r
	}
	limits := history.Limits{Age: time.Duration(s.Config.HistoryDays) * 24 * time.Hour, Bytes: int64(s.Config.HistoryMegabytes) * 1e6}
	var identity history.Identity
	if !s.Config.Simulate {
		identity = thisHost()
	}
	r.recorder = history.Record(r.dir, limits, identity, fmt.Sprintf("cachepartd %s started", about.Version()), s.Log)
	watch, record := options.Watch, options.Record
	options.Watch = func(now model.Report) {
		watch(now)
		r.recorder.Status(report.Status(now))
	}
	options.Record = func(e model.Event) {
		r.recorder.Event(status.Event(e))
		if record != nil {
			record(e)
		}
	}
	return r
}

func (r *remembered) HistoryDir() string { return r.dir }

// Status also says what keeps the history from being written.
func (r *remembered) Status() status.Status {
	s := r.Daemon.Status()
	if r.recorder != nil && r.recorder.Trouble() != "" {
		s.Notes = append(slices.Clone(s.Notes), r.recorder.Trouble())
	}
	return s
}

func (r *remembered) close() {
	if r.recorder != nil {
		r.recorder.Close()
	}
	if r.scratch {
		_ = os.RemoveAll(r.dir) // the system clears its temporary folder in the end
	}
}
