package controller

import (
	"cmp"
	"context"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// runtimeState is what the container runtime has told.
type runtimeState struct {
	model.Runtime
	all host.Containers // nil until it has been asked
}

// SetContainers takes on all containers of the runtime, and why there is no connection to it, or "". A container
// that has restarted has its curve and its class by the time that this returns.
func (c *Controller) SetContainers(ctx context.Context, all host.Containers, fault string) error {
	return c.inbox.post(ctx, func() {
		switch was := c.runtime; {
		case fault != "" && (was.Fault == "" || was.all == nil):
			c.Log.Warn("no connection to the container runtime; new containers are named by their cgroups", "error", fault)
		case fault == "" && !was.Connected:
			c.Log.Info("connected to the container runtime", "containers", len(all))
		}
		c.runtime.all, c.runtime.Fault, c.runtime.Connected = all, fault, all != nil && fault == ""
		c.reviewContainers()
		c.observer.SetContainers(all)
	})
}

// reviewContainers lists them for the report, and logs the faults in annotations that are new.
func (c *Controller) reviewContainers() {
	logged := map[string][]string{}
	for _, was := range c.runtime.Containers {
		logged[was.PodName()] = was.Faults
	}
	var shown []model.Container
	for _, container := range c.runtime.all {
		faults := c.Config.PolicyFor(host.Thread{Container: container}).Faults()
		for _, fault := range faults {
			if !slices.Contains(logged[container.PodName()], fault) {
				c.Log.Warn("a pod does not get what it asks for", "pod", container.PodName(), "reason", fault)
			}
		}
		logged[container.PodName()] = faults
		shown = append(shown, model.Container{Container: container, Faults: faults})
	}
	slices.SortFunc(shown, func(a, b model.Container) int {
		return cmp.Or(cmp.Compare(a.FullName(), b.FullName()), cmp.Compare(a.ID, b.ID))
	})
	c.runtime.Containers = shown
}
