// Package metrics offers a status to Prometheus. Its labels are bounded by the hardware and by the number
// of busy workloads and containers. What is not known is absent.
package metrics

import (
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// Handler serves the status that current gives at each scrape.
func Handler(current func() status.Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(current))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		DisableCompression:  true, // A compressor for each connection would take more memory than the rest of the daemon.
		MaxRequestsInFlight: 16,   // Each holds all of its samples until the client has read them.
	})
}

type collector func() status.Status

// Describe sends nothing, since which metrics exist depends on what is known.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (current collector) Collect(metrics chan<- prometheus.Metric) {
	s, out := current(), sink(metrics)
	for _, mode := range []string{status.Enforcing, status.Observing, status.DryRun, status.Simulated} {
		out.gauge("mode", "1 for the daemon's mode.", truth(s.Mode == mode), prometheus.Labels{"mode": mode})
	}
	for _, state := range []string{status.NoPlan, status.Applied, status.Proposed, status.Unprofitable, status.FallenBack} {
		out.gauge("plan_state", "1 for the plan's state.", truth(s.Plan.State == state), prometheus.Labels{"state": state})
	}
	out.gauge("paused", "1 while an operator holds the daemon.", truth(s.Paused), nil)
	out.gauge("busy_threads", "Threads that want at least busy_share of a CPU.", number(new(len(s.Threads))), nil)
	out.gauge("predicted_gain_ratio", "The plan's gain over the baseline, by the model.", s.Plan.PredictedGain, nil)
	out.gauge("measured_gain_ratio", "The plan's gain over the baseline, when last compared.", s.Plan.MeasuredGain, nil)
	out.gauge("measured_gain_low_ratio", "The lower bound of the measured gain.", s.Plan.Low, nil)
	out.gauge("measured_gain_high_ratio", "The upper bound of the measured gain.", s.Plan.High, nil)
	for _, verdict := range []string{status.Gain, status.Loss, status.Unclear} {
		if s.Plan.Verdict != nil {
			out.gauge("verdict", "1 for what measuring has shown of the plan.", truth(*s.Plan.Verdict == verdict), prometheus.Labels{"verdict": verdict})
		}
	}
	out.gauge("unweighted_gain_ratio", "The measured gain if every weight were 1. It is absent where they all are.", s.Plan.UnweightedGain, nil)
	if r := s.Recent; r != nil {
		out.gauge("recent_gain_ratio", "What managing has won over the last five minutes, across all plans.", &r.Gain, nil)
		out.gauge("recent_gain_low_ratio", "The lower bound of the recent gain.", &r.Low, nil)
		out.gauge("recent_gain_high_ratio", "The upper bound of the recent gain.", &r.High, nil)
	}
	out.gauge("stale_settings", "1 if the last reload was refused, or needs a restart.", truth(s.Stale), nil)
	out.gauge("contention_loss_ratio", "The share of throughput that sharing the caches still costs, by the model.", s.ContentionLoss, nil)
	out.gauge("steal_ratio", "The share of the wanted CPU time that the hypervisor withheld.", s.Steal, nil)
	if s.NRI != nil {
		out.gauge("nri_connected", "1 while the container runtime tells of its pods.", truth(*s.NRI == status.Connected), nil)
	}
	out.workloads(s.Workloads)
	out.containers(s)
	out.guarantees(s)
	out.counter("released_pins_total", "Pins lifted because they made threads wait.", s.Totals.Releases)
	out.counter("plans_total", "Plans that changed some workload's masks or pins.", s.Totals.Plans)
	out.counter("probes_total", "Sweeps of a workload's mask.", s.Totals.Probes)
	out.counter("moves_total", "Threads and pools that a plan moved to another domain.", s.Totals.Moves)
	out.counter("rollbacks_total", "Plans withdrawn because they lost, or after an error.", s.Totals.Rollbacks)
	out.counter("errors_total", "Failures to read or change the host, or to save curves.", s.Totals.Errors)
	for _, d := range s.Domains {
		for _, class := range d.Classes {
			labels := prometheus.Labels{"domain": strconv.Itoa(d.ID), "class": strconv.Itoa(class.Class)}
			out.gauge("class_ways", "Cache ways that the plan gives a class.", number(new(class.Mask.Count())), labels)
			out.gauge("class_occupancy_bytes", "Cache that a class holds.", number(class.OccupancyBytes), labels)
			out.gauge("class_bandwidth_bytes_per_second", "Memory traffic of a class.", class.BytesPerSecond, labels)
		}
	}
}

type sink chan<- prometheus.Metric

func (s sink) gauge(name, help string, value *float64, labels prometheus.Labels) {
	if value != nil {
		s <- prometheus.MustNewConstMetric(prometheus.NewDesc("cachepartd_"+name, help, nil, labels), prometheus.GaugeValue, *value)
	}
}

func (s sink) counter(name, help string, count int) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc("cachepartd_"+name, help, nil, nil), prometheus.CounterValue, float64(count))
}

func number[T int | int64](value *T) *float64 {
	if value == nil {
		return nil
	}
	return new(float64(*value))
}

func truth(holds bool) *float64 {
	if holds {
		return new(1.0)
	}
	return new(0.0)
}
