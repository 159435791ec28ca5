package doctor

import (
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
)

const placementCheck = "placement"

func (e *examination) allowsPlacement() bool {
	return e.settings.Masks == config.MasksOptional || e.settings.Masks == config.MasksOff
}

// lackMasks records why no mask can be written, which is a failure only where masks are required.
func (e *examination) lackMasks(name, finding, remedy string) {
	e.noMasks = true
	state := Failed
	if e.allowsPlacement() {
		state = Limited
	}
	e.lack(state, name, finding, remedy)
}

// placement judges a host without masks. It leaves a lack of counters to the check that found it.
func (e *examination) placement() {
	if !e.noMasks || e.failedAt("counters") {
		return
	}
	const unkept = "reservations, caps and min_ways are not kept"
	obstacle, remedy := e.placementObstacle()
	means := fmt.Sprintf("by placement alone, which pins workloads to its %d L3 domains", len(e.machine.Domains))
	switch {
	case e.allowsPlacement() && obstacle != "":
		e.lack(Failed, placementCheck, obstacle, remedy)
	case e.allowsPlacement():
		e.pass(placementCheck, "the host is managed %s; without masks, %s", means, unkept)
	case obstacle == "":
		e.lack(Limited, placementCheck, "'masks: optional' would have the host managed "+means,
			"set masks to optional, in the configuration or the chart's values; "+unkept+" without masks")
	}
}

// placementObstacle is "" where workloads can be pinned to a choice of caches.
func (e *examination) placementObstacle() (obstacle, remedy string) {
	switch {
	case len(e.machine.Domains) < 2:
		remedy = "use a host with several L3 caches, or one with resctrl"
		if e.settings.Masks == config.MasksOff {
			remedy += " and with masks set to required"
		}
		return "there is only one L3 domain to run on, so placement has nothing to choose", remedy
	case !e.machine.HasChoiceOfL3():
		return "each NUMA node has one L3 domain, so a move would take a thread from its memory", "use a host with several L3 caches in a node, or one with resctrl"
	case e.settings.Pin == config.PinNone:
		return "pin is none, and placement works by pins", "set pin to auto"
	case e.machine.SchedExt != "" && e.settings.Pin == config.PinAuto:
		return "'pin: auto' pins nothing under sched_ext, and placement works by pins", "set pin to domain, or stop that scheduler"
	}
	return "", ""
}

func offersPlacement(c Check) bool { return c.Name == placementCheck && c.State == Limited }

// WantsPrediction reports whether 'masks: optional' would allow placement, so that its gain is worth a survey.
func (r Report) WantsPrediction() bool { return slices.ContainsFunc(r.Checks, offersPlacement) }

// AddPrediction adds what placement would win to the finding that offers it. It ignores a survey that is of a
// simulated host or of masks, since that says nothing of placement here.
func (r *Report) AddPrediction(s status.Survey) {
	offer := slices.IndexFunc(r.Checks, offersPlacement)
	simulated := s.Daemon != nil && *s.Daemon == status.Simulated
	byMasks := s.Means != nil && *s.Means == status.ByMasks
	if offer < 0 || simulated || byMasks {
		return
	}
	prediction := "no gain can be predicted just now"
	if s.CPUs != nil {
		prediction = fmt.Sprintf("that is predicted to win %s, a gain of %s", view.CPURange(*s.CPUs, s.CPUsLow, s.CPUsHigh), view.Interval(s.Gain, s.Low, s.High))
	}
	r.Checks[offer].Finding += "; " + prediction
}
