package report

import (
	"cmp"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// Decision describes the planner's problem with the names that an operator knows. It is nil if there is none.
func Decision(d plan.Decision, r model.Report) *planfile.File {
	if len(d.Parts) == 0 {
		return nil
	}
	file, m := planfile.Describe(d.Problem, d.Options), r.Snapshot.Machine
	file.Baseline = d.Baseline
	for i, domain := range m.Domains {
		file.Machine.PerDomain[i].ID, file.Machine.PerDomain[i].WayBytes = new(int(domain.ID)), int64(m.BytesPerWay(i))
	}
	for i, part := range d.Parts {
		w, _ := r.Snapshot.Workload(part.Workload)
		thread := &file.Threads[i]
		thread.Name, thread.Source = cmp.Or(w.Name, thread.Name), status.SourceOf(r.Curves[part.Workload].Measured, r.Settings.Simulate)
		if len(w.Busy) == 1 {
			thread.TID = w.Busy[0].TID
		}
		if w.Container != nil {
			thread.Pod, thread.Stays = w.Container.PodName(), w.Container.Bound
		}
	}
	return &file
}
