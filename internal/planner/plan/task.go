package plan

import (
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// lossMargin is the part of max_loss that a plan may use. The rest is for the error of the model.
const lossMargin = 0.8

// spreads is each workload's CPUs by domain.
type spreads map[*observe.Workload][]float64

// task is one round of planning.
type task struct {
	*Planner
	observe.Snapshot
	curves    profiler.Curves
	workloads []*observe.Workload
	others    []float64
	alone     map[*observe.Workload]forecast // the host left alone
}

// part is the CPUs of one workload in one domain.
type part struct {
	*observe.Workload
	domain int
	cpus   float64
	top    float64 // its speed with all of that domain's ways, where 1 is the top of the workload's curve
}

func (p *Planner) newTask(s observe.Snapshot, curves profiler.Curves) *task {
	t := &task{Planner: p, Snapshot: s, curves: curves, workloads: observe.Sorted(p.inputs.workloads), others: p.inputs.others}
	homes := spreads{}
	for _, w := range t.workloads {
		if homes[w] = w.Home; observe.Sum(w.Home) == 0 {
			homes[w] = w.Spread
		}
	}
	t.alone = t.evaluate(homes, nil)
	return t
}

// unpinnedSpreads is where the workloads would run without pins. One whose pin did harm is left where it is.
func (t *task) unpinnedSpreads() spreads {
	all := spreads{}
	for _, w := range t.workloads {
		all[w] = w.Spread
		if t.current.Wanted() && !t.current.Grants.Of[w].Pin.Empty() && t.whyUnpinnable(t.Snapshot, w) == "" && observe.Sum(w.Home) > 0 {
			all[w] = w.Home
		}
	}
	return all
}

// solve returns the plan with only the pins that the settings ask for, unless more pins win enough.
func (t *task) solve() (*Plan, error) {
	asked := func(w *observe.Workload) bool { return w.Policy.Pin != config.PinAuto }
	best, err := t.candidate(asked)
	if err == nil && (!best.Wanted() || best.won < 0) && slices.ContainsFunc(t.workloads, asked) {
		var still *Plan // the placement was made for a simpler model than the one that judges it
		if still, err = t.divide(t.stay(asked)); err == nil && still.won > best.won {
			best = still
		}
	}
	if err != nil || len(t.Machine.Domains) == 1 || !slices.ContainsFunc(t.workloads, func(w *observe.Workload) bool { return !asked(w) }) {
		return best, err
	}
	why := "the host has no CPU to spare, so a pin could make threads wait"
	if t.spareCPUs() >= 0 {
		placed, err := t.candidate(func(*observe.Workload) bool { return true })
		if err != nil {
			return nil, err
		}
		gains := placed.won-best.won > t.threshold(pinShare) && placed.Wanted() || placed.Wanted() && !best.Wanted()
		if placed.Crossed || placed.Promised && !best.Promised || gains && placed.Promised == best.Promised {
			return placed, nil
		}
		why = "masks alone win as much"
	}
	for w, outlook := range best.Outlook {
		if outlook.Unpinned == "" && best.Grants.Of[w].Pin.Empty() {
			outlook.Unpinned = why
		}
	}
	return best, nil
}

// spareCPUs is negative where the host's work wants more CPUs than there are.
func (t *task) spareCPUs() float64 {
	room := planner.Slack - observe.Sum(t.others)
	for _, d := range t.Machine.Domains {
		room += float64(len(d.CPUs.List()))
	}
	for _, w := range t.workloads {
		room -= w.Demand
	}
	return room
}

// outgrown reports whether the plan has pins that nobody asked for, on a host that has since filled up.
func (t *task) outgrown(p *Plan) bool {
	const hysteresis = 0.5 // CPUs
	return t.spareCPUs() < -hysteresis &&
		slices.ContainsFunc(observe.Sorted(p.Grants.Pinned()), func(w *observe.Workload) bool { return w.Policy.Pin == config.PinAuto })
}

func (t *task) candidate(mayMove func(*observe.Workload) bool) (*Plan, error) {
	placement, err := t.place(mayMove)
	if err != nil {
		return nil, err
	}
	return t.divide(placement)
}

// parts lists those that are large enough to count.
func (t *task) parts(all spreads) (parts []part) {
	for _, w := range t.workloads {
		for domain, cpus := range all[w] {
			if cpus > observe.Trace*observe.Sum(all[w]) {
				parts = append(parts, part{Workload: w, domain: domain, cpus: cpus})
			}
		}
	}
	return parts
}

// thread describes a part to the planner, for ways of the given size. The planner's speeds are relative to
// the top of that curve, so the part notes how high that is.
func (t *task) thread(p *part, waySize float64) planner.Thread {
	profile := t.curves[p.Workload]
	ipc, mpki := profile.For(p.cpus, waySize)
	p.top = ipc[len(ipc)-1] / profile.IPC[len(ipc)-1]
	return planner.Thread{
		Name: p.Name, IPC: ipc, MPKI: mpki, Weight: p.Policy.Weight * p.top, Demand: p.cpus,
		MinWays: min(max(p.Policy.MinWays, t.record(p.Workload).spared), len(ipc)), Now: planner.Seat{Domain: p.domain},
	}
}

// leastSpeed turns max_loss into the planner's terms. A workload that is spread as it is without the plan
// is held to it in each domain, and any other to its average.
func (t *task) leastSpeed(p part, moved bool) float64 {
	without, known := t.alone[p.Workload].byDomain[p.domain]
	if moved || !known {
		without = t.alone[p.Workload].cacheSpeed
	}
	return min(without*(1-lossMargin*p.Policy.MaxLoss)/p.top, 1)
}

// problem has one fixed thread for each part. Each domain offers the CPUs that the other workloads leave.
func (t *task) problem(parts []part) planner.Problem {
	p := planner.Problem{Machine: t.machine(func(d host.Domain) int { return len(d.CPUs.List()) })}
	for i := range parts {
		thread := t.thread(&parts[i], t.Machine.WaySize(parts[i].domain))
		thread.Fixed = true
		p.Threads = append(p.Threads, thread)
	}
	return p
}

func (t *task) machine(cpus func(host.Domain) int) planner.Machine {
	// With one group, the default group serves as the second class.
	m := planner.Machine{Ways: t.Machine.Ways, Classes: max(t.Machine.Classes, 2), MinBits: t.Machine.MinBits}
	for i, d := range t.Machine.Domains {
		m.Domains = append(m.Domains, planner.Domain{Node: d.Node, Cores: max(float64(cpus(d))-t.others[i], 0), Ways: d.Ways, Shareable: d.Shareable})
	}
	return m
}
