package metrics

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

func (s sink) workloads(workloads []status.Workload) {
	names := make([]string, len(workloads))
	for i, w := range workloads {
		names[i] = w.Name
	}
	for i, name := range printable.Distinct(names) {
		w, labels := workloads[i], prometheus.Labels{"workload": name}
		s.gauge("workload_cpus", "CPUs that a workload got or waited for.", &w.CPUs, labels)
		s.gauge("workload_ipc", "A workload's instructions per cycle.", w.IPC, labels)
		s.gauge("workload_managed", "1 unless a workload is left alone.", truth(w.Managed), labels)
		s.gauge("workload_pinned", "1 if the plan pins a workload.", truth(w.Pinned), labels)
		s.gauge("workload_predicted_gain_ratio", "A workload's gain over the baseline, by the model.", w.PredictedGain, labels)
		s.gauge("workload_measured_gain_ratio", "A workload's gain over the baseline, when last compared.", w.MeasuredGain, labels)
		s.gauge("workload_measured_gain_low_ratio", "The lower bound of a workload's measured gain.", w.Low, labels)
		s.gauge("workload_measured_gain_high_ratio", "The upper bound of a workload's measured gain.", w.High, labels)
		for _, part := range w.Domains {
			labels := prometheus.Labels{"workload": name, "domain": strconv.Itoa(part.ID)}
			if part.Mask != nil {
				s.gauge("workload_ways", "Cache ways that the plan gives a workload.", number(new(part.Mask.Count())), labels)
			}
			s.gauge("workload_occupancy_bytes", "Cache that a workload holds.", number(part.OccupancyBytes), labels)
			s.gauge("workload_bandwidth_bytes_per_second", "Memory traffic of a workload.", part.BytesPerSecond, labels)
		}
	}
}
