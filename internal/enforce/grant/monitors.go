package grant

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Monitors reads those that a request asks for, under the grants in force.
func (a *Applier) Monitors(r model.Request) model.Monitors {
	if len(r.Monitors)+len(r.Totals) == 0 || !a.synced {
		return model.Monitors{}
	}
	groups, domains := a.inForce.groups, a.inForce.machine.Domains
	found := model.Monitors{Of: map[model.Part]model.Monitor{}, Totals: map[int]uint64{}}
	for _, part := range r.Monitors {
		if class, grouped := groups.Of[part.Workload]; grouped && class != host.NoClass {
			usage := a.host.Usage(class, domains[part.Domain].ID)
			found.Of[part] = model.Monitor{Usage: usage, At: a.host.Now(), Class: class, Alone: groups.Alone(a.inForce.grants, part)}
		}
	}
	for _, domain := range r.Totals {
		for class := host.NoClass; class < len(groups.Classes); class++ {
			found.Totals[domain] += a.host.Usage(class, domains[domain].ID).Traffic
		}
	}
	return found
}

// slotReading is a slot's usage, with what the next rate is worked out from.
type slotReading struct {
	model.Usage
	traffic uint64
	at      time.Time
}

// Usage is the latest for the slots that the plan's workloads run in. It reads them again every few seconds
// while the plan is undisturbed. Each reading waits for a CPU of its domain, so many are read less often.
func (a *Applier) Usage() map[model.Slot]model.Usage {
	const soonest, every, perSlot = time.Second, 4 * time.Second, 200 * time.Millisecond
	now, wait := a.host.Now(), max(every, time.Duration(len(a.usage))*perSlot)
	if a.usage == nil {
		wait = soonest
	}
	undisturbed := a.synced && !a.inForce.temporary && !a.inForce.grants.Empty()
	if undisturbed && now.Sub(a.readAt) >= wait {
		a.usage, a.readAt = a.readSlots(now, 2*wait), now
	}
	usage := make(map[model.Slot]model.Usage, len(a.usage))
	for slot, reading := range a.usage {
		usage[slot] = reading.Usage
	}
	return usage
}

// readSlots gives a rate only where the last reading is younger than maxAge.
func (a *Applier) readSlots(now time.Time, maxAge time.Duration) map[model.Slot]slotReading {
	readings := map[model.Slot]slotReading{}
	for id, class := range a.inForce.groups.Of {
		for domain, cpus := range a.inForce.grants.Of[id].Spread {
			slot := model.Slot{Class: class, Domain: domain}
			if _, read := readings[slot]; read || cpus == 0 || class == host.NoClass {
				continue
			}
			usage := a.host.Usage(class, a.inForce.machine.Domains[domain].ID)
			r := slotReading{model.Usage{Occupancy: usage.Occupancy, BytesPerSecond: -1}, usage.Traffic, now}
			if last := a.usage[slot]; last.traffic > 0 && r.traffic >= last.traffic && now.Sub(last.at) < maxAge {
				r.BytesPerSecond = float64(r.traffic-last.traffic) / now.Sub(last.at).Seconds()
			}
			readings[slot] = r
		}
	}
	return readings
}
