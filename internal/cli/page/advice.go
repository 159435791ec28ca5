package page

import (
	"slices"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// advice is the recommendation: what to do, and then any reservation.
func (s summary) advice() string {
	if s.simulated() {
		return "Decide nothing from a simulation. Run 'cachepartctl survey' on a real host to see what it could gain."
	}
	sentences := []string{s.action()}
	mayStop := slices.Contains([]finding{lost, wasWithdrawn, nothingToWin}, s.finding())
	if mayStop && s.line.last().sample.Baseline == status.FixedAlone {
		sentences = []string{"Its plans add nothing under this load. Keep cachepartd for the reservations and limits that it enforces."}
	}
	if s.line.last().condition == paused && s.finding() != lost && s.finding() != wasPaused {
		sentences = append(sentences, "It was paused at the end of this period, and gains nothing until it is resumed.")
	}
	losers := slices.DeleteFunc(s.losers(), func(w workload) bool { return w.gained() || !w.lasted(s.line.length()) })
	if s.finding() == gained && len(losers) > 0 {
		sentences = append(sentences, "If "+losers[0].title+" must not slow down, give it a rule with a lower max_loss.")
	}
	managed := s.finding() != onlyProposed && s.finding() != onlyObserved
	if managed && s.line.length() < time.Hour {
		sentences = append(sentences, "This covers only "+view.Duration(s.line.length())+", so look again after a day of the usual load.")
	}
	return strings.Join(sentences, " ")
}

func (s summary) action() string {
	const worthwhile = 0.01 // of the host's work
	switch s.finding() {
	case gained:
		if s.won.objective.Gain < worthwhile {
			return "The gain is real but small. Keep cachepartd on this host if the speed of those that gained matters."
		}
		return "Keep cachepartd running on this host."
	case lost:
		return "Stop cachepartd on this host, which ran better without it."
	case unclear:
		return "Run 'cachepartctl trial' under the usual load before deciding. It says how long it needs to tell."
	case wasWithdrawn:
		return "Expect no gain under this load. Unless the load changes, cachepartd can be stopped on this host."
	case nothingToWin:
		if s.line.last().sample.Mode != status.Enforcing {
			return "The model sees little to win, but it could measure nothing here. 'cachepartctl survey --probe' measures where the host allows it."
		}
		return "This host does not need cachepartd under this load. If it keeps running, it acts once there is something to win."
	case notYetMeasured:
		return "Let cachepartd run until it has compared its plan with " + s.Baseline() + "."
	case onlyProposed, onlyObserved:
		return s.howToMeasure()
	case wasPaused:
		return "Let cachepartd run without a pause before deciding."
	}
	return "There is nothing to decide from. Report on a time in which the host is busy."
}

func (s summary) howToMeasure() string {
	if obstacle := s.obstacle(); obstacle != "" {
		return "Count on no gain until one is measured, for which cachepartd must manage this host. It cannot yet, for this reason: " + obstacle + "."
	}
	return "Count on no gain until one is measured. Let cachepartd manage this host for a day, or run 'cachepartctl survey --probe'."
}
