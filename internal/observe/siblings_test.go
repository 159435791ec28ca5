package observe

import (
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

func TestSiblingExcessIsAgainstTheDomainsAverage(t *testing.T) {
	const half = time.Second / 2
	m := host.Machine{Domains: []host.Domain{
		{CPUs: cpuset.Of(0, 1, 2, 3, 4, 5), Cores: []cpuset.Set{cpuset.Of(0, 1), cpuset.Of(2, 3), cpuset.Of(4, 5)}},
		{CPUs: cpuset.Of(6, 7), Cores: []cpuset.Set{cpuset.Of(6, 7)}},
		{CPUs: cpuset.Of(8, 9), Cores: []cpuset.Set{cpuset.Of(8), cpuset.Of(9)}},
	}}
	want := map[int]time.Duration{0: half, 1: half, 2: -half, 5: -half, 6: 0, 7: 0, 8: 0, 9: 0}
	window := Window{Length: time.Second, All: map[*Workload]*Activity{}}
	var times []cpuTime
	for cpu := range want {
		w := &Workload{}
		window.activity(w)
		times = append(times, cpuTime{w, cpu, time.Second})
	}
	creditSiblings(m, window, times)
	for _, ran := range times {
		if got := window.Of(ran.workload).SiblingExcess; got != want[ran.cpu] {
			t.Errorf("on CPU %d: got %v, want %v", ran.cpu, got, want[ran.cpu])
		}
	}
}
