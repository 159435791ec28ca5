package controller

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
)

// runtimeState is what the container runtime has told.
type runtimeState struct {
	containers host.Containers // nil until it has been asked
	fault      string
	shown      []status.Container
}

// SetContainers takes on all containers of the runtime, and why there is no connection to it, or "". A container
// that has restarted has its curve and its class by the time that this returns.
func (c *Controller) SetContainers(ctx context.Context, all host.Containers, fault string) error {
	return c.inbox.post(ctx, func() {
		if fault != "" && (c.runtime.fault == "" || c.runtime.containers == nil) {
			c.Log.Warn("no connection to the container runtime; new containers are named by their cgroups", "error", fault)
		} else if fault == "" && !c.connected() {
			c.Log.Info("connected to the container runtime", "containers", len(all))
		}
		c.runtime.containers, c.runtime.fault = all, fault
		c.reviewContainers()
		if c.observer.SetContainers(all) {
			c.stopExperiment()
			c.snapshot = c.observer.Relist(c.snapshot)
			c.profiler.Admit(c.snapshot, c.grantsInForce())
			c.planned = time.Time{} // the plan does not wait for probes
		}
	})
}

func (c *Controller) connected() bool { return c.runtime.containers != nil && c.runtime.fault == "" }

// reviewContainers lists them for the status, and logs the faults in annotations that are new.
func (c *Controller) reviewContainers() {
	logged := map[string][]string{}
	for _, was := range c.runtime.shown {
		logged[was.Namespace+"/"+was.Pod] = was.Faults
	}
	c.runtime.shown = nil
	for _, container := range c.runtime.containers {
		faults := c.Config.PolicyFor(host.Thread{Container: container}).Faults()
		for _, fault := range faults {
			if !slices.Contains(logged[container.PodName()], fault) {
				c.Log.Warn("a pod does not get what it asks for", "pod", container.PodName(), "reason", fault)
			}
		}
		logged[container.PodName()], c.runtime.shown = faults, append(c.runtime.shown, report.Container(container, faults))
	}
	slices.SortFunc(c.runtime.shown, func(a, b status.Container) int {
		return cmp.Or(cmp.Compare(a.FullName(), b.FullName()), cmp.Compare(a.ID, b.ID))
	})
}

func (c *Controller) describeRuntime(s *status.Status) {
	s.Containers = append([]status.Container{}, c.runtime.shown...)
	switch {
	case c.connected():
		s.NRI = new(status.Connected)
	case c.Config.NRISocket != "":
		s.NRI = new(status.Disconnected)
	}
	if c.runtime.fault != "" {
		s.Notes = append(s.Notes, "new containers are named by their cgroups, and rules and annotations for pods do not reach them: "+
			c.runtime.fault+"; enable NRI in the runtime, or correct nri_socket")
	}
}
