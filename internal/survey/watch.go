package survey

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// sampleCount is so many draws that a further one lies outside their range less than one time in ten.
	sampleCount = 24
	// warmUp is how long a new loop takes to list the workloads, at an interval of a second.
	warmUp = 3 * time.Second
)

// ErrInterrupted ends a survey that lacks some of its samples. The few that it has would give too narrow a range.
var ErrInterrupted = errors.New("the survey was interrupted")

// Progress is told how far a survey has got. It must not wait.
type Progress func(elapsed time.Duration, workloads int)

// timeOf is when the sample with that index is due.
func timeOf(index int, length time.Duration) time.Duration {
	return warmUp + (length-warmUp)*time.Duration(index+1)/sampleCount
}

// Watch runs a loop of its own with those options, and lifts whatever masks and pins that has set.
func Watch(ctx context.Context, options controller.Options, length time.Duration, progress Progress) (status.Survey, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var samples []status.Sample
	var failure error
	began := options.Host.Now()
	options.Watch = func(r model.Report) {
		elapsed := options.Host.Now().Sub(began)
		progress(elapsed, len(r.Snapshot.Workloads))
		for len(samples) < sampleCount && elapsed >= timeOf(len(samples), length) && ctx.Err() == nil {
			sample, err := Take(r, uint64(len(samples)))
			samples, failure = append(samples, sample), cmp.Or(failure, err)
		}
		if len(samples) == sampleCount || failure != nil {
			stop()
		}
	}
	loop := controller.New(options)
	if err := loop.Start(); err != nil {
		return status.Survey{}, err
	}
	loop.Run(ctx)
	if err := cmp.Or(loop.LetGo(), failure); err != nil {
		return status.Survey{}, err
	}
	if len(samples) < sampleCount {
		return status.Survey{}, ErrInterrupted
	}
	s := Sum(samples, length, false)
	if options.Config.Enforce && s.Means != nil && s.Basis != status.Measured && len(s.Workloads) > 0 {
		reason := cmp.Or(samples[sampleCount-1].Reason, new("no plan was compared often enough; give a longer --for"))
		s.Notes = append(s.Notes, "the probe has measured no gain: "+*reason)
	}
	return s, nil
}

// Daemon is a running one, as api.Client reaches it.
type Daemon interface {
	Sample(ctx context.Context, seed uint64) (status.Sample, error)
}

// noDaemon is the error of a daemon that was not there from the start, unlike one that has stopped since.
type noDaemon struct{ error }

// Ask takes the samples from a running daemon.
func Ask(ctx context.Context, daemon Daemon, length time.Duration, progress Progress) (status.Survey, error) {
	var samples []status.Sample
	began, workloads := time.Now(), 0
	for len(samples) < sampleCount {
		if wait := timeOf(len(samples), length) - time.Since(began); wait > 0 && len(samples) > 0 {
			progress(time.Since(began), workloads)
			select {
			case <-ctx.Done():
				return status.Survey{}, ErrInterrupted
			case <-time.After(min(wait, time.Second)):
			}
			continue
		}
		sample, err := daemon.Sample(ctx, uint64(len(samples)))
		switch {
		case ctx.Err() != nil:
			return status.Survey{}, ErrInterrupted
		case errors.Is(err, api.ErrNoDaemon) && len(samples) == 0:
			return status.Survey{}, noDaemon{err}
		case err != nil:
			return status.Survey{}, err
		}
		samples, workloads = append(samples, sample), len(sample.Workloads)
	}
	return Sum(samples, length, true), nil
}
