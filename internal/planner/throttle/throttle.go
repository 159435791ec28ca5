// Package throttle adds memory bandwidth limits to a plan, where measurement shows that they pay.
package throttle

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/bandwidth"
)

const (
	// leastGain is what throttles must measurably add to a domain's objective.
	leastGain = 0.003
	maxPairs  = 10
)

// Scorer says what pairs of windows show in the domain with that index.
type Scorer func(pairs []model.Pair, outlook map[model.WorkloadID]model.Outlook, objective string, domain int) model.Evidence

// Input is what a tuning starts from.
type Input struct {
	Snapshot model.Snapshot
	Plan     model.Plan
	Curves   model.Curves
	Settings config.Config
	Score    Scorer
	Seed     uint64 // of the order within pairs
}

// Possible reports whether the settings, the host and the plan allow a tuning.
func Possible(m host.Machine, p model.Plan, settings config.Config) bool {
	return settings.Bandwidth && settings.ProbeBudget > 0 && model.CapabilitiesOf(m).Throttles && m.Classes > 1 && len(p.Grants.Of) > 1
}

// Tuning measures how each heavy class and its neighbours respond to a throttle, lets AAMR choose, and keeps the
// choice only in the domains where it then measures better. It is a value: each step runs the whole procedure again
// on the windows so far, up to the first that it lacks.
type Tuning struct {
	Request model.Request // for the next window, unless it is done
	Done    bool

	// Once it is done, these are the plan's grants with the throttles that pay, and the share of its speed that
	// each workload loses to its neighbours' traffic.
	Grants model.Grants
	Losses map[model.WorkloadID]float64
	Log    []model.LogLine
	Err    error

	input   Input
	windows []model.Window
}

// Begin returns a tuning that asks for its first window.
func Begin(in Input) Tuning { return Tuning{input: in}.replayed() }

// After takes in the window that was asked for.
func (t Tuning) After(w model.Window) Tuning {
	t.windows = append(slices.Clip(t.windows), w)
	return t.replayed()
}

func (t Tuning) replayed() Tuning {
	p := &probe{Input: t.input, machine: t.input.Snapshot.Machine, windows: t.windows, last: t.input.Plan.Grants, losses: map[model.WorkloadID]float64{}}
	grants, err := p.run()
	t.Request, t.Done = p.request, !p.waiting
	if t.Done {
		t.Grants, t.Losses, t.Log, t.Err = grants, p.losses, p.log, err
	}
	return t
}

// probe is one run of the procedure.
type probe struct {
	Input
	machine host.Machine
	windows []model.Window // that it has yet to use
	last    model.Grants
	losses  map[model.WorkloadID]float64
	log     []model.LogLine

	waiting bool // for the window of the request; every later one is empty at once
	request model.Request
}

func (p *probe) ask(r model.Request) model.Window {
	switch {
	case p.waiting:
	case len(p.windows) == 0:
		p.waiting, p.request = true, r
	default:
		next := p.windows[0]
		p.windows = p.windows[1:]
		return next
	}
	return model.Window{}
}

func (p *probe) debug(message string, fields ...any) {
	p.log = append(p.log, model.LogLine{Level: slog.LevelDebug, Message: message, Fields: fields})
}

// class is the workloads that have one mask in one domain.
type class struct {
	domain  int
	mask    cbm.Mask
	members []model.Workload
}

func (c class) part(w model.Workload) model.Part { return model.Part{Workload: w.ID, Domain: c.domain} }

// give changes grants whose map is the caller's own.
func (c class) give(grants model.Grants, share host.Share) {
	for _, w := range c.members {
		grants.Of[w.ID] = grants.Of[w.ID].WithShare(c.domain, share)
	}
}

// classes lists each domain's, lowest ways first.
func (p *probe) classes(grants model.Grants) map[int][]class {
	domains := map[int][]class{}
	for _, part := range partsOf(grants) {
		w, _ := p.Snapshot.Workload(part.Workload)
		domain, mask := part.Domain, grants.Of[part.Workload].Shares[part.Domain].Mask
		i, known := slices.BinarySearchFunc(domains[domain], mask, func(c class, mask cbm.Mask) int { return cmp.Compare(c.mask, mask) })
		if !known {
			domains[domain] = slices.Insert(domains[domain], i, class{domain: domain, mask: mask})
		}
		domains[domain][i].members = append(domains[domain][i].members, w)
	}
	return domains
}

func (p *probe) run() (model.Grants, error) {
	free := p.Plan.Grants.Clone()
	for id, g := range free.Of {
		for domain, share := range g.Shares {
			g = g.WithShare(domain, host.Share{Mask: share.Mask})
		}
		free.Of[id] = g
	}
	divided := p.isolateHeavy(free)
	base := p.measure(divided)
	base.monitored = p.monitorTraffic(divided)
	domains := p.loadedDomains(divided, base)
	levels := p.responses(divided, domains, base)
	if p.waiting {
		return model.Grants{}, nil
	}
	proposal := free.Clone()
	for _, domain := range slices.Sorted(maps.Keys(domains)) {
		problem := p.problem(domain, domains[domain], base, levels[domain])
		choices, err := bandwidth.Choose(problem)
		if err != nil {
			return model.Grants{}, fmt.Errorf("choose throttles: %w", err)
		}
		p.debug("response to throttles", "classes", problem.Classes, "choices", choices)
		for i, choice := range choices {
			domains[domain][i].give(proposal, host.Share{Mask: choice.Mask, Throttle: choice.Setting})
		}
	}
	return p.confirm(proposal, free), nil
}

func (p *probe) problem(domain int, classes []class, base reading, levels map[cbm.Mask][]bandwidth.Level) bandwidth.Problem {
	d := p.machine.Domains[domain]
	problem := bandwidth.Problem{Shareable: d.Shareable, MinBits: p.machine.MinBits, KeepWays: p.Plan.HasMinWays}
	for _, one := range classes {
		alone := planner.Problem{Machine: planner.Machine{Ways: p.machine.Ways, Domains: []planner.Domain{{Ways: d.Ways}}}}
		for _, w := range one.members {
			thread := planner.Thread{Weight: w.Policy.Weight, Demand: p.Plan.Grants.Of[w.ID].Spread[domain]}
			thread.IPC, thread.MPKI = p.Curves[w.ID].For(thread.Demand, p.machine.WaySize(domain))
			alone.Threads = append(alone.Threads, thread)
			alone.Machine.Domains[0].Cores += thread.Demand
		}
		predicted := []float64{0}
		for ways := 1; ways <= d.Ways.Count(); ways++ {
			assignments := slices.Repeat([]planner.Assignment{{Mask: cbm.Run(d.Ways.Low(), ways)}}, len(one.members))
			predicted = append(predicted, planner.Predict(alone, assignments).Throughput)
		}
		problem.Classes = append(problem.Classes, bandwidth.Class{
			Mask: one.mask, Predicted: predicted, Progress: base.progressOf(one), Traffic: base.trafficOf(one), Levels: levels[one.mask],
		})
	}
	return problem
}
