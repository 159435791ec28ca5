// Package report puts what the loop's stages know into a status.
package report

import (
	"cmp"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/profiler"
	"github.com/cachepartd/cachepartd/internal/verify"
)

// Input is the stages' values at one moment.
type Input struct {
	observe.Snapshot
	Settings config.Config
	Profiler *profiler.Profiler
	Plan     *plan.Plan // may be nil
	Applied  bool
	Groups   grant.Groups // the plan's, if it is wanted
	Usage    map[grant.Slot]grant.Reading
	Verdict  *verify.Verdict // on that plan, or on the withdrawn one while Retry lasts; may be nil
	Retry    time.Duration
}

// Status leaves out what only the loop knows: its mode, activity, notes and totals.
func (in Input) Status() status.Status {
	m := in.Machine
	s := status.Status{
		Objective: in.Settings.Objective, Counters: unlessZero(m.Counters), Ways: unlessZero(m.Ways), Classes: unlessZero(m.Classes),
		BusyShare: in.Settings.BusyShare, Plan: in.plan(), ContentionLoss: in.contentionLoss(), Domains: []status.Domain{}, Workloads: []status.Workload{}, Threads: []status.Thread{},
	}
	for index := range m.Domains {
		s.Domains = append(s.Domains, in.domain(index))
	}
	curves := in.Profiler.Curves()
	for _, w := range in.Listed {
		if !w.Listed {
			continue
		}
		shown := in.workload(w, curves[w])
		for _, t := range w.Busy {
			s.Threads = append(s.Threads, in.thread(t, w, shown))
		}
		s.Workloads = append(s.Workloads, shown)
	}
	slices.SortFunc(s.Threads, func(a, b status.Thread) int { return cmp.Compare(a.TID, b.TID) })
	return s
}

func (in Input) plan() status.Plan {
	var p status.Plan
	switch {
	case in.Retry > 0:
		p = status.Plan{State: status.FallenBack, PredictedGain: new(in.Verdict.Plan.Gain), RetrySeconds: new(in.Retry.Seconds())}
	case in.Plan == nil:
		return status.Plan{State: status.NoPlan}
	case !in.Plan.Wanted():
		return status.Plan{State: status.Unprofitable, PredictedGain: new(in.Plan.Gain)}
	case !in.Applied:
		return status.Plan{State: status.Proposed, PredictedGain: new(in.Plan.Gain)}
	default:
		p = status.Plan{State: status.Applied, PredictedGain: new(in.Plan.Gain)}
	}
	if v := in.Verdict; v != nil {
		p.MeasuredGain, p.Low, p.High, p.Verdict, p.Pairs = new(v.Gain), new(v.Low), new(v.High), new(v.Outcome), v.Pairs
		p.ProgressWith, p.ProgressWithout, p.UnweightedGain = new(v.With), new(v.Without), v.Unweighted
	}
	return p
}

// domain shows the groups that a workload is expected in.
func (in Input) domain(index int) status.Domain {
	d := in.Machine.Domains[index]
	s := status.Domain{
		ID: d.ID, Node: d.Node, CPUs: d.CPUs, Usable: unlessZero(d.Ways), WayBytes: unlessZero(int64(in.Machine.BytesPerWay(index))), Classes: []status.Class{},
	}
	used := make([]bool, len(in.Groups.Classes))
	for w, group := range in.Groups.Of {
		if group != host.NoClass && in.Plan.Grants.Of[w].Spread[index] > 0 {
			used[group] = true
		}
	}
	for group, shares := range in.Groups.Classes {
		if !used[group] {
			continue
		}
		class := status.Class{Class: group, Mask: shares[d.ID].Mask}
		if limit := shares[d.ID].Throttle; limit > 0 {
			class.Throttle, class.ThrottleUnit = &limit, new(string(in.Machine.Bandwidth.Unit))
		}
		class.OccupancyBytes, class.BytesPerSecond = in.usage(group, index)
		s.Classes = append(s.Classes, class)
	}
	return s
}

func (in Input) usage(group, domain int) (occupancy *int64, bytesPerSecond *float64) {
	read, ok := in.Usage[grant.Slot{Class: group, Domain: domain}]
	if ok && read.Occupancy >= 0 {
		occupancy = &read.Occupancy
	}
	if ok && read.BytesPerSecond >= 0 {
		bytesPerSecond = &read.BytesPerSecond
	}
	return occupancy, bytesPerSecond
}

func unlessZero[T comparable](value T) *T {
	if value == *new(T) {
		return nil
	}
	return &value
}
