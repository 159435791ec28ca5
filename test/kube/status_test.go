//go:build lab

package kube_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/resctrl"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func current(t *testing.T) status.Status {
	t.Helper()
	return guest.Await(t, "a status", func(status.Status) bool { return true })
}

func awaitObserving(t *testing.T, reason string) {
	t.Helper()
	guest.Await(t, "the reason "+reason, func(s status.Status) bool { return s.Mode == status.Observing && strings.Contains(*s.Reason, reason) })
}

func awaitNRI(t *testing.T, state string) status.Status {
	t.Helper()
	return guest.Await(t, "NRI to be "+state, func(s status.Status) bool { return value(s.NRI) == state })
}

// workload is from the first status that lists the pod's present container by its name.
func (p *pod) workload() (w status.Workload) {
	p.t.Helper()
	guest.Await(p.t, p.fullName(), func(s status.Status) bool {
		w, _ = s.Workload(p.fullName())
		return value(w.Container).ID == p.id
	})
	return w
}

// threads gives the affinity and the resctrl group of each of the container's, as the kernel has them.
func (p *pod) threads() (all []string) {
	p.t.Helper()
	tasks, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", p.pid))
	require.NoError(p.t, err)
	for _, task := range tasks {
		tid, err := strconv.Atoi(task.Name())
		require.NoError(p.t, err)
		cpus, err := affinity.Get(tid)
		require.NoError(p.t, err)
		all = append(all, cpus.String()+" "+strings.Fields(read(p.t, fmt.Sprintf("/proc/%d/cpu_resctrl_groups", tid)))[0])
	}
	return all
}

func groupOf(w status.Workload) string { return "res:" + resctrl.GroupName(*w.Class) }

// awaitClass waits until the kernel has each of the container's threads in the class that the status gives.
func (p *pod) awaitClass() {
	p.t.Helper()
	guest.Within(p.t, guest.Patience, "the class of "+p.Name, func() bool {
		w := p.workload()
		return w.Class != nil && !slices.ContainsFunc(p.threads(), func(thread string) bool { return !strings.HasSuffix(thread, groupOf(w)) })
	})
}
