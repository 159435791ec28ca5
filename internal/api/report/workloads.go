package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
)

func (in reporter) workload(w model.Workload, curve model.Curve) status.Workload {
	s := status.Workload{
		Name: w.Name, Cgroup: w.Cgroup, Command: w.Command, Program: w.Program, Threads: w.Threads, CPUs: w.Demand, Used: w.CPUs, Forks: w.Forks,
		Steal:     in.steal(w.Spread),
		Container: containerOf(w), Managed: w.Managed() || w.Reserved, Note: unlessZero(in.note(w)), Rule: unlessZero(w.Policy.Rule),
		Owner: ownerName(w.Owner), Reserved: w.Reserved,
		Weight: w.Policy.Weight, MinWays: w.Policy.MinWays, MaxLoss: w.Policy.MaxLoss, Domains: []status.Part{}, Members: []status.Member{},
	}
	s.IPC, s.MPKI = in.rates(w.Rates, w.HasRates)
	s.Lockstep = in.Plan.Outlook[w.ID].Lockstep
	if w.Managed() {
		s.Unpinned = unlessZero(w.WhyUnpinnable(in.Snapshot.Machine))
	}
	if c, known := in.inForce(w); known {
		s.ContentionLoss = &c.Loss
	}
	spread := w.Spread
	if g, granted := in.grant(w); granted {
		outlook := in.Plan.Outlook[w.ID]
		s.Pinned, s.Pin = !g.Pin.Empty(), unlessZero(g.Pin.Union())
		if outlook.Modelled && in.Plan.Wanted() {
			s.PredictedGain, s.Unpinned = new(outlook.Gain()), unlessZero(outlook.Unpinned)
		}
		if s.Pinned {
			spread = g.Spread
			s.WhyPinned, s.Unpinned = new(whyPinned(w)), nil
		}
		if group := in.Groups.Of[w.ID]; group != host.NoClass {
			s.Class = &group
		}
	}
	if own := in.Evidence.Of[w.ID]; in.Applied && own.Known() {
		s.MeasuredGain, s.Low, s.High = &own.Gain, &own.Low, &own.High
		s.WorkDone, s.CPUTimeSaved = share(own.Work), share(own.Saved)
	}
	for domain, cpus := range spread {
		if cpus > model.Trace*w.Demand {
			part := status.Part{ID: int(in.Snapshot.Machine.Domains[domain].ID), CPUs: cpus, Mask: in.mask(w, domain)}
			part.OccupancyBytes, part.BytesPerSecond = in.measured(model.Part{Workload: w.ID, Domain: domain}, s.Class)
			part.EstimatedOccupancyBytes, part.EstimatedBytesPerSecond = in.estimates(w, domain)
			s.Domains = append(s.Domains, part)
		}
	}
	if curve.Known() {
		s.Curve = in.curve(curve)
	}
	if curve.SharingMeasured {
		s.Sharing = &curve.Sharing
	}
	for _, t := range w.Active {
		member := status.Member{TID: t.TID, PID: t.Process.PID, Name: t.Name, CPUShare: t.Share, Domain: in.domainID(t.Domain)}
		member.IPC, _ = in.rates(t.Rates, t.HasRates)
		s.Members = append(s.Members, member)
	}
	return s
}

func whyPinned(w model.Workload) string {
	if w.Policy.Pin != config.PinAuto {
		return fmt.Sprintf("its setting is 'pin: %s'", w.Policy.Pin)
	}
	return "the host is predicted to gain more with this placement than without pins"
}

// measured is by the workload's monitor group, or else by its class where it is alone in that.
func (in reporter) measured(part model.Part, class *int) (occupancy *int64, bytesPerSecond *float64) {
	if _, monitored := in.Monitored[part]; monitored {
		return usage(in.Monitored, part)
	}
	if class != nil && len(in.Usage) > 0 && in.Groups.Alone(in.Grants, part) {
		return usage(in.Usage, model.Slot{Class: *class, Domain: part.Domain})
	}
	return nil, nil
}

// grant is false for a workload that neither a fixed class nor the plan puts, or would put, in a group.
func (in reporter) grant(w model.Workload) (model.Grant, bool) {
	_, grouped := in.Groups.Of[w.ID]
	if !grouped || !w.Managed() && !in.inFixedClass(w) {
		return model.Grant{}, false
	}
	return in.Grants.Of[w.ID], true
}

// mask is what the workload's group has, which is not what it was granted where groups are too few.
func (in reporter) mask(w model.Workload, domain int) *cbm.Mask {
	if _, granted := in.grant(w); !granted || domain == model.NoDomain || in.Snapshot.Machine.NoMasks != "" {
		return nil
	}
	d := in.Snapshot.Machine.Domains[domain]
	if group := in.Groups.Of[w.ID]; group != host.NoClass {
		return new(in.Groups.Classes[group][d.ID].Mask)
	}
	return new(cmp.Or(in.Grants.Default[d.ID], d.Ways))
}

func (in reporter) rates(r host.Rates, known bool) (ipc, mpki *float64) {
	switch {
	case !known:
		return nil, nil
	case !in.CacheEvents:
		return &r.IPC, nil
	}
	return &r.IPC, &r.MPKI
}

func (in reporter) domainID(index int) *int {
	if index == model.NoDomain {
		return nil
	}
	return new(int(in.Snapshot.Machine.Domains[index].ID))
}

func (in reporter) curve(p model.Curve) *status.Curve {
	// The occupancy behind a placement's point is the model's, and so is the speed of a poller.
	measured := p.Measured && p.Origin != model.FromPlacements && p.Progress != model.ByMisses
	c := &status.Curve{
		Source: status.SourceOf(measured, in.Settings.Simulate), Origin: p.Origin, Progress: p.Progress.String(),
		Concave: p.Cliffs == 0, IPC: p.IPC,
	}
	if p.MissesInferred {
		return c
	}
	c.MPKI = p.MPKI
	for _, point := range p.Points {
		c.Points = append(c.Points, status.Point(point))
	}
	return c
}

func (in reporter) note(w model.Workload) string {
	switch {
	case w.Reserved:
		return ""
	case w.Unmanaged != "" && in.inFixedClass(w):
		return fmt.Sprintf("left alone but for the caps of %v: %s", w.Owner, w.Unmanaged)
	case w.Unmanaged != "":
		return "left alone: " + w.Unmanaged
	case in.Curves[w.ID].Origin == status.FromUnchecked:
		return "saved curve, not checked against this host"
	case w.PinObstacle != "" && !slices.ContainsFunc(in.Snapshot.Machine.Domains, func(d host.Domain) bool { return w.Allowed.Covers(d.CPUs) }):
		return "keeps its own CPUs: " + w.Allowed.String()
	}
	return ""
}

func (in reporter) thread(t model.Thread, w model.Workload, of status.Workload) status.Thread {
	s := status.Thread{
		Workload: of.Name, TID: t.TID, PID: t.Process.PID, Name: t.Name, Cgroup: of.Cgroup, CPUShare: t.Share, HomeDomain: in.domainID(t.Home),
		Class: of.Class, PredictedGain: of.PredictedGain, Curve: of.Curve, Note: of.Note, Managed: of.Managed,
		Rule: of.Rule, Weight: of.Weight, MinWays: of.MinWays, Stays: of.Unpinned,
	}
	s.IPC, s.MPKI = in.rates(t.Rates, t.HasRates)
	domain := t.Domain
	g, _ := in.grant(w)
	s.Pin = unlessZero(g.Pin.Of(t.ThreadRef))
	if s.Pin != nil && !s.Pin.Has(t.CPU) {
		domain = in.Snapshot.Machine.DomainOf(*s.Pin)
	}
	s.Domain, s.Mask = in.domainID(domain), in.mask(w, domain)
	return s
}
