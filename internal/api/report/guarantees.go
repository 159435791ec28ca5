package report

import (
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Baseline is what the report's gains are measured against.
func Baseline(r model.Report) string {
	if len(r.Snapshot.Fixed) > 0 {
		return status.FixedAlone
	}
	return status.LeftAlone
}

func (in reporter) guarantees() []status.Guarantee {
	all := []status.Guarantee{}
	for _, g := range in.Guarantees {
		all = append(all, status.Guarantee{
			Owner: g.Owner.String(), Rule: unlessZero(g.Owner.Rule), Key: g.Key, Value: g.Value,
			Workload: unlessZero(g.Workload), Kept: g.Breach == "", Reason: unlessZero(g.Breach),
		})
	}
	return all
}

func ownerName(owner model.Owner) *string {
	if owner == (model.Owner{}) {
		return nil
	}
	return new(owner.String())
}

func (in reporter) inFixedClass(w model.Workload) bool {
	_, has := in.Snapshot.FixedClassOf(w.Owner)
	return has && !w.Foreign
}
