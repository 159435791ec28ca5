package chart

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// faults has a node for each alert, under its name.
func faults() map[string]node {
	return map[string]node{
		"CachepartdDown":                nil,
		"CachepartdNotEnforcing":        func(s *status.Status, _ int) { s.Mode = status.Observing },
		"CachepartdNRIDisconnected":     func(s *status.Status, _ int) { s.NRI = new(status.Disconnected) },
		"CachepartdErrors":              func(s *status.Status, scrape int) { s.Totals.Errors = scrape },
		"CachepartdPlansWithdrawn":      func(s *status.Status, scrape int) { s.Totals.Rollbacks = scrape / 6 },
		"CachepartdPaused":              func(s *status.Status, _ int) { s.Paused, s.Mode = true, status.Observing },
		"CachepartdStaleSettings":       func(s *status.Status, _ int) { s.Stale = true },
		"CachepartdCacheContention":     losing(0.36),
		"CachepartdAnnotationFaults":    misannotated,
		"CachepartdGuaranteeNotKept":    func(s *status.Status, _ int) { s.Guarantees[0].Kept = false },
		"CachepartdPodGuaranteeNotKept": func(s *status.Status, _ int) { s.Guarantees[1].Kept = false },
	}
}

func TestEachAlertFiresForItsOwnFaultAlone(t *testing.T) {
	faults := faults()
	fleet := map[string]node{"healthy": healthy, "below-the-threshold": losing(0.34), "without-masks": placing}
	maps.Copy(fleet, faults)
	r := render(t, everything)
	db := scrape(t, r, fleet)
	db.add(t, nil, map[string]string{"instance": "of-another-release", "job": "other-cachepartd"}, false)
	for _, rule := range r.rules.Spec.Groups[0].Rules {
		firing := db.query(t, rule.Expr.String())
		if len(firing) != 1 || firing[0].Metric.Get("instance") != rule.Alert {
			t.Errorf("%s fires for %v", rule.Alert, firing)
		}
		requireLabels(t, rule.Alert, firing, submatches(`\$labels\.(\w+)`, rule.Annotations["description"]))
		delete(faults, rule.Alert)
	}
	if len(faults) > 0 {
		t.Errorf("there is no rule for %v", slices.Sorted(maps.Keys(faults)))
	}
}

func TestNoAlertForWhatIsTurnedOff(t *testing.T) {
	r := render(t, monitoring, "--set=nri.enabled=false")
	db := scrape(t, r, map[string]node{"observer": func(s *status.Status, _ int) { s.Mode, s.NRI, s.Guarantees[0].Kept = status.Observing, nil, false }})
	for _, rule := range r.rules.Spec.Groups[0].Rules {
		if firing := db.query(t, rule.Expr.String()); len(firing) > 0 {
			t.Errorf("%s fires for %v", rule.Alert, firing)
		}
	}
}

type grafanaDashboard struct {
	Templating struct {
		List []struct{ Name, Type, Query string }
	}
	Panels []struct {
		Title, Type string
		Targets     []struct{ Expr, LegendFormat string }
	}
}

func parseDashboard(t *testing.T, text []byte) (dashboard grafanaDashboard) {
	t.Helper()
	check(t, json.Unmarshal(text, &dashboard))
	return dashboard
}

func TestEveryPanelAndVariableHasData(t *testing.T) {
	r := render(t, monitoring)
	dashboard := parseDashboard(t, []byte(r.dashboard.Data["cachepartd.json"]))
	db := scrape(t, r, map[string]node{"node-1": misannotated})
	chosen := map[string]string{"node": "node-1", "namespace": "shop"}
	expand := strings.NewReplacer("$node", chosen["node"], "$namespace", chosen["namespace"]).Replace
	for _, variable := range dashboard.Templating.List {
		if variable.Type != "query" {
			continue
		}
		call := regexp.MustCompile(`^label_values\((.+), (\w+)\)$`).FindStringSubmatch(variable.Query)
		if offered := db.query(t, expand(call[1])); len(offered) == 0 || offered[0].Metric.Get(call[2]) != chosen[variable.Name] {
			t.Errorf("$%s is chosen from %v", variable.Name, offered)
		}
		delete(chosen, variable.Name)
	}
	if len(chosen) > 0 || len(dashboard.Panels) == 0 {
		t.Errorf("the dashboard has %d panels, and lacks the variables %v", len(dashboard.Panels), chosen)
	}
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 && panel.Type != "row" {
			t.Errorf("%q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			result := db.query(t, expand(target.Expr))
			if len(result) == 0 {
				t.Errorf("%q is empty", panel.Title)
			}
			requireLabels(t, panel.Title, result, submatches(`{{(\w+)}}`, target.LegendFormat))
		}
	}
}

// The descheduler gives up unless each node has a value from 0 to 1, with the node's name as its instance.
func TestDeschedulerClassifiesEveryNode(t *testing.T) {
	var policy struct {
		Profiles []struct {
			PluginConfig []struct {
				Args struct {
					Thresholds, TargetThresholds struct{ MetricResource float64 }
					MetricsUtilization           struct{ Prometheus struct{ Query string } }
				}
			}
		}
	}
	check(t, yaml.Unmarshal(read(t, root+"/deploy/descheduler/policy.yaml"), &policy))
	args := policy.Profiles[0].PluginConfig[1].Args
	db := scrape(t, render(t, monitoring), map[string]node{
		"crowded": losing(0.3), "middling": losing(0.12), "roomy": losing(0.02), "down": nil,
		"no-counters": func(s *status.Status, _ int) { s.ContentionLoss = nil },
	})
	got := map[string]string{}
	for _, sample := range db.query(t, args.MetricsUtilization.Prometheus.Query) {
		name := sample.Metric.Get("instance")
		switch percent := 100 * sample.F; {
		case percent < 0 || percent > 100:
			got[name] += "refused"
		case percent > args.TargetThresholds.MetricResource:
			got[name] += "source"
		case percent < args.Thresholds.MetricResource:
			got[name] += "target"
		default:
			got[name] += "left"
		}
	}
	if want := (map[string]string{"crowded": "source", "middling": "left", "roomy": "target", "down": "left", "no-counters": "left"}); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func submatches(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}
