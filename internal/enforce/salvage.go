package enforce

import (
	"errors"
	"slices"
)

// salvage keeps a damaged journal, and names the threads whose pins it may have lost.
func (e *Enforcer) salvage(damage error) {
	var suspects []int
	if v, err := e.look(true); err == nil {
		_ = v.readTasks(nil) // the list of suspects is then shorter
		v.unlock()
		for tid := range v.tasks {
			stat, err := e.proc.Find(tid)
			if leader, _ := e.proc.Stat(stat.PID, stat.PID); err != nil || e.pins[stat.ThreadID] != nil || e.pins[leader.ThreadID] != nil {
				continue
			}
			if s, err := stateOf(v, stat.PID, tid); err == nil && !e.unpinned(s) {
				suspects = append(suspects, tid)
			}
		}
	}
	slices.Sort(suspects)
	kept, err := e.journal.SetAside()
	e.log.Warn("undoing what can still be read; check the listed threads with taskset, and the default group's schemata",
		"error", errors.Join(damage, err), "kept_as", kept, "threads_perhaps_still_pinned", suspects)
}
