package page

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/model"
)

// finding is what the whole period comes to.
type finding int

const (
	gained finding = iota
	lost
	unclear
	wasWithdrawn
	nothingToWin
	notYetMeasured
	onlyProposed
	onlyObserved
	wasPaused
	noPlan
)

// summary is what the top of the page is written from.
type summary struct {
	history.Answer
	line      timeline
	won       account
	workloads []workload
}

func summaryOf(a history.Answer) summary {
	line := newTimeline(a)
	return summary{a, line, accountOf(a, line), workloadsOf(a, line)}
}

// finding goes by the condition that lasted longest, unless a gain or a loss was measured.
func (s summary) finding() finding {
	const shown = 0.0005 // Less is rounded to nothing.
	switch won := s.won.objective; {
	case won.Low > 0 && won.Gain >= shown:
		return gained
	case won.High < 0 && won.Gain <= -shown:
		return lost
	}
	longest := slices.MaxFunc([]condition{inForce, withdrawn, unprofitable, proposed, paused}, func(a, b condition) int {
		return cmp.Compare(s.line.in(a), s.line.in(b))
	})
	switch {
	case s.obstacle() != "" && s.line.in(inForce) == 0 && s.line.in(proposed) == 0:
		return onlyObserved
	case s.line.in(longest) == 0:
		return noPlan
	case longest == inForce && s.won.measured:
		return unclear
	}
	return map[condition]finding{inForce: notYetMeasured, withdrawn: wasWithdrawn, unprofitable: nothingToWin, proposed: onlyProposed, paused: wasPaused}[longest]
}

// obstacle is why the host could not be partitioned in the end, or "".
func (s summary) obstacle() string {
	last := s.line.last()
	if last.sample.Mode == status.Observing && last.condition != paused {
		return cmp.Or(last.sample.Reason, "'cachepartctl doctor' says why")
	}
	return last.sample.Reason
}

func (s summary) simulated() bool {
	return slices.ContainsFunc(s.Host, func(p history.HostPoint) bool { return p.Mode == status.Simulated })
}

// verdict is what the page says first.
type verdict struct {
	Tone     string // a class of the style sheet
	Headline string
	Details  []string
	Advice   string
}

func (s summary) verdict() verdict {
	v := verdict{Tone: "neutral", Headline: s.headline(), Details: s.details(), Advice: s.advice()}
	switch s.finding() {
	case gained:
		v.Tone = "gain"
	case lost:
		v.Tone = "loss"
	}
	if s.simulated() {
		v.Headline += " (simulated)"
	}
	return v
}

func (s summary) headline() string {
	won, inCPUs := s.won, !s.won.incomplete
	switch s.finding() {
	case gained:
		if inCPUs && won.cpus.Low > 0 {
			return fmt.Sprintf("%s gained %s CPUs, or %s in throughput", s.means(), amount(won.cpus.Gain), percent(won.unweighted.Gain))
		}
		return fmt.Sprintf("%s gained %s in %s", s.means(), percent(won.objective.Gain), s.measure())
	case lost:
		if inCPUs && won.cpus.High < 0 {
			return fmt.Sprintf("%s lost %s CPUs, or %s in throughput", s.means(), amount(-won.cpus.Gain), percent(won.unweighted.Gain))
		}
		return fmt.Sprintf("%s lost: %s in %s", s.means(), percent(won.objective.Gain), s.measure())
	case unclear:
		return "No gain could be told from the noise"
	case wasWithdrawn:
		return "No gain: the plans did not pay, and were withdrawn"
	case nothingToWin:
		return "No gain: there was too little to win"
	case notYetMeasured:
		return "No gain has been measured yet"
	case onlyProposed:
		return "Nothing was gained: plans were proposed, but not applied"
	case onlyObserved:
		return "Nothing was gained: the host was only observed"
	case wasPaused:
		return "No gain: the daemon was paused"
	}
	return "Nothing was gained: there was no plan"
}

// means is the subject of a headline.
func (s summary) means() string {
	switch placement, masks := s.Means(); {
	case placement && masks:
		return "Managing"
	case placement:
		return "Placement"
	}
	return "Partitioning"
}

// measure names the objective, and says if the weights count in it or may.
func (s summary) measure() string {
	objective := cmp.Or(s.line.last().sample.Objective, model.Throughput)
	if objective == model.Throughput && (s.won.weighted || s.won.incomplete) {
		return "throughput by the workloads' weights"
	}
	return objective
}

func (s summary) details() (details []string) {
	if s.won.measured {
		details = s.gainDetails()
	} else if s.won.demand > 0 {
		details = []string{fmt.Sprintf("The workloads kept %s CPUs busy on average.", amount(s.won.demand))}
	}
	switch s.finding() {
	case onlyProposed:
		details = append(details, fmt.Sprintf("The model predicts %s for the plans. That is not a measurement.", percent(meanPrediction(s.line))))
	case nothingToWin:
		details = append(details, "By the model, no division of the caches would have won enough without slowing a workload too much.")
	case wasWithdrawn:
		details = append(details, "The daemon withdraws a plan that does not beat "+s.Baseline()+", or that slows a workload too much.")
	}
	for _, e := range slices.Backward(s.Events) {
		if e.Kind == status.EventTrial {
			return append(details, "The last trial, on "+e.Time.Local().Format(view.TimeLayout)+", ended with "+e.Reason+".")
		}
	}
	return details
}

// gainDetails gives the unweighted gain first, where it is known.
func (s summary) gainDetails() []string {
	const average = "Compared with %s, %s changed by %s. That is the average over the whole period, in which time without a plan wins nothing."
	won := s.won
	if won.incomplete {
		return []string{
			fmt.Sprintf(average, s.Baseline(), s.measure(), won.objective.percent()),
			"There is no figure in CPUs, since a part of this history does not record the unweighted gain.",
		}
	}
	if won.weighted {
		return []string{
			fmt.Sprintf(average, s.Baseline(), "unweighted throughput", won.unweighted.percent()), s.inCPUs(),
			fmt.Sprintf("The daemon's objective, %s, changed by %s.", s.measure(), won.objective.percent()),
		}
	}
	return []string{fmt.Sprintf(average, s.Baseline(), model.Throughput, won.unweighted.percent()), s.inCPUs()}
}

func (s summary) inCPUs() string {
	cpus := s.won.cpus
	text := fmt.Sprintf("With %s CPUs busy, it is the work of %.2f CPUs (%.2f to %.2f)", amount(s.won.demand), cpus.Gain, cpus.Low, cpus.High)
	if s.line.length() >= time.Hour {
		text += fmt.Sprintf(", or %s CPU hours in all", amount(cpus.Gain*s.line.length().Hours()))
	}
	return text + "."
}
