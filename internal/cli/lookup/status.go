package lookup

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// Identities has one for each workload, in their order.
func Identities(workloads []status.Workload) []Identity {
	known := make([]Identity, len(workloads))
	for i, w := range workloads {
		known[i] = Identity{Name: w.Name, Cgroup: w.Cgroup, Commands: []string{w.Command, w.Program}}
		for _, t := range w.Members {
			known[i].Commands = append(known[i].Commands, t.Name)
		}
	}
	return known
}

// named is those that fit the name best.
func named(name string, workloads []status.Workload) (found []status.Workload) {
	for _, i := range Find(name, Identities(workloads)) {
		found = append(found, workloads[i])
	}
	return found
}

// containerID is the ID of the first container that the name fits, or else the name.
func containerID(name string, containers []status.Container) string {
	known := make([]Identity, len(containers))
	for i, c := range containers {
		known[i].Name = c.FullName()
	}
	if found := Find(name, known); found != nil {
		return containers[found[0]].ID
	}
	return name
}

// owner is the workload that lists the thread. Failing that, it is one that lists a thread of the process with that ID.
func owner(id int, workloads []status.Workload) (status.Workload, bool) {
	for _, is := range []func(status.Member) bool{
		func(t status.Member) bool { return t.TID == id }, func(t status.Member) bool { return t.PID == id },
	} {
		if i := slices.IndexFunc(workloads, func(w status.Workload) bool { return slices.ContainsFunc(w.Members, is) }); i >= 0 {
			return workloads[i], true
		}
	}
	return status.Workload{}, false
}
