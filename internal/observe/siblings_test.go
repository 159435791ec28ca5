package observe

import (
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

func TestSiblingExcessIsAgainstTheDomainsAverage(t *testing.T) {
	const half = time.Second / 2
	m := host.Machine{Domains: []host.Domain{
		{CPUs: cpuset.Of(0, 1, 2, 3, 4, 5), Cores: []cpuset.Set{cpuset.Of(0, 1), cpuset.Of(2, 3), cpuset.Of(4, 5)}},
		{CPUs: cpuset.Of(6, 7), Cores: []cpuset.Set{cpuset.Of(6, 7)}},
		{CPUs: cpuset.Of(8, 9), Cores: []cpuset.Set{cpuset.Of(8), cpuset.Of(9)}},
	}}
	want := map[int]time.Duration{0: half, 1: half, 2: -half, 5: -half, 6: 0, 7: 0, 8: 0, 9: 0}
	var times []cpuTime
	for cpu := range want {
		times = append(times, cpuTime{&model.Activity{}, cpu, time.Second})
	}
	creditSiblings(m, time.Second, times)
	for _, ran := range times {
		shared := slices.Contains([]int{0, 1, 6, 7}, ran.cpu)
		if ran.of.SiblingExcess != want[ran.cpu] || (ran.of.BesideSibling == time.Second) != shared {
			t.Errorf("on CPU %d: got %+v, want an excess of %v", ran.cpu, *ran.of, want[ran.cpu])
		}
	}
}
