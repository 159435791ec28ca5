// Package report puts what the loop knows into the forms that go over the control socket.
package report

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// reporter gives the functions of this package the report that they describe.
type reporter struct{ model.Report }

// Status describes a report.
func Status(r model.Report) status.Status {
	in, m := reporter{r}, r.Snapshot.WithoutFixed().Machine
	s := status.Status{
		Mode: Mode(r), Reason: unlessZero(r.Reason), NoMasks: unlessZero(m.NoMasks), Steal: in.steal(r.Snapshot.Busy), Paused: r.Paused, Activity: r.Activity, Objective: r.Settings.Objective,
		Counters: unlessZero(m.Counters), Ways: unlessZero(m.Ways), Classes: unlessZero(m.Classes), BusyShare: r.Settings.BusyShare,
		Notes: append([]string{}, r.Notes...), Stale: r.Stale, Plan: in.plan(), Recent: recent(r.Recent), Totals: status.Totals(r.Totals),
		PausedUntil: unlessZero(r.PausedUntil), PauseSaved: r.PauseSaved,
		Baseline: Baseline(r), Guarantees: in.guarantees(),
		ContentionLoss: in.contentionLoss(), Domains: []status.Domain{}, Workloads: []status.Workload{}, Threads: []status.Thread{},
	}
	for index, d := range m.Domains {
		s.Domains = append(s.Domains, in.domain(index, d))
	}
	heaviest := in.heaviest()
	for _, w := range r.Snapshot.Workloads {
		shown := in.workload(w, r.Curves[w.ID])
		shown.Bandwidth = in.bandwidth(w, heaviest)
		for _, t := range w.Busy {
			s.Threads = append(s.Threads, in.thread(t, w, shown))
		}
		s.Workloads = append(s.Workloads, shown)
	}
	s.Notes = append(s.Notes, in.bandwidthNotes(s.Workloads)...)
	slices.SortFunc(s.Threads, func(a, b status.Thread) int { return cmp.Compare(a.TID, b.TID) })
	in.describeRuntime(&s)
	return s
}

// Mode is that of the report's status.
func Mode(r model.Report) string {
	switch {
	case r.Settings.DryRun:
		return status.DryRun
	case r.Settings.Simulate:
		return status.Simulated
	case r.Reason != "":
		return status.Observing
	}
	return status.Enforcing
}

// PlanState is that of the report's status.
func PlanState(r model.Report) string {
	switch {
	case r.Retry > 0:
		return status.FallenBack
	case !r.Plan.Exists():
		return status.NoPlan
	case !r.Plan.Wanted():
		return status.Unprofitable
	case !r.Applied:
		return status.Proposed
	}
	return status.Applied
}

func (in reporter) plan() status.Plan {
	p := status.Plan{State: PlanState(in.Report), ExceedsMaxLoss: in.Plan.ExceedsMaxLoss(), RetrySeconds: unlessZero(in.Retry.Seconds())}
	p.WithdrawnBecause = unlessZero(in.Withdrawal)
	if in.Plan.Exists() {
		p.PredictedGain = new(in.Plan.Gain)
	}
	if e := in.Evidence; e.Known() {
		p.MeasuredGain, p.Low, p.High, p.Verdict, p.Pairs = new(e.Gain), new(e.Low), new(e.High), new(e.Outcome()), e.Pairs
		p.ProgressWith, p.ProgressWithout, p.UnweightedGain = new(e.With), new(e.Without), e.Unweighted
		p.WorkDone, p.CPUTimeSaved = share(e.Work), share(e.Saved)
	}
	return p
}

func share(i model.Interval) *status.Share {
	if !i.Known() {
		return nil
	}
	return new(status.Share(i))
}

func recent(r model.Recent) *status.Recent {
	if r.Length == 0 {
		return nil
	}
	shown := status.Recent{Gain: r.Gain, Low: r.Low, High: r.High, Seconds: math.Round(r.Length.Seconds())}
	if r.Weighted {
		shown.UnweightedGain, shown.UnweightedLow, shown.UnweightedHigh = &r.Unweighted.Gain, &r.Unweighted.Low, &r.Unweighted.High
	}
	return &shown
}

// domain shows the fixed classes, and the groups that a workload is expected in.
func (in reporter) domain(index int, d host.Domain) status.Domain {
	s := status.Domain{
		ID: int(d.ID), Node: d.Node, CPUs: d.CPUs, Usable: unlessZero(d.Ways), WayBytes: unlessZero(int64(in.Snapshot.Machine.BytesPerWay(index))), Classes: []status.Class{},
	}
	used := make([]bool, len(in.Groups.Classes))
	for id, group := range in.Groups.Of {
		if group != host.NoClass && in.Grants.Of[id].Spread[index] > 0 {
			used[group] = true
		}
	}
	for group, shares := range in.Groups.Classes {
		class := status.Class{Class: group, Mask: shares[d.ID].Mask}
		if group < len(in.Snapshot.Fixed) {
			fixed := in.Snapshot.Fixed[group]
			class.Owner, class.Reserved = ownerName(fixed.Owner), fixed.Domains[index].Reserved != 0
		} else if !used[group] {
			continue
		}
		if limit := shares[d.ID].Throttle; limit > 0 {
			class.Throttle, class.ThrottleUnit = &limit, new(string(in.Snapshot.Machine.Bandwidth.Unit))
		}
		class.OccupancyBytes, class.BytesPerSecond = usage(in.Usage, model.Slot{Class: group, Domain: index})
		s.Classes = append(s.Classes, class)
	}
	return s
}

func usage[K comparable](all map[K]model.Usage, of K) (occupancy *int64, bytesPerSecond *float64) {
	read, ok := all[of]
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
