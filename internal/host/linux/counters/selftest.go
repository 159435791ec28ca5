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
	thread, err := p.OpenThread(0, false)
	if err != nil {
		return err
	}
	defer thread.Close()
	return countSpin(thread.events.hasCache(), thread.Read)
}

// SelfTest does the same with the CPUs' events. Those take turns with other users' CPU events, such as
// a running daemon's, whereas the kernel gives a thread's events only the counters that are left.
func (p *PerCPU) SelfTest() error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cacheEvents, _ := p.pmu.Probe() // the spin shows any fault
	return countSpin(cacheEvents, func() (host.Counts, error) {
		all, err := p.Read()
		return CountsOf(all, unix.Gettid()), err
	})
}

func countSpin(cacheEvents bool, read func() (host.Counts, error)) error {
	const spin, tries = 30 * time.Millisecond, 5 // on a hybrid CPU a try may land on the other kind of core
	for range tries {
		for now, end := time.Now(), time.Now().Add(spin); now.Before(end); {
			now = time.Now()
		}
		did, err := read()
		if err != nil {
			return err
		}
		if !cacheEvents {
			did.CacheTime = did.CoreTime // only the pair that is counted is judged
		}
		if _, ok := did.Rates(); ok {
			return nil
		}
	}
	return host.ErrImplausible
}
