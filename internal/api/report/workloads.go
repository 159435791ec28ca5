package report

import (
	"cmp"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

func (in Input) workload(w *observe.Workload, profile *profiler.Profile) status.Workload {
	s := status.Workload{
		Name: w.Name, Cgroup: w.Cgroup, Command: w.Command, Program: w.Program, Threads: w.ThreadCount(), CPUs: w.Demand, Used: w.CPUs, Forks: w.Forks,
		Container: containerOf(w), Managed: w.Managed(), Note: unlessZero(in.note(w)), Rule: unlessZero(w.Policy.Rule),
		Weight: w.Policy.Weight, MinWays: w.Policy.MinWays, MaxLoss: w.Policy.MaxLoss, Domains: []status.Part{}, Members: []status.Member{},
	}
	s.IPC, s.MPKI = in.rates(w.Rates, w.HasRates)
	if w.Managed() {
		s.Unpinned = unlessZero(w.WhyUnpinnable(in.Machine))
	}
	if c, known := in.inForce(w); known {
		s.ContentionLoss = &c.Loss
	}
	spread := w.Spread
	if g, granted := in.grant(w); granted {
		outlook := in.Plan.Outlook[w]
		s.PredictedGain, s.Pinned, s.Pin = new(outlook.With/outlook.Without-1), !g.Pin.Empty(), unlessZero(g.Pin.Union())
		if s.Unpinned = unlessZero(outlook.Unpinned); s.Pinned {
			spread, s.Unpinned = g.Spread, nil
		}
		if group := in.Groups.Of[w]; group != host.NoClass {
			s.Class = &group
		}
		if in.Verdict != nil {
			if own, ok := in.Verdict.Of[w]; ok && own.Known() {
				s.MeasuredGain, s.Low, s.High = &own.Gain, &own.Low, &own.High
			}
		}
	}
	for domain, cpus := range spread {
		if cpus > observe.Trace*w.Demand {
			part := status.Part{ID: in.Machine.Domains[domain].ID, CPUs: cpus, Mask: in.mask(w, domain)}
			if s.Class != nil && len(in.Usage) > 0 && in.Groups.Alone(in.Plan.Grants, w, domain) {
				part.OccupancyBytes, part.BytesPerSecond = in.usage(*s.Class, domain)
			}
			part.EstimatedOccupancyBytes, part.EstimatedBytesPerSecond = in.estimates(w, profile, domain)
			s.Domains = append(s.Domains, part)
		}
	}
	if profile != nil {
		if s.Curve = in.curve(w, profile); profile.SharingMeasured {
			s.Sharing = &profile.Sharing
		}
	}
	for _, t := range w.Active {
		member := status.Member{TID: t.TID, PID: t.Process.PID, Name: t.Name, CPUShare: t.Share, Domain: in.domainID(t.Domain)}
		member.IPC, _ = in.rates(t.Rates, t.HasRates)
		s.Members = append(s.Members, member)
	}
	return s
}

// grant is false for a workload that the plan does not, or would not, put in a group.
func (in Input) grant(w *observe.Workload) (grant.Grant, bool) {
	if _, grouped := in.Groups.Of[w]; !grouped || !w.Managed() {
		return grant.Grant{}, false
	}
	return in.Plan.Grants.Get(w)
}

// mask is what the workload's group has, which is not what it was granted where groups are too few.
func (in Input) mask(w *observe.Workload, domain int) *cbm.Mask {
	if _, granted := in.grant(w); !granted || domain == observe.NoDomain {
		return nil
	}
	d := in.Machine.Domains[domain]
	if group := in.Groups.Of[w]; group != host.NoClass {
		return new(in.Groups.Classes[group][d.ID].Mask)
	}
	return new(cmp.Or(in.Plan.Grants.Default[d.ID], d.Ways))
}

func (in Input) rates(r host.Rates, known bool) (ipc, mpki *float64) {
	if known {
		if ipc = &r.IPC; in.Profiler.HasEvents(in.Machine) {
			mpki = &r.MPKI
		}
	}
	return ipc, mpki
}

func (in Input) domainID(index int) *int {
	if index == observe.NoDomain {
		return nil
	}
	return &in.Machine.Domains[index].ID
}

func (in Input) curve(w *observe.Workload, p *profiler.Profile) *status.Curve {
	c := &status.Curve{
		Source: status.SourceOf(p.Measured, in.Settings.Simulate), Origin: in.Profiler.Origin(w), Concave: p.Cliffs == 0, IPC: p.IPC, MPKI: p.MPKI,
	}
	for _, point := range p.Points {
		c.Points = append(c.Points, status.Point(point))
	}
	return c
}

func (in Input) note(w *observe.Workload) string {
	switch {
	case w.Unmanaged != "":
		return "left alone: " + w.Unmanaged
	case in.Profiler.Origin(w) == status.FromUnchecked:
		return "saved curve, not checked against this host"
	case w.PinObstacle != "" && !slices.ContainsFunc(in.Machine.Domains, func(d host.Domain) bool { return w.Allowed.Covers(d.CPUs) }):
		return "keeps its own CPUs: " + w.Allowed.String()
	}
	return ""
}

func (in Input) thread(t *observe.Thread, w *observe.Workload, of status.Workload) status.Thread {
	s := status.Thread{
		Workload: of.Name, TID: t.TID, PID: t.Process.PID, Name: t.Name, Cgroup: of.Cgroup, CPUShare: t.Share, HomeDomain: in.domainID(t.Home),
		Class: of.Class, PredictedGain: of.PredictedGain, Curve: of.Curve, Note: of.Note, Managed: of.Managed,
		Rule: of.Rule, Weight: of.Weight, MinWays: of.MinWays, Stays: of.Unpinned,
	}
	s.IPC, s.MPKI = in.rates(t.Rates, t.HasRates)
	domain := t.Domain
	if g, _ := in.grant(w); !g.Pin.Of(t).Empty() {
		if s.Pin = new(g.Pin.Of(t)); !s.Pin.Has(t.CPU) {
			domain = slices.IndexFunc(in.Machine.Domains, func(d host.Domain) bool { return !d.CPUs.And(*s.Pin).Empty() })
		}
	}
	s.Domain, s.Mask = in.domainID(domain), in.mask(w, domain)
	return s
}
