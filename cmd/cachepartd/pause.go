package main

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/controller/pausestore"
	"github.com/cachepartd/cachepartd/internal/model"
)

// pauseSaver is a loop whose pauses outlast the daemon.
type pauseSaver struct {
	report.Loop
	path  string
	log   *slog.Logger
	disk  sync.Mutex
	state atomic.Pointer[pauseFile]
}

// pauseFile is what a restart would find.
type pauseFile struct {
	pause   model.Pause
	trouble string // why that is not what the operator ordered
}

// loadPause returns the pause that an earlier daemon has left, and a saver that still lacks its Loop.
func loadPause(path string, log *slog.Logger) (model.Pause, *pauseSaver) {
	pause, err := pausestore.Load(path, time.Now())
	found := pauseFile{pause: pause}
	if err != nil {
		found.trouble = err.Error() + "; end it with 'cachepartctl resume'"
		log.Warn("the saved pause is taken to have no end", "error", err)
	}
	saver := &pauseSaver{path: path, log: log}
	saver.state.Store(&found)
	return pause, saver
}

// Pause undoes the changes to the host before it waits for the disk. It saves the order even if the undoing fails,
// since the order stands, and even if the client has stopped waiting.
func (p *pauseSaver) Pause(ctx context.Context, until time.Time) error {
	defer p.save()
	return p.Loop.Pause(context.WithoutCancel(ctx), until)
}

func (p *pauseSaver) Resume(ctx context.Context) error {
	defer p.save()
	return p.Loop.Resume(context.WithoutCancel(ctx))
}

// save writes what the loop has now, so the file is right whichever of two orders gets here last.
func (p *pauseSaver) save() {
	p.disk.Lock()
	defer p.disk.Unlock()
	pause := p.Loop.Report().Pause
	err := pausestore.Save(p.path, pause)
	if err == nil {
		p.state.Store(&pauseFile{pause: pause})
		return
	}
	trouble := "a restart would bring the pause back, since its file cannot be removed: "
	if pause.Paused {
		trouble = "this pause would not outlast a restart, since it cannot be saved: "
	}
	p.state.Store(&pauseFile{pause: p.state.Load().pause, trouble: trouble + err.Error()})
	p.log.Warn("the last pause or resume holds only until a restart", "error", err)
}

// Report adds whether the pause is saved.
func (p *pauseSaver) Report() model.Report {
	r, file := p.Loop.Report(), p.state.Load()
	r.PauseSaved = r.Paused && file.pause == r.Pause
	return r.WithNote(file.trouble)
}
