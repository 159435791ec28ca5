package page

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/history"
)

// leastLoss is the slowdown from which a workload is named as having paid for a plan.
const leastLoss = 0.01

// mean is of a gain, over the CPU time that it was of.
type mean struct {
	sum        figure // in CPU seconds
	cpuSeconds float64
	length     time.Duration
}

func (m *mean) add(gain figure, cpus float64, length time.Duration) {
	cpuSeconds := cpus * length.Seconds()
	*m = m.plus(mean{gain.times(cpuSeconds), cpuSeconds, length})
}

func (m mean) plus(other mean) mean {
	return mean{m.sum.plus(other.sum), m.cpuSeconds + other.cpuSeconds, m.length + other.length}
}

func (m mean) known() bool { return m.cpuSeconds > 0 }

func (m mean) value() figure { return m.sum.times(1 / m.cpuSeconds) }

// holding is what a workload had, or was proposed.
type holding struct {
	ways     int
	pin      string // the L3s, under placement alone
	proposed bool
}

// workload is how one fared over the whole timeline.
type workload struct {
	history.Workload
	title      string
	ran        time.Duration
	cpuSeconds float64
	held       map[holding]time.Duration
	measured   mean    // under the plans in force
	lost       mean    // the part of that in which it surely lost at least leastLoss
	predicted  mean    // of plans in force or proposed
	stake      float64 // CPU seconds that it won or lost, by the prediction where nothing was measured
	colour     int
}

// workloadsOf puts first those that had the most at stake, and then the busiest.
func workloadsOf(a history.Answer, line timeline) []workload {
	stretches := map[*history.HostPoint][]stretch{}
	for _, s := range line.stretches {
		if s.condition != stopped {
			stretches[s.sample] = append(stretches[s.sample], s)
		}
	}
	namesakes := map[string][]history.Workload{}
	for _, w := range a.Workloads {
		namesakes[w.Name] = append(namesakes[w.Name], w)
	}
	all := make([]workload, len(a.Workloads))
	for i, w := range a.Workloads {
		all[i] = workload{Workload: w, title: view.Title(w, namesakes[w.Name]), held: map[holding]time.Duration{}}
		for _, p := range w.Samples {
			for _, s := range stretches[p.Host] {
				all[i].add(p, s)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b workload) int {
		return cmp.Or(cmp.Compare(b.stake, a.stake), cmp.Compare(b.cpuSeconds, a.cpuSeconds))
	})
	assignColours(all, line.length())
	return all
}

func (w *workload) add(p history.Point, s stretch) {
	w.ran += s.length()
	w.cpuSeconds += p.CPUs * s.length().Seconds()
	if !s.current {
		return
	}
	if h := holdingOf(p); h.ways > 0 || h.pin != "" {
		w.held[h] += s.length()
	}
	atStake := 0.0
	if p.Predicted != nil {
		atStake = *p.Predicted
		w.predicted.add(figure{Gain: atStake}, p.CPUs, s.length())
	}
	if gain, known := measuredOf(p.Outcome); known && s.condition == inForce {
		atStake = gain.Gain
		w.measured.add(gain, p.CPUs, s.length())
		if gain.High < 0 && gain.Gain <= -leastLoss {
			w.lost.add(gain, p.CPUs, s.length())
		}
	}
	w.stake += math.Abs(atStake) * p.CPUs * s.length().Seconds()
}

func holdingOf(p history.Point) holding {
	h := holding{proposed: !p.Host.InForce()}
	if p.Ways != nil {
		h.ways = *p.Ways
	}
	if p.Pinned {
		var domains []string
		for _, id := range p.PlacedOn {
			domains = append(domains, "L3 cache "+strconv.Itoa(id))
		}
		h.pin = strings.Join(domains, " and ")
	}
	return h
}

func (h holding) String() string {
	if h.pin != "" {
		return "a pin to " + h.pin
	}
	return view.Count(h.ways, "way")
}

// usualHolding is what it held for longest. What it was proposed counts only if it never held anything.
func (w workload) usualHolding() (_ holding, ok bool) {
	all := slices.Collect(maps.Keys(w.held))
	if slices.ContainsFunc(all, func(h holding) bool { return !h.proposed }) {
		all = slices.DeleteFunc(all, func(h holding) bool { return h.proposed })
	}
	if len(all) == 0 {
		return holding{}, false
	}
	return slices.MaxFunc(all, func(a, b holding) int {
		return cmp.Or(cmp.Compare(w.held[a], w.held[b]), cmp.Compare(a.ways, b.ways), cmp.Compare(a.pin, b.pin))
	}), true
}

// gained reports whether it surely ran faster, over all of the time in which it was measured.
func (w workload) gained() bool { return w.measured.sum.Low > 0 }

// lasted is false for a passing job.
func (w workload) lasted(period time.Duration) bool { return w.ran >= period/10 }

// demand is its CPUs while it ran.
func (w workload) demand() string {
	if w.ran == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1f CPUs", w.cpuSeconds/w.ran.Seconds())
}

// colours is how many the style sheet has for workloads. All other workloads share one more.
const colours = 8

// assignColours gives none to the passing jobs of a host that has many.
func assignColours(all []workload, period time.Duration) {
	next := 0
	for i, w := range all {
		all[i].colour = colours
		standsOut := len(all) <= colours || w.lasted(period) || i < cardCount(all)
		if standsOut && next < colours {
			all[i].colour = next
			next++
		}
	}
}
