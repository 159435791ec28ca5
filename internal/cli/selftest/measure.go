package selftest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

const (
	// rounds is how often sharing and partitioning take turns, which shows how steady the gain is.
	rounds = 3
	// polls is how often occupancy is read while a phase settles, which times the turnover to 1% of that.
	polls = 100
	// runPatience is how long a window stays open for a load that has not run in it.
	runPatience = time.Second
)

// sample is the hungry load's occupancy, that long after the masks were set.
type sample struct {
	after time.Duration
	bytes int64
}

// measure runs phases of equal length: protected, confined, and then rounds of shared and protected.
func (b *bench) measure(ctx context.Context, length time.Duration) (*Results, error) {
	length /= 2 + 2*rounds
	var r Results
	var err error
	if r.Protected, err = b.phase(ctx, length, b.rest, b.few); err != nil {
		return nil, err
	}
	if r.Confined, err = b.phase(ctx, length, b.few, b.rest); err != nil {
		return nil, err
	}
	for range rounds {
		if r.Shared, err = b.phase(ctx, length, b.domain.Ways, b.domain.Ways); err != nil {
			return nil, err
		}
		if r.Protected, err = b.phase(ctx, length, b.rest, b.few); err != nil {
			return nil, err
		}
		hungry := r.Protected.Hungry.Speed/r.Shared.Hungry.Speed - 1
		streaming := r.Protected.Streaming.Speed/r.Shared.Streaming.Speed - 1
		r.Gains = append(r.Gains, Gain{hungry, streaming, (hungry + streaming) / 2})
	}
	return &r, nil
}

// phase lets the masks settle for half of its length, and measures in the other half.
func (b *bench) phase(ctx context.Context, length time.Duration, hungry, streaming cbm.Mask) (p Phase, err error) {
	if err := b.setMasks(hungry, streaming); err != nil {
		return p, err
	}
	for start := time.Now(); time.Since(start) < length/2; {
		if bytes := b.mount.Usage(b.hungry.group, int(b.domain.ID)).Occupancy; bytes >= 0 {
			p.settling = append(p.settling, sample{time.Since(start), bytes})
		}
		if err := sleep(ctx, length/2/polls); err != nil {
			return p, err
		}
	}
	endHungry, endStreaming := b.watch(&b.hungry), b.watch(&b.streaming)
	if err := sleep(ctx, length/2); err != nil {
		return p, err
	}
	if p.Hungry, err = endHungry(); err == nil {
		p.Streaming, err = endStreaming()
	}
	return p, err
}

// watch opens a window on one load, and returns what closes it.
func (b *bench) watch(r *runner) func() (Reading, error) {
	before := b.mount.Usage(r.group, int(b.domain.ID))
	_, startErr := r.counter.Read()
	start := time.Now()
	return func() (Reading, error) {
		did, err := awaitRun(r.counter.Read, start.Add(runPatience))
		seconds := time.Since(start).Seconds()
		after := b.mount.Usage(r.group, int(b.domain.ID))
		err = errors.Join(startErr, err)
		switch {
		case err != nil:
			return Reading{}, err
		case did.Time == 0:
			return Reading{}, fmt.Errorf("the %s load is not running; give a command that works until it is killed", r.name)
		case did.Cycles == 0 || did.Instructions == 0:
			return Reading{}, host.ErrImplausible
		}
		reading := Reading{Speed: did.Retired() / seconds, IPC: float64(did.Instructions) / float64(did.Cycles)}
		if did.CacheTime > 0 {
			reading.MPKI = new(1000 * did.Fetched() / host.LineBytes / did.Retired())
			reading.Fetched = new(did.Fetched() / seconds)
		}
		if after.Occupancy >= 0 {
			reading.Occupancy = &after.Occupancy
		}
		if before.Traffic > 0 && after.Traffic >= before.Traffic {
			reading.Traffic = new(float64(after.Traffic-before.Traffic) / seconds)
		}
		return reading, nil
	}
}

// awaitRun reads until the load has run, or the deadline has passed. A living load can miss all of a short
// window, while another thread has its CPU or the Go scheduler has parked it.
func awaitRun(read func() (host.Counts, error), deadline time.Time) (host.Counts, error) {
	for {
		did, err := read()
		if err != nil || did.Time > 0 || time.Until(deadline) <= 0 {
			return did, err
		}
		time.Sleep(time.Millisecond)
	}
}

func sleep(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
		return fmt.Errorf("stopped early: %w", context.Cause(ctx))
	case <-time.After(length):
		return nil
	}
}
