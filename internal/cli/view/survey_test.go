package view

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rivo/uniseg"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

func contended() status.Survey {
	return status.Survey{
		Host: "web-1", Seconds: 60, L3s: 2, Means: new(status.ByPlacement), Basis: status.Estimated, Demand: 7,
		Gain: new(0.09), Low: new(0.02), High: new(0.24), CPUs: new(0.5), CPUsLow: new(0.1), CPUsHigh: new(1.3),
		Victims: []string{"db.service", "solver"}, Aggressors: []string{"backup.service"},
		Workloads: []status.SurveyWorkload{
			{Name: "solver", CPUs: 4, Used: 3.9, L3s: 2, IPC: new(1.6), CacheLoss: new(0.03), SpreadLoss: new(0.12)},
			{
				Name: "db.service", CPUs: 2, Used: 2, L3s: 1, IPC: new(0.8), CacheLoss: new(0.21), SpreadLoss: new(0.0), LosesTo: []string{"backup.service"},
				Bandwidth: &status.Bandwidth{Loss: new(0.05), Causes: []status.Cause{{Workload: "backup.service", BytesPerSecond: 5.7e9}}},
			},
			{Name: "backup.service", CPUs: 1, Used: 1, L3s: 1, IPC: new(1.9), BytesPerSecond: new(5.7e9), CacheLoss: new(0.001)},
		},
		Notes: []string{"a note"}, Next: "Set masks to optional.",
	}
}

func TestSurveyScreens(t *testing.T) {
	uncounted := status.Survey{
		Host: "vm-1", Seconds: 5, L3s: 1, Daemon: new(status.DryRun), Basis: status.NoBasis, Demand: 2.5, Steal: new(0.08), Next: "Survey the hypervisor.",
		Workloads: []status.SurveyWorkload{{Name: "a-name-of-more-than-twenty-columns", CPUs: 2.5, Used: 1.8, Steal: new(0.08), L3s: 1}},
	}
	for name, c := range map[string]struct {
		survey status.Survey
		want   string
	}{
		"with counters": {contended(), `About 0.5 CPUs (0.1 to 1.3) could be won on web-1 by placement, which pins
workloads to L3 caches. The gain of +9.0% (+2.0% to +24.0%) is estimated, not
measured.

cache:     db.service loses about 21% of its speed to backup.service
           solver loses about 3% of its speed to its neighbours
spread:    solver loses about 12% of its speed by being spread over L3s, each of
           which holds a copy of its data
bandwidth: db.service loses 5% of its speed to memory bandwidth, not to cache;
           most traffic comes from backup.service (5.7 GB/s)

WORKLOAD             DEMAND   GOT L3s   IPC  GB/s  CACHE LOSS  SPREAD LOSS
solver                  4.0   3.9   2  1.60     -          3%          12%
db.service              2.0   2.0   1  0.80     -         21%           0%
backup.service          1.0   1.0   1  1.90   5.7          0%            -

seen: 2 L3 caches for 60 s; the demand, which is the CPUs that workloads got or
      waited for, was 7.0
note: a note

next: Set masks to optional.
`},
		"without counters": {uncounted, `The survey cannot tell what could be won on vm-1, so it claims no gain.

WORKLOAD                           DEMAND   GOT STEAL L3s
a-name-of-more-than-twenty-columns    2.5   1.8    8%   1

seen: 1 L3 cache for 5 s, through the daemon (dry-run); the demand, which is the
      CPUs that workloads got or waited for, was 2.5; the hypervisor withheld 8%
      of the wanted CPU time (steal)

next: Survey the hypervisor.
`},
	} {
		if got := Survey(c.survey); got != c.want {
			t.Errorf("%s: got:\n%s\nwant:\n%s", name, got, c.want)
		}
	}
}

func TestASurveyClaimsNoMoreThanItFound(t *testing.T) {
	for want, change := range map[string]func(*status.Survey){
		"web-1 by cache masks.":      func(s *status.Survey) { s.Means = new(status.ByMasks) },
		"could be won on web-1. The": func(s *status.Survey) { s.Means = nil },
		"+24.0%) is measured.":       func(s *status.Survey) { s.Basis = status.Measured },
		"claims no gain":             func(s *status.Survey) { s.Basis = status.NoBasis },
		"About 0.5 CPUs could":       func(s *status.Survey) { s.CPUsLow = nil },
		"Probably nothing":           func(s *status.Survey) { s.CPUs = new(0.01) },
		": 0.0 CPUs (0.0 to 1.3)":    func(s *status.Survey) { s.CPUs, s.CPUsLow = new(-0.01), new(-0.02) },
		"Nothing worth having":       func(s *status.Survey) { s.CPUs, s.CPUsHigh = new(-0.3), new(-0.1) },
	} {
		s := contended()
		change(&s)
		if got := surveyAnswer(s); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}

func TestACrowdedSurveyIsCappedAndFits80Columns(t *testing.T) {
	hostile := "\x1b[2J世界\n\u202e" + strings.Repeat("x", 200)
	w := status.SurveyWorkload{
		Name: hostile, CPUs: 1024, Used: 1024, Steal: new(1.0), L3s: 128, IPC: new(15.99), BytesPerSecond: new(1.2e12),
		CacheLoss: new(1.0), SpreadLoss: new(1.0), LosesTo: []string{hostile}, Bandwidth: &status.Bandwidth{},
	}
	s := contended()
	s.Host, s.Daemon, s.Next, s.Notes, s.Workloads = hostile, &hostile, hostile, []string{hostile}, slices.Repeat([]status.SurveyWorkload{w}, 100)
	s.Victims = []string{hostile}
	got := Survey(s)
	for line := range strings.SplitSeq(got, "\n") {
		if uniseg.StringWidth(line) > 80 || strings.ContainsAny(line, "\x1b\u202e") {
			t.Errorf("%q", line)
		}
	}
	if !strings.Contains(got, "and 88 more that") || strings.Count(got, "and 97 more workloads") != 3 {
		t.Errorf("the rest is not counted:\n%s", got)
	}
}

func TestSurveyProgress(t *testing.T) {
	for elapsed, want := range map[time.Duration]string{
		12 * time.Second: "watching 3 busy workloads: 12 s of 60 s",
		61 * time.Second: "watching 3 busy workloads: 60 s of 60 s",
	} {
		if got := SurveyProgress(elapsed, time.Minute, 3); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
