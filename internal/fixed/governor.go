package fixed

import (
	"cmp"
	"fmt"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// rateTolerance allows for the error of the traffic monitor.
	rateTolerance = 1.05
	// overTime is how long a class may be above its rate. The kernel's own loop needs most of that.
	overTime = host.FeedbackTime + 3*time.Second
)

// Governor holds one class to a rate in one domain, by its measured traffic. A throttle in percent is for each core,
// so no one setting stands for a rate. The zero value has measured nothing.
type Governor struct {
	setting int
	over    model.Detector
	traffic float64 // bytes per second
}

// Throttle is the setting to give the class. In percent it starts from the lowest, so that the cap holds from the start.
func (g Governor) Throttle(b host.Bandwidth, share model.FixedShare) int {
	if b.Unit == host.Percent {
		return cmp.Or(g.setting, b.Min)
	}
	return min(cmp.Or(g.setting, share.Throttle), share.Throttle)
}

// After takes in the traffic of a stretch of time under that setting. The next one is as if traffic were in proportion
// to the setting, which errs on the side of the cap, and is at most twice the last. A throttle in MB/s is the kernel's to adjust.
func (g Governor) After(b host.Bandwidth, share model.FixedShare, bytesPerSecond float64, length time.Duration) Governor {
	over := bytesPerSecond > rateTolerance*share.Rate
	g.over, g.traffic = g.over.Count(over, length.Seconds()/overTime.Seconds()), bytesPerSecond
	if b.Unit == host.MBps {
		return g
	}
	now := g.Throttle(b, share)
	next := int(float64(now)*min(share.Rate/max(bytesPerSecond, 1), 2)) / b.Step * b.Step
	if !over {
		next = max(next, now)
	}
	g.setting = min(max(next, b.Min), share.Throttle)
	return g
}

// Breach says that the class has stayed above its rate, or is "".
func (g Governor) Breach(domain host.DomainID) string {
	const megabyte = 1e6
	if !g.over.Fired() {
		return ""
	}
	moved := config.Bandwidth{BytesPerSecond: float64(int64(g.traffic/megabyte)) * megabyte}
	return fmt.Sprintf("its bandwidth is still %v in domain %d, since a throttle slows each core only so far; give it fewer CPUs", moved, domain)
}
