package grant

import (
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Monitors reads those that a request asks for, under the grants in force.
func (a *Applier) Monitors(r model.Request) model.Monitors {
	if len(r.Monitors)+len(r.Totals) == 0 || !a.synced {
		return model.Monitors{}
	}
	groups, domains := a.inForce.all, a.inForce.machine.Domains
	found := model.Monitors{Of: map[model.Part]model.Monitor{}, Totals: map[int]uint64{}}
	for _, part := range r.Monitors {
		if class, grouped := groups.Of[part.Workload]; grouped && class != host.NoClass {
			usage := a.host.Usage(class, domains[part.Domain].ID)
			found.Of[part] = model.Monitor{Usage: usage, At: a.host.Now(), Class: class, Alone: groups.Alone(a.inForce.order.Grants, part)}
		}
	}
	for _, domain := range r.Totals {
		for class := host.NoClass; class < len(groups.Classes); class++ {
			found.Totals[domain] += a.host.Usage(class, domains[domain].ID).Traffic
		}
	}
	return found
}
