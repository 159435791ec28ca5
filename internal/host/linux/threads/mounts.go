package threads

import (
	"os"
	"path/filepath"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// mountTable is read again only when the kernel says that it has changed: a host that runs
// containers has thousands of mounts.
type mountTable struct {
	watch  *os.File
	mounts []*procfs.MountInfo
}

// Mounts lists what this process sees mounted. It is for one goroutine, and the result is not to be changed.
func (f FS) Mounts() ([]*procfs.MountInfo, error) {
	table := f.mounts
	if table.watch == nil {
		// os.Open would hand the file to Go's poller, which would swallow the change events.
		path := filepath.Join(f.root, "self/mountinfo")
		fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
		if err != nil {
			return nil, &os.PathError{Op: "open", Path: path, Err: err}
		}
		table.watch = os.NewFile(uintptr(fd), path)
	}
	changes, err := unix.Poll([]unix.PollFd{{Fd: int32(table.watch.Fd()), Events: unix.POLLPRI}}, 0)
	if err != nil || changes > 0 || table.mounts == nil {
		table.mounts, err = f.proc.GetMounts()
	}
	return table.mounts, err
}
