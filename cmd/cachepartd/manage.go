package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/enforce"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host/linux"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

// manage runs on the real host, and leaves it as it was found, after a panic too.
func manage(ctx context.Context, s *service) (err error) {
	options := &s.Options
	proc, err := threads.NewFS("/proc")
	if err != nil {
		return err
	}
	access := linux.Options{Proc: proc, Sys: topology.Sys, Counters: options.Config.Counters}
	undo := func() error { return nil }
	switch {
	case options.Config.DryRun:
	case os.Geteuid() != 0:
		options.Obstacle = "cachepartd is not running as root; use sudo, or --dry-run to see a plan"
	default:
		var lock io.Closer
		if access.Enforcer, lock, err = enforce.TakeOver(proc, topology.Sys, journal.Dir, options.Log); err != nil {
			return err
		}
		defer lock.Close()
		undo = sync.OnceValue(access.Enforcer.Undo)
		defer func() {
			if undoErr := undo(); undoErr != nil {
				err = errors.Join(err, fmt.Errorf("%w; run 'cachepartd cleanup' to undo the rest", undoErr))
			}
		}()
	}
	if err := loadCurves(options, access.Enforcer != nil); err != nil {
		return err
	}
	machine := linux.New(access)
	defer machine.Close()
	options.Host, s.manages = machine, access.Enforcer != nil
	_, err = s.run(ctx, func() { _ = undo() }) // The deferred call reports the result.
	return err
}

// loadCurves never lets a file that it could not read whole be overwritten, and enforces nothing from
// one that another user could have planted.
func loadCurves(options *controller.Options, writable bool) error {
	path, log := options.Config.CurvesFile, options.Log
	if path == "" {
		return nil
	}
	if writable && couldBePlanted(path) {
		log.Warn("running without saved curves, and saving none; make curves_file a plain file that root owns", "file", path)
		return nil
	}
	curves, err := curvestore.Load(path)
	options.Curves = curves
	if options.Config.DryRun && path != config.Default().CurvesFile { // the user wants to see a plan from this very file
		if _, statErr := os.Stat(path); statErr != nil {
			err = statErr
		}
		if err != nil {
			return exit.BadInput(fmt.Errorf("%w; give curves_file a copy of another host's %s", err, config.Default().CurvesFile))
		}
	}
	if writable && errors.Is(err, curvestore.ErrDamaged) {
		log.Warn("measuring afresh; the damaged file is kept", "error", err, "kept_as", path+".damaged")
		err = os.Rename(path, path+".damaged")
	}
	if err != nil {
		log.Warn("running without saved curves, and saving none", "error", err)
	} else if writable {
		options.Save = func(curves curvestore.Store) error { return curves.Save(path) }
	}
	return nil
}

// couldBePlanted reports whether something is at the path that is not a plain file of root's.
func couldBePlanted(path string) bool {
	info, err := os.Lstat(path)
	if err != nil {
		return false
	}
	return !info.Mode().IsRegular() || info.Sys().(*syscall.Stat_t).Uid != 0
}
