package lookup

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// Subject is what a name stands for: listed workloads, or else living processes.
type Subject struct {
	TID       int               // 0 unless the name is a thread's ID
	Workloads []status.Workload // the busiest first
	Unlisted  []Task
}

// Resolve takes a workload, a unit, a cgroup, a pod, a container, a command or a thread's ID. Every error is the user's to correct.
func Resolve(name string, s status.Status, tasks Tasks) (Subject, error) {
	const advice = "'cachepartctl status' lists the busy workloads"
	workloads := s.Workloads
	tid, notNumber := strconv.Atoi(name)
	if notNumber == nil && tid > 0 {
		if subject, ok := thread(tid, workloads, tasks); ok {
			return subject, nil
		}
	}
	subject := Subject{Workloads: named(name, workloads)}
	if subject.Workloads == nil {
		subject.Unlisted = tasks.Named(containerID(name, s.Containers), os.Getpid())
	}
	for _, task := range subject.Unlisted {
		if w, ok := task.Workload(workloads); ok {
			return Subject{Workloads: []status.Workload{w}}, nil
		}
	}
	slices.SortStableFunc(subject.Workloads, func(a, b status.Workload) int { return cmp.Compare(b.CPUs, a.CPUs) })
	switch {
	case subject.Workloads != nil || subject.Unlisted != nil:
		return subject, nil
	case notNumber == nil:
		return subject, fmt.Errorf("there is no thread %d; %s", tid, advice)
	}
	return subject, Unknown(name, Identities(workloads), advice)
}

func thread(tid int, workloads []status.Workload, tasks Tasks) (Subject, bool) {
	w, listed := owner(tid, workloads)
	if !listed {
		task, lives := tasks.Thread(tid)
		w, listed = task.Workload(workloads)
		if !lives || !listed {
			return Subject{TID: tid, Unlisted: []Task{task}}, lives
		}
	}
	return Subject{TID: tid, Workloads: []status.Workload{w}}, true
}
