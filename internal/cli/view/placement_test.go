package view

import (
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

func TestStatusOfAHostWithoutMasks(t *testing.T) {
	domains := []status.Domain{{ID: 0, CPUs: cpuset.Of(0, 1), Usable: new(cbm.Mask(0xf))}, {ID: 1, CPUs: cpuset.Of(2, 3), Usable: new(cbm.Mask(0xf))}}
	both := []status.Part{{ID: 0}, {ID: 1}}
	for name, c := range map[string]struct {
		status status.Status
		want   string
	}{
		"placement": {status.Status{
			Mode: status.Enforcing, NoMasks: new("masks is off"), Plan: status.Plan{State: status.Applied},
			Workloads: []status.Workload{
				{Name: "db", CPUs: 2, IPC: new(0.6), Pinned: true, Domains: both[1:], PredictedGain: new(0.2), Curve: &status.Curve{Source: status.Estimated, IPC: []float64{0.5, 1}}},
				{Name: "web", CPUs: 1, IPC: new(1.5), Domains: both},
			},
		}, `mode: enforcing   now: watching
managed: by placement alone, which pins workloads to L3 caches: masks is off
plan: applied

WORKLOAD             DEMAND  IPC CURVE    SOURCE    ON L3 PIN PREDICTED
db                      2.0 0.60 ▁█       estimated 1     yes    +20.0%
web                     1.0 1.50 -        -         0-1   no          -

domain 0 (node 0, CPUs 0-1)
  unpinned: web

domain 1 (node 0, CPUs 2-3)
  pinned: db
  unpinned: web
`},
		"no counters": {status.Status{
			Mode: status.Observing, Reason: new("no resctrl"), Steal: new(0.12), Classes: new(7), Plan: status.Plan{State: status.NoPlan},
			Workloads: []status.Workload{{Name: "db", CPUs: 2, Used: 1.4, Steal: new(0.12), Domains: both}},
		}, `mode: observing   now: watching   steal: 12%
cannot partition: no resctrl
plan: none

WORKLOAD             DEMAND   GOT STEAL L3s
db                      2.0   1.4   12%   2

domain 0 (node 0, CPUs 0-1)

domain 1 (node 0, CPUs 2-3)
`},
	} {
		c.status.Activity, c.status.Ways, c.status.Domains = status.Watching, new(4), domains
		if got := Status(c.status, false); got != c.want {
			t.Errorf("%s: got:\n%s\nwant:\n%s", name, got, c.want)
		}
	}
}

func TestAPlacementThatIsOnlyProposedIsNotCalledManaged(t *testing.T) {
	for want, s := range map[string]status.Status{
		"not managed: masks is required\nplanned: by placement alone": {Mode: status.Observing, Reason: new("masks is required")},
		"planned: by placement alone":                                 {Mode: status.DryRun},
		"paused: ":                                                    {Mode: status.Observing, Paused: true},
	} {
		s.NoMasks = new("no resctrl")
		if got := means(s); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want it to start with %q", got, want)
		}
	}
}

func TestAListOfDomainsIsCutBetweenIDs(t *testing.T) {
	for want, ids := range map[string][]int{"-": nil, "0-2,5": {5, 0, 1, 2}, "0,2…": {0, 2, 14}, "10…": {10, 12, 14}} {
		if got := idList(ids, 5); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestHistoryShowsWaysOrDomains(t *testing.T) {
	masked := history.Point{CPUs: 2, Ways: new(4), Occupancy: new(int64(3 << 20)), Host: &history.HostPoint{State: status.Applied}}
	masked.Measured, masked.Low, masked.High = new(0.05), new(0.04), new(0.06)
	proposed := history.Point{CPUs: 2, Pinned: true, PlacedOn: []int{1}, Host: &history.HostPoint{State: status.Proposed, Placement: true}}
	for name, c := range map[string]struct {
		samples      []history.Point
		heading, row string
	}{
		"masks":     {[]history.Point{masked}, " DEMAND   WAYS PIN  OCCUPANCY PREDICTED  MEASURED", "    2.0      4 no     3.0 MiB         -  +5.0% ±1.0%"},
		"placement": {[]history.Point{proposed}, " DEMAND    ON L3 PIN PREDICTED  MEASURED", "    2.0      (1) yes         -  -"},
		"both":      {[]history.Point{proposed, masked}, " DEMAND   WAYS    ON L3 PIN PREDICTED  MEASURED", "    2.0      -      (1) yes         -  -"},
	} {
		table := sampleTable(c.samples)
		heading, row := table.Heading()[len(TimeLayout):], table.Row(c.samples[0])[len(TimeLayout):]
		if heading != c.heading || row != c.row {
			t.Errorf("%s: got:\n%s\n%s", name, heading, row)
		}
	}
}
