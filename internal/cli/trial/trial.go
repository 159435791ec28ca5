// Package trial is the client's half of 'cachepartctl trial': it runs the operator's command while the daemon holds a side.
package trial

import (
	"context"
	"io"
	"sync"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
)

// Options say what to try.
type Options struct {
	status.TrialOrder
	Command  string    // prints the score, if the order is Scored
	Stderr   io.Writer // the command's
	Progress func(status.Trial)
}

// Run returns the last that the daemon has told, beside any error. By then the command has ended.
func Run(ctx context.Context, client api.Client, o Options) (last status.Trial, err error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var scoring sync.WaitGroup
	abandon := func() {}
	err = client.Trial(ctx, o.TrialOrder, func(update status.Trial) {
		if update.Turn != last.Turn { // a command that still runs has lost its side
			abandon()
			scoring.Wait()
			if update.Turn > 0 {
				turn, cancel := context.WithCancel(ctx)
				abandon = cancel
				scoring.Go(func() {
					value, err := score(turn, o.Command, o.Stderr)
					if err == nil {
						err = client.Score(turn, update.Turn, value)
					}
					if err != nil && turn.Err() == nil {
						fail(err)
					}
				})
			}
		}
		last = update
		o.Progress(update)
	})
	abandon()
	scoring.Wait()
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	last.Turn = 0
	return last, err
}
