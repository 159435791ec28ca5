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
	watch       *os.File
	mounts      []*procfs.MountInfo
	hierarchies map[string]hierarchy // by their controllers
}

// Mounts lists the resctrl, cgroup and proc mounts that this process can reach. It is for one goroutine.
// The result is not to be changed, and holds the same pointers until the table changes.
func (f FS) Mounts() ([]*procfs.MountInfo, error) {
	table, path := f.mounts, filepath.Join(f.root, "self/mountinfo")
	if table.watch == nil {
		// os.Open would hand the file to Go's poller, which would swallow the change events.
		fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
		if err != nil {
			return nil, &os.PathError{Op: "open", Path: path, Err: err}
		}
		table.watch = os.NewFile(uintptr(fd), path)
	}
	changes, err := unix.Poll([]unix.PollFd{{Fd: int32(table.watch.Fd()), Events: unix.POLLPRI}}, 0)
	if err != nil || changes > 0 || table.mounts == nil {
		table.mounts, err = readMounts(path)
		clear(table.hierarchies)
	}
	return table.mounts, err
}
