package survey

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// asItCouldBe is the report's machine with the masks that the service would have there. So it has them where resctrl
// only waits to be mounted, and it lacks those that a dry run pretends to have.
func asItCouldBe(r model.Report) host.Machine {
	m, enforces := r.Snapshot.Machine, r.Reason == ""
	switch {
	case m.Unmounted && !enforces && r.Settings.Masks != config.MasksOff && m.Ways > 0:
		m.NoMasks, m.Classes = "", host.AssumedClasses
		m.Notes = append(slices.Clip(m.Notes), "resctrl is not mounted, so the survey takes it to offer masks")
	case m.Obstacle != "" && m.NoMasks == "":
		m.NoMasks, m.Classes = m.Obstacle, 0
	}
	return m
}

// meansOf is nil where no plan could be made or verified.
func meansOf(m host.Machine) *string {
	switch can := model.CapabilitiesOf(m); {
	case !can.Counters:
		return nil
	case can.Masks:
		return new(status.ByMasks)
	case can.Placement && m.HasChoiceOfL3():
		return new(status.ByPlacement)
	}
	return nil
}

// notesOf says what the host lacks, before its other limits.
func notesOf(m host.Machine) []string {
	var notes []string
	switch {
	case !m.HasPMU:
		notes = append(notes, m.NoCounters)
	case m.NoMasks != "":
		notes = append(notes, "no masks: "+m.NoMasks)
	}
	for _, note := range m.Notes {
		if !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	return notes
}
