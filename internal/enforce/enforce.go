// Package enforce is the one path that changes the host: it makes the kernel match a layout, and undoes that.
//
// Two rules make it safe to kill at any moment. The journal is written before the change that it
// describes. And a thread is pinned only while it is in one of our groups, so the children that
// inherit a pin can be found by the group that they inherit with it.
package enforce

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

const lockPatience = 2 * time.Second

// Enforcer holds what has been changed. Its owner must hold the journal's lock.
type Enforcer struct {
	proc    threads.FS
	sys     topology.FS
	journal *journal.File
	log     *slog.Logger

	isolated cpuset.Set
	pins     map[host.ThreadID]*pin
	members  map[host.ThreadID]bool // threads that we put in a group
	respite  map[host.ThreadID]time.Time
	shrinks  map[resctrl.Slot]journal.Shrink
	changed  bool // something may be left to undo
}

// Recover undoes whatever the journal in dir and our groups show to be left from an earlier run,
// and returns an Enforcer for the restored host.
func Recover(proc threads.FS, sys topology.FS, dir string, log *slog.Logger) (*Enforcer, error) {
	boot, err := proc.Boot()
	if err != nil {
		return nil, fmt.Errorf("read the boot id: %w", err)
	}
	cpus, err := sys.Read()
	if err != nil {
		return nil, err
	}
	e := &Enforcer{
		proc: proc, sys: sys, journal: journal.In(dir, boot), log: log, isolated: cpus.Isolated, changed: true,
		pins: map[host.ThreadID]*pin{}, members: map[host.ThreadID]bool{},
		respite: map[host.ThreadID]time.Time{}, shrinks: map[resctrl.Slot]journal.Shrink{},
	}
	changes, err := e.journal.Read()
	damaged := errors.Is(err, journal.ErrDamaged)
	if err != nil && !damaged {
		return nil, err
	}
	for _, record := range changes.Pins {
		e.pins[record.ID()] = &pin{Pin: record, uncertain: true}
	}
	for _, member := range changes.Members {
		e.members[member.ID()] = true
	}
	for _, shrink := range changes.Shrinks {
		e.shrinks[resctrl.Slot{Resource: shrink.Resource, Domain: shrink.Domain}] = shrink
	}
	if damaged {
		e.salvage(err)
	} else if len(e.pins)+len(e.shrinks) > 0 {
		log.Info("undoing what an earlier run left", "pins", len(e.pins), "default_masks", len(e.shrinks))
	}
	return e, e.Undo()
}

// view is the kernel's state for the length of one pass, read under the resctrl lock.
type view struct {
	resctrl resctrl.FS
	mounted bool
	groups  []string       // ours
	tasks   map[int]string // our groups' members by TID
	cpusets *threads.Cpusets
	unlock  func()
}

// look gives up on a lock that another tool keeps, unless it must go on.
func (e *Enforcer) look(must bool) (*view, error) {
	mounts, mountsErr := e.proc.Mounts()
	online, onlineErr := e.sys.Online()
	if err := errors.Join(mountsErr, onlineErr); err != nil {
		return nil, err
	}
	v := &view{cpusets: e.proc.Cpusets(mounts, online), tasks: map[int]string{}, unlock: func() {}}
	if v.resctrl, v.mounted = resctrl.Find(mounts); !v.mounted {
		return v, nil
	}
	if unlock, err := v.resctrl.Lock(lockPatience); err == nil {
		v.unlock = unlock
	} else if !must {
		return nil, err
	}
	var err error
	if v.groups, _, err = v.resctrl.Groups(); err == nil {
		err = v.readTasks()
	}
	if err != nil {
		v.unlock()
		return nil, err
	}
	return v, nil
}

func (v *view) readTasks() error {
	clear(v.tasks)
	for _, group := range v.groups {
		tids, err := v.resctrl.Tasks(group)
		if err != nil && !threads.Gone(err) {
			return err
		}
		for _, tid := range tids {
			v.tasks[tid] = group
		}
	}
	return nil
}

// Apply makes the kernel match the layout, writing only what differs. It passes over threads that
// have exited or that someone else has taken. If the journal cannot be written, it changes nothing.
func (e *Enforcer) Apply(layout host.Layout) error {
	if len(layout.Classes) == 0 {
		return e.undo(false)
	}
	v, err := e.look(false)
	if err != nil {
		return err
	}
	defer v.unlock()
	if !v.mounted {
		return errors.New("resctrl is no longer mounted")
	}
	masks, err := e.planMasks(v, layout)
	if err != nil {
		return err
	}
	moves, kept := e.planMoves(v, layout)
	lost := e.lostMembers(v, kept)
	if err := e.record(moves, masks.shrinks); err != nil {
		return err
	}
	if err := e.writeMasks(v, masks); err != nil {
		return err
	}
	if err := errors.Join(e.move(v, moves), e.release(v, kept, lost)); err != nil {
		return err
	}
	if err := removeGroups(v, len(layout.Classes)); err != nil {
		return err
	}
	return e.record(nil, e.shrinks)
}

// Undo restores every affinity, mask and group, and then deletes the journal. It needs no free disk
// space, and does not wait for ever for the resctrl lock. What fails stays in the journal, for the next attempt.
func (e *Enforcer) Undo() error { return e.undo(true) }

func (e *Enforcer) undo(must bool) error {
	if !e.changed {
		return nil
	}
	v, err := e.look(must)
	if err != nil {
		return err
	}
	defer v.unlock()
	err = errors.Join(e.release(v, nil, true), e.restoreDefault(v), removeGroups(v, 0))
	if err == nil {
		err = e.journal.Remove()
	}
	e.changed = err != nil
	return err
}

// record journals the present changes and those about to be made, and only then takes them on.
func (e *Enforcer) record(moves []move, shrinks map[resctrl.Slot]journal.Shrink) error {
	pins, members := e.pinsAfter(moves), maps.Clone(e.members)
	for _, m := range moves {
		members[m.id] = true
	}
	changes := journal.Changes{Shrinks: shrinkRecords(shrinks)}
	for _, id := range sortedIDs(pins) {
		changes.Pins = append(changes.Pins, pins[id].Pin)
	}
	for _, id := range sortedIDs(members) {
		if pins[id] == nil {
			changes.Members = append(changes.Members, journal.Thread(id))
		}
	}
	if err := e.journal.Write(changes); err != nil {
		return err
	}
	e.pins, e.members, e.shrinks, e.changed = pins, members, shrinks, true
	return nil
}
