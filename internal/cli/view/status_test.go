package view

import (
	"slices"
	"strings"
	"testing"

	"github.com/rivo/uniseg"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

func TestStatusShowsWhoHoldsWhichWays(t *testing.T) {
	s := status.Status{
		Mode: status.Enforcing, Activity: status.Watching, Objective: "throughput", Ways: new(6),
		Plan: status.Plan{State: status.Applied, PredictedGain: new(0.05)},
		Domains: []status.Domain{{ID: 2, CPUs: cpuset.Of(0, 1), Usable: new(cbm.Mask(0x3e)), Classes: []status.Class{
			{Class: 0, Mask: 0x2}, {Class: 1, Mask: 0x3c, OccupancyBytes: new(int64(3 << 20))},
		}}},
		Workloads: []status.Workload{
			{Name: "unknown", CPUs: 0.5, Threads: 1, Forks: true, Note: new("left alone: real-time"), Domains: []status.Part{{ID: 2}}},
			{
				Name: "db.service", Cgroup: "/db.service", Threads: 9, CPUs: 2.5, IPC: new(0.61), Class: new(1), Pinned: true,
				Domains:       []status.Part{{ID: 2, Mask: new(cbm.Mask(0x3c))}, {ID: 3, Mask: new(cbm.Mask(0x3))}},
				PredictedGain: new(0.2), MeasuredGain: new(0.18), Curve: &status.Curve{Source: status.Measured, IPC: []float64{0.5, 0.7, 0.8, 0.9, 1, 1}},
				Members: []status.Member{{TID: 412, PID: 410, Name: "mcf", CPUShare: 1, IPC: new(0.6), Domain: new(2)}, {TID: 413, PID: 410, Name: "idle"}},
			},
		},
	}
	const want = `mode: enforcing   now: watching
plan: applied; throughput predicted +5.0%

WORKLOAD             DEMAND  IPC CURVE    SOURCE     WAYS PIN PREDICTED MEASURED
db.service              2.5 0.61 ▁▄▅▇██   measured    2-4 yes    +20.0%   +18.0%
unknown                 0.5    - -        -             - no          -        -
  left alone: real-time

domain 2 (node 0, CPUs 0-1)
  ways [BBBBBBBBBBBBAAAxxx]
  A 0x2      1 way
  B 0x3c     4 ways, occupancy 3.0 MiB: db.service
`
	if got := Status(s, false); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
	const members = `+18.0%
  9 threads in cgroup /db.service
      TID     PID NAME             CPU   IPC DOMAIN
      412     410 mcf             100%  0.60      2
      413     410 idle              0%     -      -
unknown `
	if got := Status(s, true); !strings.Contains(got, members) || !strings.Contains(got, "1 thread and short-lived processes in cgroup /\n") {
		t.Errorf("with threads:\n%s", got)
	}
}

func TestStatusFits80ColumnsAndKeepsNamesText(t *testing.T) {
	hostile := "\x1b[2J世界\n\u202e" + strings.Repeat("x", 200) + " " + strings.Repeat("word ", 40)
	var cpus []int
	for cpu := 0; cpu < 400; cpu += 2 {
		cpus = append(cpus, cpu)
	}
	s := status.Status{
		Mode: status.Observing, Reason: &hostile, Notes: []string{hostile}, Ways: new(64),
		Domains: []status.Domain{{CPUs: cpuset.Of(cpus...), Usable: new(^cbm.Mask(0)), Classes: []status.Class{{Class: 70, Mask: ^cbm.Mask(0)}}}},
		Workloads: []status.Workload{{
			Name: hostile, Cgroup: hostile, Note: &hostile, CPUs: 1024, IPC: new(15.99), Class: new(70), PredictedGain: new(3.5), MeasuredGain: new(3.5),
			Domains: []status.Part{{Mask: new(^cbm.Mask(0))}, {ID: 1, Mask: new(cbm.Mask(0xfff))}},
			Curve:   &status.Curve{Source: status.Simulated, IPC: slices.Repeat([]float64{1}, 64)},
			Members: []status.Member{{TID: 4194303, PID: 4194303, Name: hostile, CPUShare: 1, IPC: new(15.99), Domain: new(0)}},
		}},
	}
	for line := range strings.SplitSeq(Status(s, true), "\n") {
		if uniseg.StringWidth(line) > 80 || strings.ContainsAny(line, "\x1b\u202e") {
			t.Errorf("%q", line)
		}
	}
}
