//go:build lab

package guest

import (
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// Patience is how long a test waits for what should take seconds.
const Patience = 60 * time.Second

// Within waits until a condition holds, or fails with the daemon's status.
func Within(t testing.TB, limit time.Duration, what string, holds func() bool) {
	t.Helper()
	poll(t, 250*time.Millisecond, limit, what, holds)
}

// Promptly is Within for a test of how soon something happens. It looks more often, so the condition must be cheap.
func Promptly(t testing.TB, limit time.Duration, what string, holds func() bool) {
	t.Helper()
	poll(t, 20*time.Millisecond, limit, what, holds)
}

func poll(t testing.TB, period, limit time.Duration, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(limit); !holds(); time.Sleep(period) {
		if time.Now().After(deadline) {
			last, _, _ := api.Client("").Status(t.Context())
			t.Fatalf("after %v, still waiting for %s:\n%s", limit, what, view.Status(last, true))
		}
	}
}

// Await returns the first status for which a condition holds.
func Await(t testing.TB, what string, holds func(status.Status) bool) (s status.Status) {
	t.Helper()
	Within(t, Patience, what, func() bool {
		var err error
		s, _, err = api.Client("").Status(t.Context())
		return err == nil && holds(s)
	})
	return s
}

// AwaitPlan waits until a plan is in force and has been measured, and the daemon has nothing more to learn.
// A workload that split off late is probed within two ticks of the verdict.
func AwaitPlan(t testing.TB) status.Status {
	t.Helper()
	var totals status.Totals
	since := time.Now()
	return Await(t, "a verified plan", func(s status.Status) bool {
		if !Verified(s) || s.Totals != totals {
			totals, since = s.Totals, time.Now()
		}
		return time.Since(since) > 2*time.Second
	})
}

// UnderOnePlan measures while one verified plan stays in force, and returns that plan's status. A probe or a
// comparison lifts the plan, so a measurement that met one is void, whatever it read.
func UnderOnePlan(t testing.TB, measure func()) (s status.Status) {
	t.Helper()
	Within(t, Patience, "one plan to stay in force", func() bool {
		first := Await(t, "a verified plan", Verified)
		measure()
		if s = Await(t, "an answer", func(status.Status) bool { return true }); Verified(s) && s.Totals == first.Totals {
			return true
		}
		AwaitPlan(t)
		return false
	})
	return s
}

// Verified reports whether a plan is in force and has been measured.
func Verified(s status.Status) bool {
	return s.Mode == status.Enforcing && s.Activity == status.Watching && s.Plan.State == status.Applied && s.Plan.MeasuredGain != nil
}
