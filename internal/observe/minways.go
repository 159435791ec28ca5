package observe

import (
	"cmp"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// quietMemory is how long a workload keeps its min_ways without running at all.
	quietMemory = 30 * time.Minute
	// loadMemory is how far back the load of such a workload is averaged, and how long a crowd counts after it has gone.
	loadMemory = time.Minute
	// helperLoad is the CPUs below which a program that is not the busiest of its unit is taken for its helper.
	helperLoad = 0.01
	// leastDemand stands in for that of a workload which has not run, since a plan needs some.
	leastDemand = 0.001
	// crowdCPUs is how much work must be left to the default group, for that to be a threat to min_ways.
	crowdCPUs = 1
)

func (w *workload) asksForWays() bool {
	return w.Policy.MinWays > 0 || w.Policy.AskedWays > 0 || w.Policy.Allotment.ReservedCache != config.CacheSize{}
}

// reviewGuaranteed chooses the workloads that stay listed for their guaranteed ways, however quiet they are. A unit's idle
// helpers, such as the shell that started it, do not: each would claim its min_ways again.
func (o *Observer) reviewGuaranteed(length time.Duration) {
	type unit struct {
		name string
		rule int
	}
	busiest := map[unit]*workload{}
	for _, w := range oldestFirst(o.withGuarantees) {
		if w.guaranteed = false; !w.asksForWays() {
			continue
		}
		cpus := w.tick.Time.Seconds() / length.Seconds()
		w.load = cpus + model.Remains(length, loadMemory)*(w.load-cpus)
		if cpus > 0 || o.machine.CountsOnlyBusy {
			w.ranAt = o.sampled
		}
		if o.sampled.Sub(w.ranAt) > quietMemory || o.families[w.key][0] != w {
			continue
		}
		w.guaranteed = w.standing() >= helperLoad
		own := unit{cmp.Or(w.Unit, w.Cgroup), w.Policy.Rule}
		if other := busiest[own]; other == nil || w.standing() > other.standing() {
			busiest[own] = w
		}
	}
	for _, w := range busiest {
		w.guaranteed = true
	}
	for w := range o.withGuarantees {
		if w.guaranteed {
			o.live[w] = true
		}
	}
}

// standing is its load, which counts twice while it is listed, so that two programs of about equal load do not take turns.
func (w *workload) standing() float64 {
	if w.listed {
		return 2 * w.load
	}
	return w.load
}

// locateQuiet expects a quiet workload wherever it has run of late, so that its ways do not follow each of its moves.
func (o *Observer) locateQuiet(w *workload) {
	spread := w.Home
	if model.Sum(spread) == 0 || o.under.Pins(w.ID) {
		spread = w.Spread
	}
	if domain := o.domain(w.representative().CPU); model.Sum(spread) == 0 && domain != model.NoDomain {
		spread = o.perDomain()
		spread[domain] = 1
	}
	w.Demand = max(w.Demand, leastDemand)
	w.Spread, w.Home = model.Scaled(spread, w.Demand), model.Scaled(w.Home, w.Demand)
}

// noteCrowd remembers when the work that no plan covers, each part being too small, was last large in sum.
func (o *Observer) noteCrowd() {
	unlisted := model.Sum(o.last.Busy)
	for w := range o.live {
		if w.listed || o.isBusy(false, w.Demand) { // The second is about to be listed.
			unlisted -= w.CPUs
		}
	}
	if unlisted >= crowdCPUs {
		o.crowdedAt = o.sampled
	}
}

// grantAskedWays lets annotations guarantee half of a cache in all, with the ways that they have reserved, since the
// scheduler may put all of those pods on one. The oldest workloads come first.
func (o *Observer) grantAskedWays(managed []*workload, reserved int) {
	left := o.machine.Ways/2 - reserved
	for _, w := range managed {
		if asked := w.Policy.AskedWays; asked > 0 {
			w.Policy.MinWays = min(asked, left)
			left -= w.Policy.MinWays
		}
	}
}
