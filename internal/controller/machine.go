package controller

import (
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

const (
	// machineEvery is how soon a change to the CPUs, the mounts or others' groups is noticed.
	machineEvery = 4 * time.Second
	// idleMachineEvery is enough while backing off, if nothing is held then.
	idleMachineEvery = 30 * time.Second
)

func (c *Controller) machineDue() bool {
	now := c.Host.Now()
	if c.state.withdrawal.rest.Holds(now) && len(c.state.snapshot.Fixed) == 0 && !c.Config.MonitorGroups {
		return now.Sub(c.machineAt) >= idleMachineEvery
	}
	return now.Sub(c.machineAt) >= machineEvery
}

// readMachine gives the observer a new description of the machine.
func (c *Controller) readMachine() error {
	found, err := c.Host.Machine()
	if err != nil {
		return fmt.Errorf("read the machine: %w", err)
	}
	c.observer.SetMachine(c.completed(found))
	c.machineAt = c.Host.Now()
	return nil
}

// completed applies the settings on masks and classes, and fills in what a dry run needs to show a plan.
func (c *Controller) completed(m host.Machine) host.Machine {
	m = underMasksKey(m, c.Config)
	if c.Config.DryRun {
		m = assumedForDryRun(m, c.Curves)
	}
	if c.Config.MaxClasses > 0 {
		m.Classes = min(m.Classes, c.Config.MaxClasses)
	}
	if c.Config.Bandwidth && !model.CapabilitiesOf(m).Throttles {
		m.Notes = append(m.Notes, "bandwidth is set, but this host cannot throttle memory bandwidth")
	}
	return m
}

// assumedForDryRun fills in the ways and classes that the host does not tell. It assumes nothing where there are
// neither counters nor saved curves, since no plan can be made there.
func assumedForDryRun(m host.Machine, saved curvestore.Store) host.Machine {
	savedWays, savedWayBytes := saved.Cache()
	if m.Ways == 0 && savedWays > 0 {
		m.Ways, m.WayBytes = savedWays, savedWayBytes
		m.Notes = append(m.Notes, fmt.Sprintf("the cache's ways are unknown here; planning for the %d of the saved curves", m.Ways))
		m.Domains = slices.Clone(m.Domains)
		for i := range m.Domains {
			m.Domains[i].Ways, m.Domains[i].WayBytes = cbm.Run(0, m.Ways), 0
		}
	}
	hasCurves := m.HasPMU || savedWays > 0
	lacksClasses := m.Ways > 0 && m.Classes == 0 && m.NoMasks == ""
	if hasCurves && lacksClasses {
		m.Classes = host.AssumedClasses
		m.Notes = append(m.Notes, fmt.Sprintf("planning as if %d classes were free", m.Classes))
	}
	return m
}
