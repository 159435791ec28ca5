package metrics

import (
	"cmp"
	"maps"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// containerName is the values of the labels that Kubernetes' own metrics have.
type containerName struct{ namespace, pod, container string }

func nameOf(c status.Container) containerName {
	valid := func(text string) string { return string([]rune(text)) }
	return containerName{valid(c.Namespace), valid(c.Pod), valid(c.Name)}
}

func (n containerName) labels() prometheus.Labels {
	return prometheus.Labels{"namespace": n.namespace, "pod": n.pod, "container": n.container}
}

// containers gives figures for the busy ones, and counts the faults in annotations for all that have some.
func (s sink) containers(now status.Status) {
	workloads, faults := map[containerName][]status.Workload{}, map[containerName]int{}
	for _, c := range now.Containers {
		if len(c.Faults) > 0 {
			faults[nameOf(c)] = len(c.Faults)
		}
	}
	for _, w := range now.Workloads {
		if w.Container != nil {
			name := nameOf(*w.Container)
			workloads[name] = append(workloads[name], w)
			faults[name] = max(faults[name], len(w.Container.Faults))
		}
	}
	for name, count := range faults {
		s.gauge("container_annotation_faults", "Annotations of a container's pod that are ignored or cut.", number(&count), name.labels())
	}
	for name, all := range workloads {
		s.container(all, name.labels())
	}
}

// container joins the workloads that one container has been split into.
func (s sink) container(all []status.Workload, labels prometheus.Labels) {
	var cpus float64
	var ways int
	var parts []status.Part
	for _, w := range all {
		_, most := w.WayRange()
		cpus += w.CPUs
		ways = max(ways, most)
		parts = slices.Concat(parts, w.Domains)
	}
	s.gauge("container_cpus", "CPUs that a container got or waited for.", &cpus, labels)
	s.gauge("container_weight", "A container's weight in the objective.", mean(all, func(w status.Workload) *float64 { return &w.Weight }), labels)
	if ways > 0 {
		s.gauge("container_ways", "The most ways of one cache that the plan gives a container.", number(&ways), labels)
	}
	s.gauge("container_predicted_gain_ratio", "A container's gain over the baseline, by the model.",
		mean(all, func(w status.Workload) *float64 { return w.PredictedGain }), labels)
	s.gauge("container_measured_gain_ratio", "A container's gain over the baseline, when last compared.",
		mean(all, func(w status.Workload) *float64 { return w.MeasuredGain }), labels)
	s.gauge("container_contention_loss_ratio", "The share of its speed alone on a cache that a container still loses, by the model.",
		mean(all, func(w status.Workload) *float64 { return w.ContentionLoss }), labels)
	s.total("container_occupancy_bytes", "Cache that a container holds.", parts, labels, func(p status.Part) (_, _ *float64) {
		return number(p.OccupancyBytes), number(p.EstimatedOccupancyBytes)
	})
	s.total("container_bandwidth_bytes_per_second", "Memory traffic of a container.", parts, labels, func(p status.Part) (_, _ *float64) {
		return p.BytesPerSecond, p.EstimatedBytesPerSecond
	})
}

// mean weights the known values by CPUs. It is nil if there are none.
func mean(all []status.Workload, of func(status.Workload) *float64) *float64 {
	var sum, cpus float64
	for _, w := range all {
		if value := of(w); value != nil {
			sum += w.CPUs * *value
			cpus += w.CPUs
		}
	}
	if cpus == 0 {
		return nil
	}
	return new(sum / cpus)
}

// total adds up the parts, and calls the sum measured only if each of them is.
func (s sink) total(name, help string, parts []status.Part, labels prometheus.Labels, of func(status.Part) (measured, estimated *float64)) {
	var sum *float64
	labels = maps.Clone(labels)
	labels["source"] = status.Measured
	for _, part := range parts {
		measured, estimated := of(part)
		if measured == nil {
			labels["source"] = status.Estimated
		}
		if value := cmp.Or(measured, estimated); value != nil {
			sum = cmp.Or(sum, new(0.0))
			*sum += *value
		}
	}
	s.gauge(name, help+" It is measured where the container has a class or a monitor group to itself.", sum, labels)
}
