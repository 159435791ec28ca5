package journal

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Dir holds the journal. It is no setting, so that every instance finds the others.
const Dir = "/run/cachepartd"

// Writable says why no journal could be written in dir, without writing one.
func Writable(dir string) error {
	var room unix.Statfs_t
	switch err := unix.Statfs(dir, &room); {
	case errors.Is(err, unix.ENOENT):
		return Writable(filepath.Dir(dir))
	case err != nil:
		return fmt.Errorf("%s: %w", dir, err)
	case room.Flags&unix.ST_RDONLY != 0:
		return fmt.Errorf("%s is read-only", dir)
	case room.Blocks > 0 && room.Bfree == 0:
		return fmt.Errorf("%s is full", dir)
	}
	return nil
}

// Lock makes the caller the one owner of the journal in dir, until it closes the result or dies.
// It locks the folder itself, so it works on a full disk and leaves no file. Others may pass through
// the folder to the control socket, but may not open it: then they could hold the lock.
func Lock(dir string) (io.Closer, error) {
	if err := os.MkdirAll(dir, 0o711); err != nil {
		return nil, fmt.Errorf("make the journal's folder: %w", err)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return nil, fmt.Errorf("open the journal's folder: %w", err)
	}
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		folder.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("another cachepartd is already running (it holds the lock on %s); stop it first", dir)
		}
		return nil, fmt.Errorf("lock %s: %w", dir, err)
	}
	return folder, nil
}
