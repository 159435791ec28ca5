package metrics

import (
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

func TestAContainerHasOneSeriesHoweverItIsSplit(t *testing.T) {
	db, idle := status.Container{Namespace: "shop", Pod: "db-0", Name: "db"}, status.Container{Namespace: "a\"\n\xff", Pod: "p", Name: "c", Faults: []string{"bad"}}
	s := status.Status{
		NRI: new(status.Connected), ContentionLoss: new(0.125), Containers: []status.Container{db, idle, idle},
		Workloads: []status.Workload{
			{Name: "shop/db-0/db", Container: &db, CPUs: 3, Weight: 2, PredictedGain: new(0.5), MeasuredGain: new(0.25), ContentionLoss: new(0.25), Domains: []status.Part{
				{Mask: new(cbm.Mask(0xf)), OccupancyBytes: new(int64(4096)), EstimatedOccupancyBytes: new(int64(1)), BytesPerSecond: new(100.0)},
			}},
			{Name: "shop/db-0/db/vacuum", Container: &db, CPUs: 1, Weight: 2, PredictedGain: new(-0.5), Domains: []status.Part{
				{Mask: new(cbm.Mask(0x1)), OccupancyBytes: new(int64(1024)), EstimatedBytesPerSecond: new(900.0)},
			}},
		},
	}
	const want = `cachepartd_container_annotation_faults{container="c",namespace="a\"\n�",pod="p"} 1
cachepartd_container_annotation_faults{container="db",namespace="shop",pod="db-0"} 0
cachepartd_container_bandwidth_bytes_per_second{container="db",namespace="shop",pod="db-0",source="estimated"} 1000
cachepartd_container_contention_loss_ratio{container="db",namespace="shop",pod="db-0"} 0.25
cachepartd_container_cpus{container="db",namespace="shop",pod="db-0"} 4
cachepartd_container_measured_gain_ratio{container="db",namespace="shop",pod="db-0"} 0.25
cachepartd_container_occupancy_bytes{container="db",namespace="shop",pod="db-0",source="measured"} 5120
cachepartd_container_predicted_gain_ratio{container="db",namespace="shop",pod="db-0"} 0.25
cachepartd_container_ways{container="db",namespace="shop",pod="db-0"} 4
cachepartd_container_weight{container="db",namespace="shop",pod="db-0"} 2
cachepartd_contention_loss_ratio 0.125
cachepartd_nri_connected 1
`
	if got := scrape(t, s, "cachepartd_cont", "cachepartd_nri"); got != want {
		t.Errorf("got:\n%s", got)
	}
}
