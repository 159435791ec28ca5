package selftest

import (
	"errors"
	"runtime"
	"time"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// lockPatience is ample, since other tools hold resctrl's lock for a few writes.
const lockPatience = 5 * time.Second

// load is a program that waits to be placed, and runs from release until stop.
type load interface {
	thread() int
	release() error
	stop()
}

// runner is a load on its own core, in its own group. Fields are zero until their part is set up.
type runner struct {
	name, group string
	load        load
	counter     *counters.Thread
}

// bench is the two loads at work on a site.
type bench struct {
	site
	hungry, streaming runner
}

func (b *bench) setUp(options Options) error {
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + len(b.cpus)) // the built-in loops must not wait for the Go scheduler
	b.hungry.name, b.streaming.name = "hungry", "streaming"
	// The hungry loop fits well in the larger part of the cache. The streaming one is far beyond the whole.
	fits := b.domain.WayBytes * int64(b.rest.Count()) * 3 / 4
	beyond := b.domain.WayBytes * int64(b.info.Full.Count()) * 3
	if err := b.start(&b.hungry, b.cpus[0], options.Hungry, fits, readAtRandom); err != nil {
		return err
	}
	return b.start(&b.streaming, b.cpus[1], options.Streaming, beyond, readInOrder)
}

func (b *bench) start(r *runner, cpu int, line string, bytes int64, read pass) error {
	var started load
	var err error
	if line == "" {
		started, err = startLoop(bytes, read)
	} else {
		started, err = startCommand(line)
	}
	if err != nil {
		return err
	}
	r.load = started
	if err := affinity.Set(r.load.thread(), cpuset.Of(cpu)); err != nil {
		return err
	}
	if r.counter, err = b.pmu.OpenThread(r.load.thread(), line != ""); err != nil {
		return err
	}
	unlock, err := b.mount.Lock(lockPatience)
	if err != nil {
		return err
	}
	defer unlock()
	group := resctrl.Prefix + "selftest-" + r.name
	if err := b.mount.Create(group); err != nil {
		return err
	}
	r.group = group
	if err := errors.Join(b.setMask(r, b.domain.Ways), b.mount.Move(r.load.thread(), group)); err != nil {
		return err
	}
	return r.load.release()
}

func (b *bench) setMask(r *runner, mask cbm.Mask) error {
	changes := resctrl.Schemata{}
	changes.SetWays(b.info, int(b.domain.ID), mask)
	return b.mount.Set(r.group, changes)
}

func (b *bench) setMasks(hungry, streaming cbm.Mask) error {
	unlock, err := b.mount.Lock(lockPatience)
	if err != nil {
		return err
	}
	defer unlock()
	return errors.Join(b.setMask(&b.hungry, hungry), b.setMask(&b.streaming, streaming))
}

// tearDown undoes as much as was set up.
func (b *bench) tearDown() (err error) {
	for _, r := range []*runner{&b.hungry, &b.streaming} {
		if r.load != nil {
			r.load.stop()
		}
		if r.counter != nil {
			r.counter.Close()
		}
		if r.group != "" {
			err = errors.Join(err, b.mount.Remove(r.group))
		}
	}
	return err
}
