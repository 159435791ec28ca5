package lookup

import (
	"cmp"
	"slices"

	"github.com/prometheus/procfs"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// Task is a living thread as procfs shows it to this user. A status lists only some of those that have just run.
type Task struct {
	PID      int
	Cgroup   string
	Command  string // the name of its process
	Program  string // "" if this user may not see it
	Unit     string // the name of its virtual machine's or job's workload; "" if it has none
	Group    string // its resctrl control group
	Excluded string // why it could never be managed, or ""
}

// Tasks reads procfs. The zero value finds nothing, which suits a simulated host.
type Tasks struct {
	proc    threads.FS
	cgroups *threads.Cpusets
}

// TasksIn finds nothing if the procfs at root cannot be read.
func TasksIn(root string) Tasks {
	proc, err := threads.NewFS(root)
	if err != nil {
		return Tasks{}
	}
	mounts, _ := procfs.GetMounts() // they matter only within a cgroup namespace
	return Tasks{proc, proc.Cpusets(mounts, cpuset.All())}
}

// Thread is false if there is none with that ID.
func (t Tasks) Thread(tid int) (Task, bool) {
	if t.cgroups == nil {
		return Task{}, false
	}
	stat, err := t.proc.Find(tid)
	if err != nil {
		return Task{}, false
	}
	cgroups, _ := t.cgroups.Read(stat.PID, tid) // empty if it has just exited
	task := Task{PID: stat.PID, Cgroup: cgroups.Path, Command: t.proc.ProcessName(stat.PID), Program: t.proc.Program(stat.PID), Excluded: stat.Excluded}
	task.Group, _, _ = t.proc.Group(stat.PID, tid)
	if _, vm := host.VM(cgroups.Path); vm != "" {
		task.Unit = host.VMPrefix + cmp.Or(host.QEMUName(t.proc.Arguments(stat.PID)), vm)
	} else if cgroups.Job != "" {
		task.Unit = host.JobPrefix + cgroups.Job
	}
	return task, true
}

// Named is the processes that fit the name best, but for the one with the given PID.
func (t Tasks) Named(name string, except int) (found []Task) {
	if t.cgroups == nil {
		return nil
	}
	pids, _ := t.proc.Processes() // then there are none to offer
	var all []Task
	var known []Identity
	for _, pid := range pids {
		if task, ok := t.Thread(pid); ok && pid != except {
			all = append(all, task)
			known = append(known, Identity{Name: task.Unit, Cgroup: task.Cgroup, Commands: []string{task.Command, task.Program}})
		}
	}
	for _, i := range Find(name, known) {
		found = append(found, all[i])
	}
	return found
}

// Workload is the listed one that is the task's virtual machine or job, or has its cgroup and executable. Of several,
// it is the one with the most threads, since the others were split off for being busy.
func (t Task) Workload(workloads []status.Workload) (status.Workload, bool) {
	family := slices.DeleteFunc(slices.Clone(workloads), func(w status.Workload) bool {
		if vm, _ := host.VM(t.Cgroup); t.Unit != "" {
			return w.Name != t.Unit && (vm == "" || w.Cgroup != vm)
		}
		if w.Owner != nil && w.Class != nil && t.Group != resctrl.GroupName(*w.Class) { // It falls under another rule.
			return true
		}
		sibling := slices.ContainsFunc(w.Members, func(m status.Member) bool { return m.PID == t.PID })
		related := sibling || w.Container != nil || t.runsProgramOf(w)
		hasUnlistedThreads := w.Threads > len(w.Members)
		return w.Cgroup != t.Cgroup || !related || !hasUnlistedThreads
	})
	if len(family) == 0 || t.Excluded != "" {
		return status.Workload{}, false
	}
	return slices.MaxFunc(family, func(a, b status.Workload) int { return a.Threads - b.Threads }), true
}

// runsProgramOf goes by the command where the executable could not be read.
func (t Task) runsProgramOf(w status.Workload) bool {
	if t.Program == "" {
		return w.Command == t.Command
	}
	return w.Program == t.Program
}
