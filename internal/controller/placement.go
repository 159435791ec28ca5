package controller

import (
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// Placement alone is the same loop on a machine that has no classes. Its ways are then only the unit of occupancy.

// assumedWays is that unit where sysfs does not give one.
const assumedWays = 16

// couldPlace reports whether placement alone could be planned and verified on the machine.
func couldPlace(m host.Machine) bool { return m.HasPMU && m.HasChoiceOfL3() }

// underMasksKey is the machine as that setting has it planned. Where masks are required and missing, a plan by
// placement is only shown. A dry run then goes on to plan as if there were masks.
func underMasksKey(m host.Machine, settings config.Config) host.Machine {
	lack := m.Obstacle
	switch {
	case settings.Masks == config.MasksOff:
		m = withoutMasks(m, "masks is off")
		if !m.HasChoiceOfL3() {
			m.Obstacle = "masks is off, and placement needs several L3 caches in one NUMA node"
		}
	case lack == "" || !couldPlace(m):
	case settings.Masks == config.MasksOptional:
		m = withoutMasks(m, lack)
	default:
		if !settings.DryRun {
			m = withoutMasks(m, lack)
		}
		m.Obstacle = fmt.Sprintf("%s; 'masks: optional' would have workloads placed on its %d L3 caches all the same", lack, len(m.Domains))
	}
	return m
}

func withoutMasks(m host.Machine, why string) host.Machine {
	m.NoMasks, m.Obstacle = why, ""
	m.Classes, m.MinBits = 0, 1
	if m.Ways == 0 {
		m.Ways = assumedWays
		m.Notes = append(slices.Clip(m.Notes), fmt.Sprintf("the cache's ways are unknown here, so curves divide it into %d", m.Ways))
	}
	m.Domains = slices.Clone(m.Domains)
	for i := range m.Domains {
		d := &m.Domains[i]
		if d.Ways == 0 {
			d.Ways = cbm.Run(0, m.Ways)
		}
	}
	return m
}
