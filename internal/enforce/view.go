package enforce

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// view is the kernel's state for the length of one pass, read under the resctrl lock.
type view struct {
	resctrl resctrl.FS
	mounted bool
	groups  []string       // ours
	tasks   map[int]string // our groups' members by TID; nil unless the pass is thorough
	cpusets *threads.Cpusets
	unlock  func()
}

// look fails at once where another tool holds the lock. Undoing goes on without it, since removing our own
// groups spoils nothing that another tool has read.
func (e *Enforcer) look(undoing bool) (*view, error) {
	mounts, mountsErr := e.proc.Mounts()
	online, onlineErr := e.sys.Online()
	if err := errors.Join(mountsErr, onlineErr); err != nil {
		return nil, fmt.Errorf("read the host's mounts and CPUs: %w", err)
	}
	v := &view{cpusets: e.proc.Cpusets(mounts, online), unlock: func() {}}
	if v.resctrl, v.mounted = resctrl.Find(mounts); !v.mounted || !e.changed && e.layout.Empty() {
		return v, nil
	}
	unlock, err := v.resctrl.Lock(0)
	if err == nil {
		v.unlock = unlock
	} else if !undoing {
		return nil, err
	}
	if v.groups, _, err = v.resctrl.Groups(); err != nil {
		v.unlock()
		return nil, fmt.Errorf("list the resctrl groups: %w", err)
	}
	return v, nil
}

func (v *view) readTasks() error {
	v.tasks = map[int]string{}
	for _, group := range v.groups {
		tids, err := v.resctrl.Tasks(group)
		if err != nil && !threads.Gone(err) {
			return fmt.Errorf("list the threads of %s: %w", group, err)
		}
		for _, tid := range tids {
			v.tasks[tid] = group
		}
	}
	return nil
}

// cpuTime is what the daemon has used so far.
func cpuTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used) // fails only for an unknown clock
	return time.Duration(used.Nano())
}

func unlessGone(err error) error {
	if threads.Gone(err) {
		return nil
	}
	return err
}
