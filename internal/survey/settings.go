package survey

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Settings is the host's own, as far as they say what to leave alone, for a survey's loop. Even a probe moves no
// memory, since that could not be undone.
func Settings(configured config.Config, probe bool) config.Config {
	s := configured
	s.Enforce, s.DryRun, s.Simulate = probe, false, false
	s.Objective, s.Interval = model.Throughput, time.Second
	s.CrossNode, s.MonitorGroups = false, false
	if s.Masks == config.MasksRequired {
		s.Masks = config.MasksOptional
	}
	return s
}
