package metrics

import (
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// scrape lints the metrics, and returns the samples that start with one of the prefixes.
func scrape(t *testing.T, s status.Status, prefixes ...string) string {
	t.Helper()
	response := httptest.NewRecorder()
	Handler(func() status.Status { return s }).ServeHTTP(response, httptest.NewRequest("GET", "/metrics", nil))
	if problems, err := promlint.New(strings.NewReader(response.Body.String())).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v, %v", problems, err)
	}
	var samples strings.Builder
	for line := range strings.Lines(response.Body.String()) {
		if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(line, prefix) }) {
			samples.WriteString(line)
		}
	}
	return samples.String()
}

// The names here are released: they must stay.
func TestNamesValuesAndLint(t *testing.T) {
	s := status.Status{
		Mode: status.Enforcing, Plan: status.Plan{State: status.Applied, PredictedGain: new(0.05), MeasuredGain: new(0.04),
			Low: new(0.03), High: new(0.06), Verdict: new(status.Gain)},
		Baseline: status.FixedAlone, Guarantees: []status.Guarantee{
			{Owner: "rule 1", Rule: new(1), Key: "reserved_cache", Kept: true}, {Owner: "pod shop/api", Key: "reserved_cache"},
			{Owner: "rule 2", Rule: new(2), Key: "min_ways"}, {Owner: "rule 2", Rule: new(2), Key: "min_ways"}, {Owner: "rule 2", Rule: new(2), Key: "min_ways", Kept: true},
		},
		Recent: &status.Recent{Gain: 0.11, Low: 0.08, High: 0.14, Seconds: 300},
		Totals: status.Totals{Plans: 1, Probes: 2, Moves: 3, Rollbacks: 4, Errors: 5, Releases: 6},
		Domains: []status.Domain{{ID: 6, Classes: []status.Class{
			{Class: 0, Mask: 0x3, OccupancyBytes: new(int64(4096)), BytesPerSecond: new(250.0)}, {Class: 1, Mask: 0x1c},
		}}},
		Threads: []status.Thread{{Name: "secret", Cgroup: "/secret"}},
		Workloads: []status.Workload{
			{Name: "a\xff"}, {Name: "a\x1b"}, {
				Name: "a?", CPUs: 2.5, IPC: new(0.5), Managed: true, Pinned: true, PredictedGain: new(0.2), MeasuredGain: new(0.1), Low: new(0.05), High: new(0.15),
				Domains: []status.Part{{ID: 6, Mask: new(cbm.Mask(0x3)), OccupancyBytes: new(int64(4096)), BytesPerSecond: new(250.0)}, {ID: 7}},
			},
		},
	}
	const want = `cachepartd_busy_threads 1
cachepartd_class_bandwidth_bytes_per_second{class="0",domain="6"} 250
cachepartd_class_occupancy_bytes{class="0",domain="6"} 4096
cachepartd_class_ways{class="0",domain="6"} 2
cachepartd_class_ways{class="1",domain="6"} 3
cachepartd_errors_total 5
cachepartd_gain_baseline_fixed 1
cachepartd_guarantees_unkept{key="min_ways",owner="rule 2",source="rule"} 2
cachepartd_guarantees_unkept{key="reserved_cache",owner="pod shop/api",source="annotation"} 1
cachepartd_guarantees_unkept{key="reserved_cache",owner="rule 1",source="rule"} 0
cachepartd_measured_gain_high_ratio 0.06
cachepartd_measured_gain_low_ratio 0.03
cachepartd_measured_gain_ratio 0.04
cachepartd_mode{mode="dry-run"} 0
cachepartd_mode{mode="enforcing"} 1
cachepartd_mode{mode="observing"} 0
cachepartd_mode{mode="simulated"} 0
cachepartd_moves_total 3
cachepartd_paused 0
cachepartd_plan_state{state="applied"} 1
cachepartd_plan_state{state="fallen-back"} 0
cachepartd_plan_state{state="none"} 0
cachepartd_plan_state{state="proposed"} 0
cachepartd_plan_state{state="unprofitable"} 0
cachepartd_plans_total 1
cachepartd_predicted_gain_ratio 0.05
cachepartd_probes_total 2
cachepartd_recent_gain_high_ratio 0.14
cachepartd_recent_gain_low_ratio 0.08
cachepartd_recent_gain_ratio 0.11
cachepartd_released_pins_total 6
cachepartd_rollbacks_total 4
cachepartd_stale_settings 0
cachepartd_verdict{verdict="gain"} 1
cachepartd_verdict{verdict="loss"} 0
cachepartd_verdict{verdict="unclear"} 0
cachepartd_workload_bandwidth_bytes_per_second{domain="6",workload="a?"} 250
cachepartd_workload_cpus{workload="a?"} 2.5
cachepartd_workload_cpus{workload="a?#2"} 0
cachepartd_workload_cpus{workload="a?#3"} 0
cachepartd_workload_ipc{workload="a?"} 0.5
cachepartd_workload_managed{workload="a?"} 1
cachepartd_workload_managed{workload="a?#2"} 0
cachepartd_workload_managed{workload="a?#3"} 0
cachepartd_workload_measured_gain_high_ratio{workload="a?"} 0.15
cachepartd_workload_measured_gain_low_ratio{workload="a?"} 0.05
cachepartd_workload_measured_gain_ratio{workload="a?"} 0.1
cachepartd_workload_occupancy_bytes{domain="6",workload="a?"} 4096
cachepartd_workload_pinned{workload="a?"} 1
cachepartd_workload_pinned{workload="a?#2"} 0
cachepartd_workload_pinned{workload="a?#3"} 0
cachepartd_workload_predicted_gain_ratio{workload="a?"} 0.2
cachepartd_workload_ways{domain="6",workload="a?"} 2
`
	if got := scrape(t, s, "cachepartd_"); got != want {
		t.Errorf("got:\n%s", got)
	}
}

func TestAGuestWithoutMasksHasStealAndNoWays(t *testing.T) {
	s := status.Status{NoMasks: new("no resctrl"), Steal: new(0.25), Workloads: []status.Workload{{Name: "db", Pinned: true, Domains: []status.Part{{ID: 1}}}}}
	const want = "cachepartd_steal_ratio 0.25\ncachepartd_workload_pinned{workload=\"db\"} 1\n"
	if got := scrape(t, s, "cachepartd_steal", "cachepartd_class", "cachepartd_workload_ways", "cachepartd_workload_pinned"); got != want {
		t.Errorf("got:\n%s", got)
	}
}
