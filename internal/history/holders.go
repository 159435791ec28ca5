package history

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// holders has the profiles of each name, oldest first. A name is unique only at one moment: once its workload has
// gone, another cgroup's may get it.
type holders map[string][]Profile

// cgroupAt goes by the first profile for a time before that, whose own profile has expired. It is "" without any.
func (h holders) cgroupAt(name string, at time.Time) (cgroup string) {
	for i, p := range h[name] {
		if i == 0 || !p.Time.After(at) {
			cgroup = p.Cgroup
		}
	}
	return cgroup
}

// workload has the last profile of that name in that cgroup, and no samples.
func (h holders) workload(name, cgroup string) Workload {
	for _, p := range slices.Backward(h[name]) {
		if p.Cgroup == cgroup {
			return Workload{Name: name, Cgroup: &p.Cgroup, Command: &p.Command, Program: &p.Program, Curve: p.Curve}
		}
	}
	return Workload{Name: name}
}

// Concerns reports whether the event names the workload, and not another that had its name at that time.
func (a Answer) Concerns(e status.Event, w Workload) bool {
	if !slices.Contains(e.Workloads, w.Name) {
		return false
	}
	sampled := e.Time.Add(eventGap + shortestGap) // A new workload gets its profile with the sample that follows the event.
	return w.Cgroup == nil || *w.Cgroup == a.holders.cgroupAt(w.Name, sampled)
}
