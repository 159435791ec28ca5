package resctrl

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// Groups lists the control groups other than the default one.
func (f FS) Groups() (ours, foreign []string, err error) {
	entries, err := os.ReadDir(f.Path)
	for _, entry := range entries {
		switch name := entry.Name(); {
		case !entry.IsDir(), name == "info", name == monitorsFolder, name == "mon_data": // These are no groups.
		case IsOurs(name):
			ours = append(ours, name)
		default:
			foreign = append(foreign, name)
		}
	}
	return ours, foreign, err
}

// Claims is what other tools' groups hold.
type Claims struct {
	Holders   []string         // groups that each use up a class
	Exclusive map[int]cbm.Mask // L3 ways by domain ID
	CPUs      cpuset.Set       // whatever runs there from the default group is theirs
}

// Claims reads the foreign groups. One that vanishes meanwhile claims nothing.
func (f FS) Claims(info Info) (Claims, error) {
	_, foreign, err := f.Groups()
	claims := Claims{Exclusive: map[int]cbm.Mask{}}
	for _, group := range foreign {
		mode, _ := f.read(group, "mode")
		if mode != "pseudo-locked" { // locking gives the class back
			claims.Holders = append(claims.Holders, group)
			cpus, _ := cpuset.ReadFile(f.path(group, "cpus_list"))
			claims.CPUs = claims.CPUs.Or(cpus)
		}
		if mode != "exclusive" && mode != "pseudo-locked" {
			continue
		}
		schemata, _ := f.Schemata(group)
		for domain, ways := range schemata.anyWays(info) {
			claims.Exclusive[domain] |= ways
		}
	}
	return claims, err
}

// ErrExhausted means that the kernel has no class, monitoring id or way for another group just now.
var ErrExhausted = errors.New("resctrl has no room for another group")

// Create makes a group, which starts with every way that nobody holds exclusively.
// Where the only free monitoring ids are draining, it waits for the kernel's next check of them.
func (f FS) Create(group string) error {
	const patience, poll = 1500 * time.Millisecond, 100 * time.Millisecond // the kernel checks once a second
	err := os.Mkdir(f.path(group), 0o755)
	for deadline := time.Now().Add(patience); errors.Is(err, unix.EBUSY) && time.Now().Before(deadline); {
		time.Sleep(poll)
		err = os.Mkdir(f.path(group), 0o755)
	}
	err = f.explain(err)
	switch {
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%w: %w", ErrExhausted, err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; cachepartd needs root with CAP_DAC_OVERRIDE", err)
	}
	return err
}

// Remove deletes a group, if it exists. Its threads return to the default group.
func (f FS) Remove(group string) error {
	if err := unix.Rmdir(f.path(group)); err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("remove %s: %w", f.path(group), err)
	}
	return nil
}

// Tasks lists a group's TIDs. The kernel walks every thread of the host for it.
func (f FS) Tasks(group string) ([]int, error) {
	text, err := f.read(group, "tasks")
	if err != nil {
		return nil, err
	}
	var tids []int
	for field := range strings.FieldsSeq(text) {
		tid, err := strconv.Atoi(field)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.path(group, "tasks"), err)
		}
		tids = append(tids, tid)
	}
	return tids, nil
}

// Move puts one thread in a group. It wraps ESRCH if the thread is gone.
func (f FS) Move(tid int, group string) error {
	if tid <= 0 { // 0 would mean the caller
		return fmt.Errorf("move thread %d: %w", tid, unix.ESRCH)
	}
	return f.write(group, "tasks", strconv.Itoa(tid))
}
