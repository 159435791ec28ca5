package enforce

import (
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

// TakeOver makes the caller the one process that may change the host, until it closes the lock. It first undoes what
// a dead one left.
func TakeOver(proc threads.FS, sys topology.FS, dir string, log *slog.Logger) (*Enforcer, io.Closer, error) {
	lock, err := journal.Lock(dir)
	if err != nil {
		return nil, nil, err
	}
	enforcer, err := Recover(proc, sys, dir, log)
	if err != nil {
		return nil, nil, errors.Join(fmt.Errorf("undo an earlier run: %w", err), lock.Close())
	}
	return enforcer, lock, nil
}
