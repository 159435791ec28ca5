package counters

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
)

// SelfTest counts a short spin with events of the calling thread, and judges the result as the daemon would.
func (p PMU) SelfTest() error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	opened, err := p.open(0, -1, false)
	if err != nil {
		return err
	}
	defer opened.close()
	return countSpin(func() (host.Counts, error) {
		core, cache, enabled, err := opened.read()
		return counts(0, enabled, core, cache), err
	})
}

// SelfTest does the same with the CPUs' events. Those take turns with other users' CPU events, such as
// a running daemon's, whereas the kernel gives a thread's events only the counters that are left.
func (p *PerCPU) SelfTest() error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	return countSpin(func() (host.Counts, error) {
		all, err := p.Read()
		return all[unix.Gettid()], err
	})
}

func countSpin(read func() (host.Counts, error)) error {
	const spin, tries = 30 * time.Millisecond, 5 // on a hybrid CPU a try may land on the other kind of core
	for range tries {
		for now, end := time.Now(), time.Now().Add(spin); now.Before(end); {
			now = time.Now()
		}
		did, err := read()
		if err != nil {
			return err
		}
		if _, ok := did.Rates(); ok {
			return nil
		}
	}
	return host.ErrImplausible
}
