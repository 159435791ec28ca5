package controller

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

const (
	// surveyEvery is how soon a change to the CPUs, the mounts or others' groups is noticed.
	surveyEvery = 4 * time.Second
	// idleSurveyEvery is enough while backing off, since nothing is held then.
	idleSurveyEvery = 30 * time.Second
	// assumedClasses is what a dry run plans with where resctrl does not say: the fewest on current servers.
	assumedClasses = 7
)

func (c *Controller) surveyDue() bool {
	since := c.Host.Now().Sub(c.surveyed)
	return since >= idleSurveyEvery || since >= surveyEvery && c.state != backingOff
}

// survey reads the machine again, and starts afresh from whatever a change to it makes void.
func (c *Controller) survey() error {
	found, err := c.Host.Machine()
	if err != nil {
		return fmt.Errorf("read the machine: %w", err)
	}
	m, was := c.completed(found), c.snapshot.Machine
	c.observer.SetMachine(m)
	c.surveyed, c.snapshot = c.Host.Now(), c.observer.Relist(c.snapshot)
	if m.Obstacle != was.Obstacle && m.Obstacle != "" {
		c.Log.Warn("cannot partition", "reason", m.Obstacle)
	} else if m.Obstacle != was.Obstacle {
		c.Log.Info("the host can be partitioned again")
	}
	if !m.HasCPUsOf(was) { // what a pin did on other CPUs, or while they went offline, tells nothing now
		c.planner.LiftBans()
	}
	if m.Ways != was.Ways || m.WayBytes != was.WayBytes || m.Obstacle != was.Obstacle || m.Bandwidth != was.Bandwidth || !reflect.DeepEqual(m.Domains, was.Domains) {
		c.Log.Info("machine", "domains", len(m.Domains), "ways", m.Ways, "classes", m.Classes, "counters", m.Counters)
		c.stopExperiment()
		c.planner.Drop()
		c.applier.Forget()
		c.profiler.Adapt(c.snapshot)
	} else if m.Classes != was.Classes {
		c.stopExperiment()
	}
	return nil
}

// completed applies the class limit, and fills in what a dry run needs to show a plan.
func (c *Controller) completed(m host.Machine) host.Machine {
	if c.Config.DryRun && m.Ways == 0 {
		if m.Ways, m.WayBytes = c.Curves.Cache(); m.Ways > 0 {
			m.Notes = append(m.Notes, fmt.Sprintf("the cache's ways are unknown here; planning for the %d of the saved curves", m.Ways))
			m.Domains = slices.Clone(m.Domains)
			for i := range m.Domains {
				m.Domains[i].Ways, m.Domains[i].WayBytes = cbm.Run(0, m.Ways), 0
			}
		}
	}
	if c.Config.DryRun && m.Ways > 0 && m.Classes == 0 {
		m.Classes = assumedClasses
		m.Notes = append(m.Notes, fmt.Sprintf("planning as if %d classes were free", m.Classes))
	}
	if c.Config.MaxClasses > 0 {
		m.Classes = min(m.Classes, c.Config.MaxClasses)
	}
	if c.Config.Bandwidth && m.Bandwidth.Unit == "" {
		m.Notes = append(m.Notes, "bandwidth is set, but this host cannot throttle memory bandwidth")
	}
	return m
}
