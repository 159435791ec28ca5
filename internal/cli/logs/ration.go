package logs

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// decisionBurst is how many decisions of one kind are logged in a row. Each warning is logged once, and then rationed.
const decisionBurst = 5

// Rationed keeps each message to a line a minute in the long run, so that no workload can flood the log.
// The lines that it holds back become debug lines. Messages must be constants.
func Rationed(log *slog.Logger, now func() time.Time) *slog.Logger {
	return slog.New(&rationed{Handler: log.Handler(), now: now, allowances: map[string]*allowance{}})
}

type rationed struct {
	slog.Handler
	now        func() time.Time
	mu         sync.Mutex
	allowances map[string]*allowance
}

type allowance struct {
	*rate.Limiter
	skipped int
}

func (r *rationed) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug {
		r.ration(&record)
	}
	if !r.Enabled(ctx, record.Level) {
		return nil
	}
	return r.Handler.Handle(ctx, record)
}

func (r *rationed) ration(record *slog.Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.allowances[record.Message]
	if a == nil {
		a = &allowance{Limiter: rate.NewLimiter(rate.Every(time.Minute), 1)}
		if record.Level == slog.LevelInfo {
			a.Limiter = rate.NewLimiter(a.Limit(), decisionBurst)
		}
		r.allowances[record.Message] = a
	}
	if !a.AllowN(r.now(), 1) {
		a.skipped++
		record.Level = slog.LevelDebug
	} else if a.skipped > 0 {
		record.Add("times_not_logged", a.skipped)
		a.skipped = 0
	}
}
