package report

import (
	"context"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/plan"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// Loop is the control loop, as other goroutines may use it.
type Loop interface {
	Report() model.Report
	Decision() (plan.Decision, model.Report)
	Pause(ctx context.Context, until time.Time) error
	Resume(ctx context.Context) error
	Trial(ctx context.Context, order model.TrialOrder, show func(model.Trial) error) error
	Score(turn int, value float64)
}

// Daemon offers a loop to the control socket. It describes a report only when someone asks, and on that one's goroutine.
type Daemon struct{ Loop }

// Status implements api.Daemon.
func (d Daemon) Status() status.Status { return Status(d.Report()) }

// Decision implements api.Daemon.
func (d Daemon) Decision() *planfile.File { return Decision(d.Loop.Decision()) }

// Trial implements api.Trier.
func (d Daemon) Trial(ctx context.Context, order status.TrialOrder, show func(status.Trial) error) error {
	return d.Loop.Trial(ctx, model.TrialOrder(order), func(t model.Trial) error { return show(Trial(t, d.Report())) })
}
