package fixed

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// requests reads such as "2 reserves 6 ways", "a/pod caps 30%" and "1 throttles 2GB/s".
func requests(texts ...string) (all []Request) {
	for _, text := range texts {
		words := strings.SplitN(text, " ", 3)
		r := Request{MostWays: 3, CPUs: cpuset.All()}
		if _, err := fmt.Sscan(words[0], &r.Owner.Rule); err != nil {
			r.Owner.Pod = words[0]
		}
		switch words[1] {
		case "reserves":
			r.Allotment.ReservedCache = must(config.ParseCacheSize(words[2]))
		case "caps":
			r.Allotment.MaxCache = must(config.ParseCacheSize(words[2]))
		default:
			r.Allotment.MaxBandwidth = must(config.ParseBandwidth(words[2]))
		}
		all = append(all, r)
	}
	return all
}

func throttling(unit host.BandwidthUnit, least, most int, metered bool) func(*host.Machine) {
	return func(m *host.Machine) {
		m.Bandwidth, m.Domains[0].Throttle = host.Bandwidth{Unit: unit, Min: least, Step: least, Metered: metered}, most
	}
}

func TestDivide(t *testing.T) {
	percent := throttling(host.Percent, 10, 100, false)
	for name, c := range map[string]struct {
		requests []Request
		machine  func(*host.Machine)
		want     string // each class's reserved ways, cap and throttle, and the ways that are left
		breach   string
	}{
		"a reservation is rounded up":   {requests: requests("1 reserves 30%", "2 reserves 3MiB"), want: "0xf/0/0 0x30/0/0 0x7c0"},
		"a cap is rounded down":         {requests: requests("1 caps 30%", "2 caps 4MiB"), want: "0x0/3/0 0x0/2/0 0x7ff"},
		"the older keeps its place":     {requests: requests("2 reserves 2 ways", "1 reserves 3 ways"), want: "0x3/0/0 0x1c/0/0 0x7e0"},
		"the earlier rule wins":         {requests: requests("2 reserves 6 ways", "1 reserves 5 ways"), want: "0x1f/0/0 0x7e0", breach: "only 5 can be had"},
		"a rule wins over a pod":        {requests: requests("a/a reserves 2 ways", "1 reserves 9 ways"), want: "0x1ff/0/0 0x600", breach: "only 1 can be had"},
		"a pod is held to its limit":    {requests: requests("a/a reserves 50%"), want: "0x7/0/0 0x7f8", breach: "holds it to 3"},
		"pods get half of a cache":      {requests: requests("a/a reserves 3 ways", "a/b reserves 3 ways"), want: "0x7/0/0 0x7f8", breach: "only half"},
		"pods get only so many classes": {requests: requests("a/a caps 1 way", "a/b caps 2 ways", "a/c caps 3 ways"), want: "0x0/1/0 0x0/2/0 0x7ff", breach: "annotation_max_classes"},
		"classes run out":               {requests("2 caps 2 ways", "1 caps 1 way"), func(m *host.Machine) { m.Classes = 1 }, "0x0/1/0 0x7ff", "needs a class"},
		"masks have two ways":           {requests("1 reserves 1 way", "2 caps 1 way"), func(m *host.Machine) { m.MinBits = 2 }, "0x3/0/0 0x0/2/0 0x7fc", "narrowest mask has 2"},
		"I/O has the lowest ways":       {requests("1 reserves 2 ways"), func(m *host.Machine) { m.Domains[0].Shareable = 0x3 }, "0x600/0/0 0x1ff", ""},
		"another tool has the lowest":   {requests("1 reserves 2 ways"), func(m *host.Machine) { m.Domains[0].Contested = 0xf }, "0x600/0/0 0x1ff", ""},
		"another tool has all":          {requests("1 reserves 2 ways"), func(m *host.Machine) { m.Domains[0].Contested = 0x7ff }, "0x3/0/0 0x7fc", "may fill its ways 0x3"},
		"the default group is narrow":   {requests("1 reserves 50%"), func(m *host.Machine) { m.Domains[0].Ways = 0x7f0 }, "0x3f0/0/0 0x400", ""},
		"no throttle":                   {requests: requests("1 throttles 30%"), want: "0x7ff", breach: "cannot throttle"},
		"a share in percent":            {requests("1 throttles 39%"), percent, "0x0/0/30 0x7ff", ""},
		"too small a share":             {requests("1 throttles 5%"), percent, "0x0/0/10 0x7ff", "no less than 10%"},
		"the operator's limit is lower": {requests("1 throttles 80%"), throttling(host.Percent, 10, 50, false), "0x0/0/50 0x7ff", ""},
		"a rate without a monitor":      {requests("1 throttles 2GB/s"), percent, "0x7ff", "cannot measure"},
		"a rate with one":               {requests("1 throttles 2GB/s"), throttling(host.Percent, 10, 100, true), "0x0/0/100 0x7ff", ""},
		"a rate in MB/s":                {requests("1 throttles 2GB/s"), throttling(host.MBps, 1, 1<<30, true), "0x0/0/1907 0x7ff", ""},
		"a rate on AMD":                 {requests("1 throttles 2GB/s"), throttling(host.EighthGBs, 1, 2048, true), "0x0/0/16 0x7ff", ""},
		"a share on AMD":                {requests("1 throttles 30%"), throttling(host.EighthGBs, 1, 2048, true), "0x7ff", "give a rate"},
	} {
		m := modeltest.Machine(1)
		if c.machine != nil {
			c.machine(&m)
		}
		d, got, breaches := Divide(m, c.requests, 2), "", ""
		for _, class := range d.Classes {
			got += fmt.Sprintf("%v/%d/%d ", class.Domains[0].Reserved, class.Domains[0].MaxWays, class.Domains[0].Throttle)
		}
		for _, g := range d.Guarantees {
			breaches += g.Breach
		}
		got += d.Left.Domains[0].Ways.String()
		rightBreach := strings.Contains(breaches, c.breach) && (breaches == "") == (c.breach == "")
		if got != c.want || !rightBreach || d.Left.Classes != m.Classes-len(d.Classes) || len(d.Guarantees) != len(c.requests) {
			t.Errorf("%s: got %s, with %+v", name, got, d.Guarantees)
		}
	}
}

func TestBytesComeToOtherWaysOnUnequalCaches(t *testing.T) {
	m := modeltest.Machine(2)
	m.Domains[1].WayBytes = 3 * modeltest.WayBytes
	if got := Divide(m, requests("1 reserves 12MiB"), 0).Classes[0].Domains; got[0].Reserved != 0x3f || got[1].Reserved != 0x3 {
		t.Errorf("got %+v", got)
	}
}

func TestCheck(t *testing.T) {
	reserve := func(ways int) config.Rule { return config.Rule{ReservedCache: config.CacheSize{Ways: ways}} }
	for want, settings := range map[string]config.Config{
		"<nil>": {Rules: []config.Rule{reserve(6), reserve(2), {MinWays: 3}}},
		"rule 2: reserved_cache is 5 ways: it needs 5 ways of domain 0, and only 4 can be had": {Rules: []config.Rule{reserve(6), reserve(5)}},
		"rule 1: min_ways is 6, and the reservations leave 5 of the 11":                        {Rules: []config.Rule{{MinWays: 6}, reserve(6)}},
		"rule 2: reserved_cache is 1 way: it needs a class":                                    {Rules: []config.Rule{reserve(1), reserve(1)}, MaxClasses: 1},
	} {
		if got := fmt.Sprint(Check(modeltest.Machine(2), settings)); !strings.HasPrefix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestGovernor(t *testing.T) {
	percent, amd := host.Bandwidth{Unit: host.Percent, Min: 10, Step: 10}, host.Bandwidth{Unit: host.EighthGBs, Min: 1, Step: 1}
	for name, c := range map[string]struct {
		bandwidth host.Bandwidth
		most      int
		traffic   []float64 // in each second, where the rate is 100
		want      string
	}{
		"it climbs from the lowest":   {percent, 100, []float64{20, 40, 80, 100}, "[10 20 40 50 50]"},
		"it falls at once":            {percent, 100, []float64{0, 0, 0, 0, 400}, "[10 20 40 80 100 20]"},
		"noise moves nothing":         {percent, 100, []float64{50, 103, 97}, "[10 20 20 20]"},
		"a rate is its own ceiling":   {amd, 16, []float64{10, 200, 20}, "[16 16 8 16]"},
		"the kernel has its own loop": {host.Bandwidth{Unit: host.MBps, Min: 1, Step: 1}, 95, []float64{400}, "[95 95]"},
	} {
		g, share := Governor{}, model.FixedShare{Throttle: c.most, Rate: 100}
		settings := []int{g.Throttle(c.bandwidth, share)}
		for _, traffic := range c.traffic {
			g = g.After(c.bandwidth, share, traffic, time.Second)
			settings = append(settings, g.Throttle(c.bandwidth, share))
		}
		if fmt.Sprint(settings) != c.want || g.Breach(0) != "" {
			t.Errorf("%s: got %v, %q", name, settings, g.Breach(0))
		}
	}
}
