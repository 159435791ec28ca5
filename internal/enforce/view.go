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
	resctrl  resctrl.FS
	mounted  bool
	groups   []string                   // ours
	monitors []resctrl.Membership       // our monitor groups, once they have been made
	tasks    map[int]resctrl.Membership // our groups' members by TID; nil unless the pass is thorough
	cpusets  *threads.Cpusets
	unlock   func()
}

// look fails at once where another tool holds the lock, unless that is optional. It is for undoing, since removing
// our own groups spoils nothing that another tool has read. Pins alone need neither the lock nor the groups.
func (e *Enforcer) look(lockOptional bool) (*view, error) {
	mounts, mountsErr := e.proc.Mounts()
	online, onlineErr := e.sys.Online()
	if err := errors.Join(mountsErr, onlineErr); err != nil {
		return nil, fmt.Errorf("read the host's mounts and CPUs: %w", err)
	}
	v := &view{cpusets: e.proc.Cpusets(mounts, online), unlock: func() {}}
	v.resctrl, v.mounted = resctrl.Find(mounts)
	usesResctrl := e.inResctrl || e.layout.NeedsResctrl()
	if !v.mounted || !usesResctrl {
		return v, nil
	}
	unlock, err := v.resctrl.Lock(0)
	if err == nil {
		v.unlock = unlock
	} else if !lockOptional {
		return nil, err
	}
	if v.groups, _, err = v.resctrl.Groups(); err != nil {
		v.unlock()
		return nil, fmt.Errorf("list the resctrl groups: %w", err)
	}
	return v, nil
}

// readTasks reads those monitor groups last, since a control group lists their threads too.
func (v *view) readTasks(monitors []resctrl.Membership) error {
	v.tasks = map[int]resctrl.Membership{}
	var groups []resctrl.Membership
	for _, name := range v.groups {
		groups = append(groups, resctrl.Membership{Control: name})
	}
	for _, group := range append(groups, monitors...) {
		tids, err := v.resctrl.Tasks(group.Folder())
		if err != nil && !threads.Gone(err) {
			return fmt.Errorf("list the threads of %s: %w", group.Folder(), err)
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
