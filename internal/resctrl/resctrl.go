// Package resctrl reads and writes the kernel's resctrl filesystem. It keeps no file open and
// takes nothing on trust, since others may remount or reset the filesystem at any time.
package resctrl

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
)

// Prefix starts the name of each group that is ours.
const Prefix = "cachepartd."

// Default names the default group.
const Default = ""

// GroupName names the group of one of our classes.
func GroupName(class int) string { return Prefix + strconv.Itoa(class) }

// FS is a mounted resctrl.
type FS struct {
	Path string
	MBps bool // mounted with mba_MBps
}

// Find looks among the mounts for the whole of resctrl, not a bind mount of one group, and prefers a writable one.
func Find(mounts []*procfs.MountInfo) (found FS, mounted bool) {
	for _, mount := range mounts {
		if mount.FSType != "resctrl" || mount.Root != "/" {
			continue
		}
		_, mbps := mount.SuperOptions["mba_MBps"]
		found, mounted = FS{Path: mount.MountPoint, MBps: mbps}, true
		if _, readOnly := mount.Options["ro"]; !readOnly {
			break
		}
	}
	return found, mounted
}

// Lock takes the flock on the mount point, which pqos and the kernel's documents agree on. Past the
// patience it fails with host.ErrLocked.
func (f FS) Lock(patience time.Duration) (unlock func(), err error) {
	const poll = 10 * time.Millisecond
	dir, err := os.Open(f.Path)
	if err != nil {
		return nil, err
	}
	tryLock := func() error { return unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB) }
	deadline := time.Now().Add(patience)
	err = tryLock()
	for errors.Is(err, unix.EWOULDBLOCK) && time.Now().Before(deadline) {
		time.Sleep(poll)
		err = tryLock()
	}
	if err == nil {
		return func() { dir.Close() }, nil
	}
	dir.Close()
	if errors.Is(err, unix.EWOULDBLOCK) {
		err = host.ErrLocked
	}
	return nil, fmt.Errorf("lock %s: %w", f.Path, err)
}

func (f FS) path(parts ...string) string {
	return filepath.Join(append([]string{f.Path}, parts...)...)
}

func (f FS) read(parts ...string) (string, error) {
	text, err := os.ReadFile(f.path(parts...))
	return strings.TrimSpace(string(text)), err
}

// write sends one command; the kernel takes each write whole.
func (f FS) write(group, name, command string) error {
	file, err := os.OpenFile(f.path(group, name), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.WriteString(command + "\n")
	return f.explain(err)
}

// explain adds the kernel's own reason to an error.
func (f FS) explain(err error) error {
	if err == nil {
		return nil
	}
	if status, _ := f.read("info/last_cmd_status"); status != "" && status != "ok" {
		return fmt.Errorf("%w (%s)", err, status)
	}
	return err
}
