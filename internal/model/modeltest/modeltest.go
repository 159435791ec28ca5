// Package modeltest makes the values that the stages' tests start from.
package modeltest

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

// The shape of every Machine.
const (
	Ways     = 11
	Cores    = 8
	WayBytes = 2 << 20
)

// At is that many seconds into a test.
func At(seconds float64) time.Time {
	return time.Unix(1e6, 0).Add(time.Duration(seconds * float64(time.Second)))
}

// Machine has that many domains on one node, and every capability but throttles.
func Machine(domains int) host.Machine {
	m, _ := sim.New(sim.Shape{Domains: domains, Cores: Cores, Ways: Ways, Classes: 7}).Machine() // It cannot fail.
	return m
}

// WithoutMasks is a Machine that is planned by placement alone.
func WithoutMasks(domains int) host.Machine {
	m := Machine(domains)
	m.NoMasks, m.Classes, m.MonitorGroups, m.Occupancy, m.Traffic = "masks is off", 0, 0, false, false
	return m
}

// Team is like Workload, with one thread in each of those domains.
func Team(m host.Machine, id model.WorkloadID, p sim.Program, domains ...int) model.Workload {
	w := Workload(m, id, p, domains[0])
	for i, domain := range domains[1:] {
		one := Workload(m, id, p, domain)
		one.Busy[0].TID += i + 1
		w.Busy = append(w.Busy, one.Busy[0])
		w.Spread[domain]++
		w.Fetch[domain] += one.Fetch[domain]
	}
	w.Active, w.Threads, w.CPUs, w.Demand = w.Busy, len(domains), float64(len(domains)), float64(len(domains))
	return w
}

// Workload is an old one with the default settings, whose one steady thread runs the program in that domain and
// holds no cache.
func Workload(m host.Machine, id model.WorkloadID, p sim.Program, domain int) model.Workload {
	process := host.ThreadID{PID: 100 * int(id), TID: 100 * int(id)}
	thread := model.Thread{
		ThreadRef: model.ThreadRef{Process: process, TID: process.TID}, CPU: m.Domains[domain].CPUs.List()[int(id)%Cores],
		Domain: domain, Home: domain, Allowed: cpuset.All(), Share: 1, Demand: 1,
	}
	w := model.Workload{
		ID: id, Name: p.Name, Command: p.Name, Policy: config.Default().PolicyFor(host.Thread{}), Ticks: 10,
		CPUs: 1, Demand: 1, Steady: true, Allowed: cpuset.All(), Busy: []model.Thread{thread}, Active: []model.Thread{thread},
		Members: model.Members{Processes: []host.ThreadID{process}, Threads: 1},
		Spread:  make([]float64, len(m.Domains)), Fetch: make([]float64, len(m.Domains)),
	}
	counts := Counts(p, 0, time.Second)
	w.Rates, w.HasRates = counts.Rates()
	w.Spread[domain], w.Fetch[domain] = 1, counts.Fetched()
	w.Home = w.Spread
	return w
}

// Counts is what one thread of the program does in that time, while it holds that many ways.
func Counts(p sim.Program, ways int, length time.Duration) host.Counts {
	const hertz = 2e9
	cycles := hertz * length.Seconds()
	instructions := cycles * p.IPC[ways]
	return host.Counts{
		Time: length, CoreTime: length, CacheTime: length, Cycles: uint64(cycles), Instructions: uint64(instructions),
		References: uint64(instructions * p.APKI / 1000), Misses: uint64(instructions * p.MPKI[ways] / 1000),
	}
}

// Activity is those counts, in the first domain.
func Activity(p sim.Program, ways int, length time.Duration) model.Activity {
	counts := Counts(p, ways, length)
	return model.Activity{Counts: counts, ByDomain: []host.Counts{counts}}
}

// Curve is the program's true one, as a sweep would find it.
func Curve(p sim.Program) model.Curve {
	c := model.Curve{IPC: p.IPC[1:], MPKI: p.MPKI[1:], Measured: true, Origin: model.FromSweep, Traits: model.Traits{CPUs: 1}}
	for way := 1; way < len(p.IPC); way++ {
		c.Points = append(c.Points, model.Point{Ways: float64(way), IPC: p.IPC[way], APKI: p.APKI, MPKI: p.MPKI[way], Error: 0.002})
	}
	return c
}

// Grants gives each of those workloads of the snapshot that mask in every domain.
func Grants(s model.Snapshot, masks map[model.WorkloadID]cbm.Mask) model.Grants {
	grants := model.Grants{Of: map[model.WorkloadID]model.Grant{}}
	for id, mask := range masks {
		w, _ := s.Workload(id)
		grants.Of[id] = model.Grant{Shares: slices.Repeat([]host.Share{{Mask: mask}}, len(s.Machine.Domains)), Spread: w.Spread}
	}
	return grants
}
