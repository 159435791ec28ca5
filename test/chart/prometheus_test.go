package chart

import (
	"cmp"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/cachepartd/cachepartd/internal/api/metrics"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// A fleet is scraped this often and for this long, which covers the longest range in a query.
const scrapeEvery, scrapedFor = 5 * time.Minute, 6 * time.Hour

// node changes a healthy daemon's status at each scrape, which it is told the number of. nil is a daemon that is down.
type node func(s *status.Status, scrape int)

func healthy(*status.Status, int) {}

func losing(share float64) node {
	return func(s *status.Status, _ int) { s.ContentionLoss = &share }
}

func placing(s *status.Status, _ int) {
	s.NoMasks, s.Guarantees, s.Workloads[0].Domains[0].Mask = new("masks is off"), nil, nil
}

func misannotated(s *status.Status, _ int) { s.Workloads[0].Container.Faults = []string{"unknown"} }

func healthyStatus() status.Status {
	return status.Status{
		Mode: status.Enforcing, NRI: new(status.Connected), ContentionLoss: new(0.04),
		Plan:       status.Plan{State: status.Applied, PredictedGain: new(0.1), MeasuredGain: new(0.08)},
		Totals:     status.Totals{Errors: 9, Rollbacks: 9},
		Guarantees: []status.Guarantee{{Owner: "rule 1", Rule: new(1), Key: "reserved_cache", Kept: true}, {Owner: "pod shop/db-0", Key: "max_cache", Kept: true}},
		Workloads: []status.Workload{{
			Name: "shop/db-0/postgres", Container: &status.Container{Namespace: "shop", Pod: "db-0", Name: "postgres"},
			CPUs: 2, PredictedGain: new(0.2), MeasuredGain: new(0.15), ContentionLoss: new(0.03),
			Domains: []status.Part{{Mask: new(cbm.Mask(0xff)), OccupancyBytes: new(int64(8 << 20)), BytesPerSecond: new(1e9)}},
		}},
	}
}

// database holds series by their labels.
type database map[string]promql.Series

// scrape stores what the daemon's own handler serves for each node, with the labels that the PodMonitor asks for.
func scrape(t *testing.T, r release, fleet map[string]node) database {
	t.Helper()
	db := database{}
	for name, change := range fleet {
		db.add(t, change, targetLabels(t, r, name), r.podMonitor.Spec.PodMetricsEndpoints[0].HonorLabels)
	}
	return db
}

// add stores all scrapes of one target.
func (db database) add(t *testing.T, change node, target map[string]string, honorLabels bool) {
	t.Helper()
	syntax := parser.NewParser(parser.Options{})
	for i := range int(scrapedFor/scrapeEvery) + 1 {
		for _, line := range exposition(change, i) {
			cut := strings.LastIndexByte(line, ' ')
			served, err := syntax.ParseMetric(line[:cut])
			check(t, err)
			value, err := strconv.ParseFloat(line[cut+1:], 64)
			check(t, err)
			all := served.Map()
			maps.Copy(all, target)
			if honorLabels {
				maps.Copy(all, served.Map())
			}
			set := labels.FromMap(all)
			point := promql.FPoint{T: int64(i) * scrapeEvery.Milliseconds(), F: value}
			db[set.String()] = promql.Series{Metric: set, Floats: append(db[set.String()].Floats, point)}
		}
	}
}

// exposition returns the samples of one scrape, and the series "up" that Prometheus adds.
func exposition(change node, scrape int) []string {
	if change == nil {
		return []string{"up 0"}
	}
	s, page := healthyStatus(), httptest.NewRecorder()
	change(&s, scrape)
	metrics.Handler(func() status.Status { return s }).ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return slices.DeleteFunc(strings.Split(page.Body.String()+"up 1", "\n"), func(line string) bool { return strings.HasPrefix(line, "#") })
}

// targetLabels starts from the labels that the Prometheus operator gives a pod, and applies the PodMonitor's replacements.
func targetLabels(t *testing.T, r release, node string) map[string]string {
	t.Helper()
	target := map[string]string{"instance": "address-of-" + node, "job": "cache/cachepartd", "namespace": "cache", "pod": "on-" + node, "container": "cachepartd"}
	discovered := map[string]string{"__meta_kubernetes_pod_node_name": node}
	for _, rule := range r.podMonitor.Spec.PodMetricsEndpoints[0].RelabelConfigs {
		switch {
		case rule.Action != "replace" || rule.Regex != "":
			t.Fatalf("this test applies only plain replacements, and not %+v", rule)
		case rule.Replacement != nil:
			target[rule.TargetLabel] = *rule.Replacement
		default:
			target[rule.TargetLabel] = cmp.Or(discovered[string(rule.SourceLabels[0])], target[rule.TargetLabel])
		}
	}
	return target
}

// query is evaluate, but fails if any selector matches no series, which means a metric that the daemon does not export.
func (db database) query(t *testing.T, expression string) promql.Vector {
	t.Helper()
	result, unmatched := db.evaluate(t, expression)
	if len(unmatched) > 0 {
		t.Errorf("%s: no series matches %v", expression, unmatched)
	}
	return result
}

// evaluate runs Prometheus' engine at the last scrape. It fails if the result lacks a label that it is grouped by.
func (db database) evaluate(t *testing.T, expression string) (result promql.Vector, unmatched [][]*labels.Matcher) {
	t.Helper()
	source := &storage.MockQuerier{SelectMockFunction: func(_ bool, _ *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
		found := slices.DeleteFunc(slices.Collect(maps.Values(db)), func(s promql.Series) bool {
			return slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !m.Matches(s.Metric.Get(m.Name)) })
		})
		if len(found) == 0 {
			unmatched = append(unmatched, matchers)
		}
		return &seriesSet{rest: found}
	}}
	engine := promql.NewEngine(promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute})
	query, err := engine.NewInstantQuery(t.Context(), &storage.MockQueryable{MockQuerier: source}, nil, expression, time.Unix(0, 0).Add(scrapedFor))
	check(t, err)
	t.Cleanup(query.Close)
	result, err = query.Exec(t.Context()).Vector()
	check(t, err)
	parser.Inspect(query.Statement(), func(part parser.Node, _ []parser.Node) error {
		if aggregate, ok := part.(*parser.AggregateExpr); ok {
			requireLabels(t, expression, result, aggregate.Grouping)
		}
		return nil
	})
	return result, unmatched
}

func requireLabels(t *testing.T, user string, result promql.Vector, names []string) {
	t.Helper()
	for _, sample := range result {
		for _, name := range names {
			if !sample.Metric.Has(name) {
				t.Errorf("%s: %v has no label %s", user, sample.Metric, name)
			}
		}
	}
}

type seriesSet struct {
	at   promql.Series
	rest []promql.Series
}

func (s *seriesSet) Next() bool {
	if len(s.rest) == 0 {
		return false
	}
	s.at, s.rest = s.rest[0], s.rest[1:]
	return true
}

func (s *seriesSet) At() storage.Series              { return promql.NewStorageSeries(s.at) }
func (*seriesSet) Err() error                        { return nil }
func (*seriesSet) Warnings() annotations.Annotations { return nil }
