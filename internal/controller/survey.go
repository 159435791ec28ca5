package controller

import (
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// assumedClasses is what a dry run plans with where resctrl does not say: the fewest on current servers.
const assumedClasses = 7

// survey reads the machine and the threads again, and repairs whatever has drifted from the plan.
func (c *Controller) survey() error {
	machine, err := c.Host.Machine()
	if err != nil {
		return err
	}
	c.surveyed = c.Host.Now()
	c.adopt(c.completed(machine))
	for _, t := range c.threads {
		c.inspect(t)
	}
	if err := c.applyPlan(); err != nil {
		return err
	}
	c.readUsage()
	return nil
}

// completed applies the class limit, and fills in what a dry run needs to show a plan.
func (c *Controller) completed(m host.Machine) host.Machine {
	if c.Config.DryRun && m.Ways == 0 {
		if m.Ways, m.WayBytes = c.Curves.Cache(); m.Ways > 0 {
			m.Notes = append(m.Notes, fmt.Sprintf("the cache's ways are unknown here; planning for the %d of the saved curves", m.Ways))
			m.Domains = slices.Clone(m.Domains)
			for i := range m.Domains {
				m.Domains[i].Ways = cbm.Run(0, m.Ways)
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

// adopt starts afresh from whatever the new machine invalidates.
func (c *Controller) adopt(m host.Machine) {
	was := c.machine
	c.machine = m
	if m.Obstacle != was.Obstacle && m.Obstacle != "" {
		c.logSeldom(slog.LevelWarn, "cannot partition", "reason", m.Obstacle)
	} else if m.Obstacle != was.Obstacle {
		c.logSeldom(slog.LevelInfo, "partitioning is possible again")
	}
	sameCache := m.Ways == was.Ways && m.WayBytes == was.WayBytes
	if sameCache && m.Obstacle == was.Obstacle && m.Bandwidth == was.Bandwidth && reflect.DeepEqual(m.Domains, was.Domains) {
		if m.Classes != was.Classes {
			if c.stale = true; c.plan.classes() > m.Classes {
				c.dropPlan()
			}
		}
		return
	}
	c.logSeldom(slog.LevelInfo, "machine", "domains", len(m.Domains), "ways", m.Ways, "classes", m.Classes, "counters", m.Counters)
	c.dropPlan()
	for _, t := range c.threads {
		t.domain = c.domainOf(t.CPU)
		if t.home = t.domain; !sameCache {
			t.knowledge = knowledge{}
		}
	}
}

// classOn is one class on one domain, by that domain's ID.
type classOn struct{ class, domain int }

type usage struct {
	host.Usage
	at             time.Time
	bytesPerSecond float64 // negative if unknown
}

func (c *Controller) readUsage() {
	was, now := c.usage, c.Host.Now()
	c.usage = map[classOn]usage{}
	for class := range c.applied.Classes {
		for domain, read := range c.Host.Usage(class) {
			key := classOn{class, domain}
			u := usage{Usage: read, at: now, bytesPerSecond: -1}
			if last, ok := was[key]; ok && last.Traffic > 0 && read.Traffic >= last.Traffic && now.After(last.at) {
				u.bytesPerSecond = float64(read.Traffic-last.Traffic) / now.Sub(last.at).Seconds()
			}
			c.usage[key] = u
		}
	}
}
