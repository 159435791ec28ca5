package chart

import (
	"maps"
	"slices"
	"strings"
	"testing"

	monitoringv1 "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	"github.com/prometheus/prometheus/promql"
	"sigs.k8s.io/yaml"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// The packages ship these two files as they are.
const alertsFile, dashboardFile = chart + "/alerts/cachepartd.yaml", chart + "/dashboards/cachepartd.json"

// scrapeHosts is as a static target of a job that the user has named. The daemons know of no pods.
func scrapeHosts(t *testing.T, fleet map[string]node) database {
	t.Helper()
	db := database{}
	for name, change := range fleet {
		var withoutPods node
		if change != nil {
			withoutPods = func(s *status.Status, scrape int) {
				change(s, scrape)
				s.NRI, s.Workloads[0].Name, s.Workloads[0].Container = nil, "db.service", nil
				s.Guarantees = slices.DeleteFunc(s.Guarantees, func(g status.Guarantee) bool { return g.Rule == nil })
			}
		}
		db.add(t, withoutPods, map[string]string{"instance": name, "job": "hpc-cachepartd"}, false)
	}
	return db
}

func TestThePackagedAlertsWorkWithoutKubernetes(t *testing.T) {
	var file monitoringv1.PrometheusRuleSpec
	check(t, yaml.UnmarshalStrict(read(t, alertsFile), &file))
	fleet := map[string]node{"healthy": healthy, "below-the-threshold": losing(0.19), "without-masks": placing}
	maps.Copy(fleet, faults())
	db := scrapeHosts(t, fleet)
	db.add(t, nil, map[string]string{"instance": "another-exporter", "job": "node"}, false)
	aboutPods := []string{"CachepartdNRIDisconnected", "CachepartdAnnotationFaults", "CachepartdPodGuaranteeNotKept"}
	rules := file.Groups[0].Rules
	if len(rules) != len(faults()) {
		t.Errorf("there are %d rules for %d faults", len(rules), len(faults()))
	}
	for _, rule := range rules {
		firing, _ := db.evaluate(t, rule.Expr.String())
		want := []string{rule.Alert}
		if slices.Contains(aboutPods, rule.Alert) {
			want = nil
		}
		if !slices.Equal(instances(firing), want) {
			t.Errorf("%s fires for %v", rule.Alert, firing)
		}
		description := rule.Annotations["description"]
		requireLabels(t, rule.Alert, firing, submatches(`\$labels\.(\w+)`, description))
		if want != nil && strings.Contains(description, "pod") {
			t.Errorf("%s speaks of a pod: %s", rule.Alert, description)
		}
	}
}

func instances(samples promql.Vector) (names []string) {
	for _, sample := range samples {
		names = append(names, sample.Metric.Get("instance"))
	}
	return names
}

func TestThePackagedDashboardWorksWithoutKubernetes(t *testing.T) {
	db := scrapeHosts(t, map[string]node{"db-1:9464": healthy})
	all := strings.NewReplacer("$node", ".+").Replace
	var rows []string
	for _, panel := range parseDashboard(t, read(t, dashboardFile)).Panels {
		if strings.Contains(panel.Title, "on Kubernetes") {
			break
		}
		if panel.Type == "row" {
			rows = append(rows, panel.Title)
		}
		for _, target := range panel.Targets {
			result := db.query(t, all(target.Expr))
			if len(result) == 0 {
				t.Errorf("%q is empty", panel.Title)
			}
			requireLabels(t, panel.Title, result, submatches(`{{(\w+)}}`, target.LegendFormat))
		}
	}
	if len(rows) != 2 {
		t.Errorf("want rows of hosts and of workloads, got %q", rows)
	}
}
