package selftest

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
)

func TestAWindowStaysOpenUntilItsLoadHasRun(t *testing.T) {
	for name, c := range map[string]struct {
		idle, wantWait time.Duration
		readErr        error
		wantRun        bool
	}{
		"running":    {wantRun: true},
		"parked":     {idle: 30 * time.Millisecond, wantWait: 30 * time.Millisecond, wantRun: true},
		"ended":      {idle: time.Hour, wantWait: runPatience},
		"unreadable": {idle: time.Hour, readErr: io.EOF},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				start := time.Now()
				read := func() (host.Counts, error) {
					if time.Since(start) < c.idle {
						return host.Counts{}, c.readErr
					}
					return host.Counts{Time: time.Millisecond}, nil
				}
				did, err := awaitRun(read, start.Add(runPatience))
				waited := time.Since(start)
				if (did.Time > 0) != c.wantRun || !errors.Is(err, c.readErr) || waited != c.wantWait {
					t.Errorf("got %+v and %v after %v", did, err, waited)
				}
			})
		})
	}
}
