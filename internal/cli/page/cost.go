package page

import (
	"time"

	"github.com/cachepartd/cachepartd/internal/history"
)

// costsOf is what the daemon took. It adds up the differences between the samples of each run.
func costsOf(points []history.HostPoint) []item {
	var sum history.Spent
	var cpu, cpuUptime float64
	for i := 1; i < len(points); i++ {
		was, now := points[i-1].Spent, points[i].Spent
		if now == nil {
			continue
		}
		started := points[i].Time.Add(-time.Duration(now.Uptime * float64(time.Second)))
		if was == nil || started.After(points[i-1].Time) || now.Uptime < was.Uptime {
			was = &history.Spent{CPU: new(0.0)}
		}
		sum.Uptime += now.Uptime - was.Uptime
		sum.Probing += now.Probing - was.Probing
		sum.Comparing += now.Comparing - was.Comparing
		if now.CPU != nil && was.CPU != nil {
			cpu += *now.CPU - *was.CPU
			cpuUptime += now.Uptime - was.Uptime
		}
	}
	if sum.Uptime <= 0 {
		return []item{{"Time and CPU", "not recorded", ""}}
	}
	items := []item{
		{"Probing", portion(sum.Probing / sum.Uptime), "of the time, to measure curves"},
		{"Comparing", portion(sum.Comparing / sum.Uptime), "of the time, to measure the gain"},
	}
	if sum.Probing+sum.Comparing == 0 {
		items = []item{{"Probing and comparing", "none", ""}}
	}
	if cpuUptime > 0 {
		items = append(items, item{"The daemon's process", portion(cpu / cpuUptime), "of one CPU"})
	}
	return items
}
