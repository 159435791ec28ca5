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
		Threads: []status.Thread{
			{TID: 412, Name: "mcf", CPUShare: 1, IPC: new(0.61), Domain: new(2), Class: new(1), PredictedGain: new(0.2),
				Curve: &status.Curve{Source: status.Measured, IPC: []float64{0.5, 0.7, 0.8, 0.9, 1, 1}}},
			{TID: 413, Name: "unknown", CPUShare: 0.5, Domain: new(2)},
		},
	}
	const want = `mode: enforcing   now: watching
plan: applied; throughput predicted +5.0%

domain 2 (node 0, CPUs 0-1)
  ways [BBBBBBBBBBBBAAAxxx]
  A 0x2      1 way
  B 0x3c     4 ways, holds 3.0 MiB
      TID NAME             CPU   IPC CURVE            SOURCE    CLASS    GAIN
      412 mcf             100%  0.61 ▁▄▅▇██           measured      B  +20.0%
      413 unknown          50%     - -                -             -       -
`
	if got := Status(s); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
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
		Threads: []status.Thread{{
			TID: 4194303, Name: hostile, Note: &hostile, CPUShare: 1, IPC: new(15.99), Domain: new(0), PredictedGain: new(3.5),
			Curve: &status.Curve{Source: status.Simulated, IPC: slices.Repeat([]float64{1}, 64)},
		}},
	}
	for line := range strings.SplitSeq(Status(s), "\n") {
		if uniseg.StringWidth(line) > 80 || strings.ContainsAny(line, "\x1b\u202e") {
			t.Errorf("%q", line)
		}
	}
}
