package enforce

import (
	"errors"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
)

// salvage keeps a damaged journal, and names the threads whose pins it may have lost.
func (e *Enforcer) salvage(damage error) {
	var suspects []int
	if v, err := e.look(true); err == nil {
		_ = v.readTasks(nil) // the list of suspects is then shorter
		v.unlock()
		suspects = slices.DeleteFunc(e.perhapsTouched(v), func(tid int) bool { return !e.hasUnrecordedPin(v, tid) })
	}
	slices.Sort(suspects)
	kept, err := e.journal.SetAside()
	e.log.Warn("undoing what can still be read; check the listed threads with taskset, and the default group's schemata",
		"error", errors.Join(damage, err), "kept_as", kept, "threads_perhaps_still_pinned", suspects)
}

// perhapsTouched lists the threads in our groups, or all of the host's where there is no group to mark them.
func (e *Enforcer) perhapsTouched(v *view) (tids []int) {
	if len(v.groups) > 0 {
		return slices.Collect(maps.Keys(v.tasks))
	}
	pids, _ := e.proc.Processes() // the list of suspects is then shorter
	for _, pid := range pids {
		own, _ := e.proc.Threads(pid) // an error means that it has exited
		tids = append(tids, own...)
	}
	return tids
}

func (e *Enforcer) hasUnrecordedPin(v *view, tid int) bool {
	stat, err := e.proc.Find(tid)
	if err != nil || stat.Excluded == threads.Kernel {
		return false
	}
	leader, _ := e.proc.Stat(stat.PID, stat.PID) // a zombie is an error, but is filled in
	recorded := e.pins[stat.ThreadID] != nil || e.pins[leader.ThreadID] != nil
	s, err := stateOf(v, stat.PID, tid)
	return err == nil && !recorded && !e.unpinned(s)
}
