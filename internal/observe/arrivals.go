package observe

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// A new job fills the cache from its first moment, so it is listed from the first window that shows it busy.
// Any other workload must have been busy for two ticks.

// inFirstTick reports whether the workload began within the last interval.
func (o *Observer) inFirstTick(w *workload) bool {
	return o.windowBegan.Sub(w.Began) < o.settings.Interval
}

// hasArrived reports whether the window shows a new workload to be busy.
func (o *Observer) hasArrived(w *workload, a model.Activity, length time.Duration) bool {
	if w.listed || w.gone || len(w.processes) == 0 || a.ByDomain == nil || !o.inFirstTick(w) {
		return false
	}
	return isCandidate(w.tick.Counts, o.settings.Interval) && o.isBusy(false, a.Time.Seconds()/length.Seconds())
}

// admit lists a new workload with the figures of one window.
func (o *Observer) admit(w *workload, a model.Activity, length time.Duration) {
	w.CPUs = a.Time.Seconds() / length.Seconds()
	w.Demand = w.CPUs
	w.Rates, w.HasRates = a.Rates()
	w.Spread, w.Fetch = o.perDomain(), o.perDomain()
	for domain, counts := range a.ByDomain {
		w.Spread[domain] = counts.Time.Seconds() / length.Seconds()
		w.Fetch[domain] = counts.Fetched() / length.Seconds()
	}
	w.Home = w.Spread
	o.listAtOnce(w, w.memberProcesses()[0].Thread)
}

// listAtOnce does not wait for a tick. The workload gets no pin before that, since runtimes size their pools by
// the affinity that they start with.
func (o *Observer) listAtOnce(w *workload, first host.Thread) {
	w.Allowed, w.PinObstacle = first.Allowed, "it has only just started"
	w.listed, w.lastTick = true, o.ticks
	o.live[w], o.stale = true, true
}
