package survey

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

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
	case meansOf(m) == nil:
		notes = append(notes, "no masks: "+m.Obstacle)
	}
	for _, note := range m.Notes {
		if !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	return notes
}
