// Package survey says what managing a host could win. It takes samples of the loop's reports, whether that loop is its
// own or a running daemon's, and sums them up.
package survey

import (
	"fmt"
	"slices"
	"sync"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
)

// Sampler offers a daemon's reports to surveys. It takes one sample at a time, since each makes a plan.
type Sampler struct {
	latest func() model.Report
	mu     sync.Mutex
}

// NewSampler takes the function that gives the latest report.
func NewSampler(latest func() model.Report) *Sampler { return &Sampler{latest: latest} }

// Sample implements api.Sampler.
func (s *Sampler) Sample(seed uint64) (status.Sample, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Take(s.latest(), seed)
}

// Take plans for the report's moment, with curves that the seed draws where they are not known.
func Take(r model.Report, seed uint64) (status.Sample, error) {
	m := asItCouldBe(r)
	r.Curves = drawCurves(r, seed)
	shown := report.Status(r)
	sample := status.Sample{
		Mode: shown.Mode, Reason: shown.Reason, Means: meansOf(m), MasksKey: r.Settings.Masks, L3s: len(m.Domains),
		Counters: m.HasPMU, CacheEvents: r.CacheEvents, Steal: shown.Steal, Notes: notesOf(m),
	}
	if r.Plan.Exists() {
		sample.Predicted = new(throughputGain(r.Plan))
	}
	sample.Measured, sample.Recent = measuredOf(r, shown)

	in := plan.Input{Now: r.Snapshot.At, Snapshot: r.Snapshot, Curves: r.Curves, Settings: r.Settings, CacheEvents: r.CacheEvents}
	in.Snapshot.Machine = m // Even where no plan can help, one tells who loses to whom.
	drawn, err := plan.Plan{}.Next(in, true)
	if err != nil {
		return status.Sample{}, fmt.Errorf("plan for a survey: %w", err)
	}
	nothingToPlan := len(r.Snapshot.Managed()) == 0
	if sample.Means != nil && (drawn.Exists() || nothingToPlan) {
		sample.Drawn = new(throughputGain(drawn.Plan))
	}
	for i, w := range r.Snapshot.Workloads {
		sample.Workloads = append(sample.Workloads, sampled(r, w, shown.Workloads[i], drawn.Outlook))
	}
	return sample, nil
}

// throughputGain counts all of the listed work, and none by its weight.
func throughputGain(p model.Plan) float64 {
	if !p.Wanted() {
		return 0
	}
	return p.UnweightedGain()
}

// measuredOf leaves out what is not of the throughput. Under weights, the bounds keep their distance from the gain.
func measuredOf(r model.Report, shown status.Status) (*status.Share, *status.Recent) {
	if r.Settings.Objective != model.Throughput {
		return nil, nil
	}
	recent := shown.Recent
	if slices.ContainsFunc(r.Snapshot.Workloads, func(w model.Workload) bool { return w.Policy.Weight != 1 }) {
		recent = nil
	}
	e := r.Evidence
	if !r.Applied || !e.Known() {
		return nil, recent
	}
	shift := 0.0
	if e.Unweighted != nil {
		shift = *e.Unweighted - e.Gain
	}
	return &status.Share{Gain: e.Gain + shift, Low: e.Low + shift, High: e.High + shift}, recent
}
