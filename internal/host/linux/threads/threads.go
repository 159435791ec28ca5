// Package threads reads from procfs who a thread is, and whether it may be managed.
package threads

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
)

// ticksPerSecond is USER_HZ, which is the same on every architecture that Go supports.
const ticksPerSecond = 100

// FS reads one procfs.
type FS struct {
	root   string
	proc   procfs.FS
	mounts *mountTable
}

// NewFS reads the procfs that is mounted at root.
func NewFS(root string) (FS, error) {
	proc, err := procfs.NewFS(root)
	return FS{root, proc, &mountTable{}}, err
}

// Gone reports whether err means that a thread has exited, which is never a fault.
func Gone(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ESRCH) }

// Find is Stat for a thread whose process is not known.
func (f FS) Find(tid int) (Stat, error) {
	thread, err := f.proc.Thread(tid, tid) // /proc/TID exists, although it is not listed
	if err != nil {
		return Stat{}, err
	}
	status, err := thread.NewStatus()
	if err != nil {
		return Stat{}, err
	}
	return f.Stat(status.TGID, tid)
}

// IsInit reports whether the process is the first of its PID namespace, which adopts the orphans there.
func (f FS) IsInit(pid int) bool {
	process, err := f.proc.Proc(pid)
	if err != nil {
		return false
	}
	status, _ := process.NewStatus() // empty if it has just exited
	firstInNamespace := len(status.NSpids) > 0 && status.NSpids[len(status.NSpids)-1] == 1
	return pid == 1 || firstInNamespace
}

// Alive reports whether the TID still names the same thread.
func (f FS) Alive(id host.ThreadID) bool {
	s, err := f.Stat(id.PID, id.TID)
	return err == nil && s.Start == id.Start
}

// Times returns how long the thread has run, and waited for a CPU, so far.
// Without CONFIG_SCHED_INFO the first is coarse and the second is 0.
func (f FS) Times(pid, tid int) (ran, waited time.Duration, err error) {
	var buffer [128]byte
	text, err := f.readShort(buffer[:], taskFile(pid, tid, "schedstat"))
	fields := strings.Fields(text) // time run, time waited, time slices
	counted := len(fields) == 3 && fields[2] != "0"
	if err == nil && counted {
		running, runErr := strconv.ParseInt(fields[0], 10, 64)
		waiting, waitErr := strconv.ParseInt(fields[1], 10, 64)
		return time.Duration(running), time.Duration(waiting), errors.Join(runErr, waitErr)
	}
	stat, err := f.readStat(pid, tid)
	ticks := stat.fields[userTimeField] + stat.fields[systemTimeField]
	return time.Duration(ticks) * time.Second / ticksPerSecond, 0, err
}

func taskFile(pid, tid int, name string) string {
	return strconv.Itoa(pid) + "/task/" + strconv.Itoa(tid) + "/" + name
}

// readShort reads a file that fits the buffer in three system calls, where os.ReadFile makes ten.
func (f FS) readShort(buffer []byte, name string) (string, error) {
	path := f.root + "/" + name
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", &os.PathError{Op: "open", Path: path, Err: err}
	}
	defer unix.Close(fd)
	n, err := unix.Read(fd, buffer)
	if err != nil {
		return "", &os.PathError{Op: "read", Path: path, Err: err}
	}
	return string(buffer[:n]), nil
}

// LastTID is the id that the kernel gave out last. Ids rise until they wrap around.
func (f FS) LastTID() (int, error) {
	var buffer [128]byte
	text, err := f.readShort(buffer[:], "loadavg")
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(text[strings.LastIndexByte(text, ' ')+1:]))
}

// Environment is the variables that the process was started with, or nil if we may not see them.
func (f FS) Environment(pid int) []string {
	process, err := f.proc.Proc(pid)
	if err != nil {
		return nil
	}
	variables, _ := process.Environ()
	return variables
}

// Arguments is the first 64 KiB of a process's command line, or nil if it has none or has gone.
func (f FS) Arguments(pid int) []string {
	const most = 64 << 10 // A Java service's class path can take tens of KiB.
	file, err := os.Open(filepath.Join(f.root, strconv.Itoa(pid), "cmdline"))
	if err != nil {
		return nil
	}
	defer file.Close()
	text, _ := io.ReadAll(io.LimitReader(file, most))
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == 0 })
}

// Program is the path of a process's executable, or "" if we may not see it.
func (f FS) Program(pid int) string {
	path, _ := os.Readlink(filepath.Join(f.root, strconv.Itoa(pid), "exe"))
	return strings.TrimSuffix(path, " (deleted)")
}

// ProcessName is the name of the process's first thread, or "" if it has gone.
func (f FS) ProcessName(pid int) string {
	name, _ := os.ReadFile(filepath.Join(f.root, strconv.Itoa(pid), "comm"))
	return strings.TrimSuffix(string(name), "\n")
}

// User is the thread's effective UID. That owns its folder even where the files in it belong to root.
func (f FS) User(pid, tid int) (int, error) {
	var folder unix.Stat_t
	err := unix.Stat(filepath.Join(f.root, strconv.Itoa(pid), "task", strconv.Itoa(tid)), &folder)
	return int(folder.Uid), err
}

// Group names the thread's resctrl control group and monitor group. Each is "" for the default
// group, and where resctrl is not mounted. It needs Linux 5.7.
func (f FS) Group(pid, tid int) (control, monitor string, err error) {
	var buffer [1024]byte // two names of up to 255 bytes
	text, err := f.readShort(buffer[:], taskFile(pid, tid, "cpu_resctrl_groups"))
	if err != nil {
		return "", "", err
	}
	control, monitor, _ = strings.Cut(strings.TrimSuffix(text, "\n"), "\nmon:")
	return strings.TrimPrefix(strings.TrimPrefix(control, "res:"), "/"), monitor, nil
}

// Processes lists every PID.
func (f FS) Processes() ([]int, error) { return pids(f.proc.AllProcs()) }

// Threads lists the TIDs of a process.
func (f FS) Threads(pid int) ([]int, error) { return pids(f.proc.AllThreads(pid)) }

func pids(procs procfs.Procs, err error) ([]int, error) {
	ids := make([]int, len(procs))
	for i, proc := range procs {
		ids[i] = proc.PID
	}
	return ids, err
}

// Now is the Start of a thread that began at this moment.
func Now() uint64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // fails only for an unknown clock
	return uint64(time.Duration(now.Nano()) / (time.Second / ticksPerSecond))
}
