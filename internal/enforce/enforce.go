// Package enforce is the one path that changes the host: it makes the kernel match a layout, and undoes that.
//
// The journal is written before the change that it describes, so the daemon may be killed at any moment.
// A pin is recorded for a whole process, since an affinity mask travels between threads and to children.
package enforce

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

const (
	// auditEvery is how soon a change that someone else makes to our groups or pins is noticed.
	auditEvery = 4 * time.Second
	// auditRest spaces audits out on a host with many threads, so that they take 0.2% of a CPU.
	auditRest = 500
)

// Enforcer holds what has been changed. Its owner must hold the journal's lock.
type Enforcer struct {
	proc     threads.FS
	sys      topology.FS
	journal  *journal.File
	log      *slog.Logger
	isolated cpuset.Set
	reserved cpuset.Set // isolated, or another tool's

	layout    host.Layout
	members   map[host.ThreadID]host.Process // as they were last placed
	pins      map[host.ThreadID]*pin
	refusals  map[host.ThreadID]refusal
	withheld  map[host.ThreadID]string
	monitors  *resctrl.MonitorGroups
	shrinks   map[resctrl.Slot]journal.Shrink
	written   *written // nil: the groups must be read again
	changed   bool     // something may be left to undo
	inResctrl bool     // a group or a mask may be part of that

	pinChanges int
	newcomers  newcomers
	auditAt    time.Time
}

// Recover undoes whatever the journal in dir and our groups show to be left from an earlier run,
// and returns an Enforcer for the restored host.
func Recover(proc threads.FS, sys topology.FS, dir string, log *slog.Logger) (*Enforcer, error) {
	boot, err := proc.Boot()
	if err != nil {
		return nil, fmt.Errorf("read the boot id: %w", err)
	}
	cpus, _ := sys.Read() // undoing goes on without the list of isolated CPUs, which is seldom set
	e := &Enforcer{
		proc: proc, sys: sys, journal: journal.In(dir, boot), log: log, isolated: cpus.Isolated, reserved: cpus.Isolated,
		changed: true, inResctrl: true, // An earlier run may have left anything.
		members: map[host.ThreadID]host.Process{}, pins: map[host.ThreadID]*pin{}, withheld: map[host.ThreadID]string{},
		refusals: map[host.ThreadID]refusal{}, shrinks: map[resctrl.Slot]journal.Shrink{},
	}
	changes, err := e.journal.Read()
	damaged := errors.Is(err, journal.ErrDamaged)
	if err != nil && !damaged {
		return nil, err
	}
	for _, record := range changes.Pins {
		e.pins[record.ID()] = &pin{Pin: record, recovered: true}
	}
	for _, member := range changes.Members {
		e.members[member.ID()] = host.Process{}
	}
	for _, shrink := range changes.Shrinks {
		e.shrinks[resctrl.Slot{Resource: shrink.Resource, Domain: shrink.Domain}] = shrink
	}
	if damaged {
		e.salvage(err)
	} else if len(e.pins)+len(e.shrinks)+len(changes.Monitors) > 0 {
		log.Info("undoing what an earlier run left", "pins", len(e.pins), "default_masks", len(e.shrinks), "monitor_groups", len(changes.Monitors))
	}
	return e, e.Undo()
}

// Apply makes the kernel match the layout. It writes only what differs from the last one, and passes over
// threads that have exited or that someone else has taken. If the journal cannot be written, it changes nothing.
func (e *Enforcer) Apply(layout host.Layout) error {
	e.layout = layout
	if layout.Empty() {
		return e.undo(false)
	}
	return e.pass(false)
}

// Audit is to be called about once a second. It takes our pins and groups from new threads that should
// not have inherited them, and every few seconds corrects whatever others have changed.
func (e *Enforcer) Audit() error {
	if e.layout.Empty() && len(e.pins) == 0 {
		e.newcomers = newcomers{}
		return nil
	}
	start := time.Now()
	thorough := start.After(e.auditAt)
	if !thorough && !e.newcomers.due(e.proc) && !e.hasEndedPins() {
		return nil
	}
	cpuBefore := cpuTime()
	err := e.pass(thorough)
	if thorough {
		e.auditAt = start.Add(max(auditEvery, auditRest*(cpuTime()-cpuBefore)))
		e.forgetExited()
	}
	if err != nil {
		return err
	}
	return e.forgetEndedPins(start)
}

// pass makes the kernel match the layout once. A thorough one reads the groups and all of their threads again.
func (e *Enforcer) pass(thorough bool) error {
	lockOptional := !e.layout.NeedsResctrl() || e.layout.IgnoresLock
	v, err := e.look(lockOptional)
	if err != nil {
		return err
	}
	defer v.unlock()
	defer e.noteEndedPins()
	if e.layout.Empty() {
		return e.releasePins(v, false)
	}
	if !e.layout.NeedsResctrl() {
		return e.pinOnly(v, thorough)
	}
	return e.passWithGroups(v, thorough)
}

// passWithGroups trusts what it last wrote, unless it is thorough or a group has vanished.
func (e *Enforcer) passWithGroups(v *view, thorough bool) error {
	if !v.mounted {
		return errors.New("resctrl is no longer mounted")
	}
	e.inResctrl = true
	known := e.written
	if known != nil && !known.holds(v) {
		thorough = true
	}
	monitors := monitorsOf(e.layout)
	if err := e.keepMonitors(v, monitors, false); err != nil {
		return err
	}
	if thorough {
		known = nil
		if err := v.readTasks(e.monitors.Held()); err != nil {
			return err
		}
	}
	e.written = nil // until all is written
	masks, err := e.planMasks(v, known)
	if err != nil {
		return err
	}
	changes, newcomersErr := e.reviewNewcomers(v)
	changes = append(changes, e.planChanges(v)...)
	narrowsDefault := len(masks.shrinks) > 0 || len(e.shrinks) > 0
	journalMayChange := len(changes) > 0 || narrowsDefault || len(monitors) > 0
	if journalMayChange || known == nil {
		if err := e.record(changes, masks.shrinks); err != nil {
			return err
		}
	}
	if err := masks.write(v); err != nil {
		return err
	}
	v.monitors = e.makeMonitors(monitors)
	// Each step is taken even if an earlier one has failed.
	executeErr := e.execute(v, changes)
	evictErr := e.evictStrangers(v)
	removeErr := removeGroups(v, len(e.layout.Classes))
	if err := errors.Join(newcomersErr, executeErr, evictErr, removeErr); err != nil {
		return err
	}
	e.written = masks.result(v)
	return nil
}

// pinOnly is the pass for a layout without groups. Those of an earlier layout go last, since they mark
// the pins' inheritors until the journal has the cgroups.
func (e *Enforcer) pinOnly(v *view, thorough bool) error {
	e.written = nil
	if thorough {
		v.tasks = map[int]resctrl.Membership{}
	}
	changes, newcomersErr := e.reviewNewcomers(v)
	changes = append(changes, e.planChanges(v)...)
	if len(changes) > 0 || thorough {
		if err := e.record(changes, e.shrinks); err != nil {
			return err
		}
	}
	if err := errors.Join(newcomersErr, e.execute(v, changes)); err != nil {
		return err
	}
	if !e.inResctrl {
		return nil
	}
	if err := e.leaveResctrl(v); err != nil {
		return err
	}
	return e.record(nil, e.shrinks)
}

// leaveResctrl restores the default group, and removes ours.
func (e *Enforcer) leaveResctrl(v *view) error {
	if !e.inResctrl {
		return nil
	}
	err := errors.Join(e.restoreDefault(v), e.keepMonitors(v, nil, true), removeGroups(v, 0))
	e.inResctrl = err != nil
	return err
}

// Undo restores every affinity, mask and group, and then deletes the journal. It needs no free disk
// space, and does not wait for the resctrl lock. What fails stays in the journal, for the next attempt.
func (e *Enforcer) Undo() error {
	e.layout = host.Layout{}
	return e.undo(true)
}

// undo remembers the pins unless it is final, since threads that are just being born may still inherit them.
// A final one searches the whole host for such threads instead.
func (e *Enforcer) undo(final bool) error {
	mustSearch := final && len(e.pins) > 0
	if !e.changed && !mustSearch {
		return nil
	}
	v, err := e.look(true)
	if err != nil {
		return err
	}
	defer v.unlock()
	e.written = nil
	pinsErr := e.releasePins(v, final)
	groupsErr := e.leaveResctrl(v)
	err = errors.Join(pinsErr, groupsErr)
	if err == nil {
		clear(e.members)
		clear(e.withheld)
		e.noteEndedPins()
		if final {
			clear(e.pins)
		}
		err = e.journal.Remove()
	}
	e.changed = err != nil
	return err
}

// record journals the present changes and those about to be made, and only then takes them on.
func (e *Enforcer) record(changes []change, shrinks map[resctrl.Slot]journal.Shrink) error {
	pins := e.pinsAfter(changes)
	record := journal.Changes{Shrinks: shrinkRecords(shrinks)}
	for _, group := range monitorsOf(e.layout) {
		record.Monitors = append(record.Monitors, journal.Monitor{Parent: group.Control, Name: group.Monitor})
	}
	for _, id := range sortedIDs(pins) {
		record.Pins = append(record.Pins, pins[id].Pin)
	}
	for _, id := range sortedIDs(e.layout.Processes) {
		if len(pins) > 0 && pins[id] == nil {
			record.Members = append(record.Members, journal.Thread(id))
		}
	}
	if err := e.journal.Write(record); err != nil {
		return err
	}
	e.pins, e.shrinks = pins, shrinks
	e.changed = true
	return nil
}

func sortedIDs[V any](processes map[host.ThreadID]V) []host.ThreadID {
	return slices.SortedFunc(maps.Keys(processes), host.ThreadID.Compare)
}
