package history

import (
	"math"
	"syscall"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// Spent counts seconds from the daemon's start, so the difference of any two samples of one run is exact.
type Spent struct {
	Uptime    float64  `json:"uptime_seconds"`
	Probing   float64  `json:"probing_seconds"`   // in which curves or bandwidth were measured in some domain
	Comparing float64  `json:"comparing_seconds"` // in which a plan alternated with the baseline or another plan
	CPU       *float64 `json:"cpu_seconds"`       // of the daemon's process; nil in a simulation, which is most of that
}

// meter adds up the time of each activity. The loop reports whenever that changes.
type meter struct {
	activity                   string
	uptime, probing, comparing time.Duration
}

// note takes the activity that begins at that uptime.
func (m *meter) note(activity string, uptime time.Duration) {
	switch m.activity {
	case status.Probing, status.Throttling:
		m.probing += uptime - m.uptime
	case status.Verifying, status.Exploring, status.Trying:
		m.comparing += uptime - m.uptime
	}
	m.activity, m.uptime = activity, uptime
}

func (m *meter) spent(mode string) Spent {
	seconds := func(d time.Duration) float64 { return math.Round(1000*d.Seconds()) / 1000 }
	spent := Spent{Uptime: seconds(m.uptime), Probing: seconds(m.probing), Comparing: seconds(m.comparing)}
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err == nil && mode != status.Simulated {
		spent.CPU = new(seconds(time.Duration(usage.Utime.Nano() + usage.Stime.Nano())))
	}
	return spent
}
