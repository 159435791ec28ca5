package counters

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
)

const (
	// MaxWatched is how many threads PerThread counts at once, with four descriptors each.
	MaxWatched = 256

	minWatchedShare = 0.05 // of a CPU; a thread that uses less goes uncounted
	scanEvery       = 500 * time.Millisecond
	scanShare       = 0.002                  // of one CPU: a host with more processes is scanned less often
	locateEvery     = 3 * time.Second        // a thread's stat file costs several times as much as its counters
	scanBurst       = 500 * time.Millisecond // the most time for scans that may be saved up
)

// PerThread counts with perf events on the busiest threads, which it finds by scanning procfs.
// Where it may not open events, it counts CPU time alone, so it works for any user.
type PerThread struct {
	proc     threads.FS
	scanner  *threads.Scanner
	pmu      PMU
	hasPMU   bool
	userOnly bool
	watched  map[int]*watch
	lastScan time.Time
	credit   time.Duration // time that scans may still take
}

type watch struct {
	pid         int
	events      events // nil: CPU time alone
	ran         time.Duration
	core, cache pairReading
	cpu         int
	located     time.Time
}

// OpenPerThread starts to look for busy threads. It also says why it counts less than everything, if so.
func OpenPerThread(proc threads.FS, pmu PMU) (*PerThread, string) {
	p := &PerThread{proc: proc, scanner: proc.Scanner(), pmu: pmu, watched: map[int]*watch{}, credit: scanBurst, lastScan: time.Now()}
	_, _ = p.scanner.Scan(p.lastScan, minWatchedShare) // a baseline; Read reports any failure
	trial, err := pmu.open(0, -1, false)
	p.userOnly = errors.Is(err, fs.ErrPermission)
	if p.userOnly {
		trial, err = pmu.open(0, -1, true)
	}
	trial.close()
	p.hasPMU = err == nil
	switch {
	case p.hasPMU && p.userOnly:
		return p, "without CAP_PERFMON only this user's threads are counted, and only in user mode"
	case err != nil && !absent(err):
		return p, fmt.Sprintf("%v; counting needs root or CAP_PERFMON", err)
	}
	return p, ""
}

// HasPMU implements Source.
func (p *PerThread) HasPMU() bool { return p.hasPMU }

// Read implements Source.
func (p *PerThread) Read() ([]host.Sample, error) {
	result := make([]host.Sample, 0, len(p.watched))
	for tid, w := range p.watched {
		if window, err := p.advance(tid, w); err == nil {
			result = append(result, host.Sample{Counts: window, PID: w.pid, TID: tid, CPU: w.cpu, Latest: true})
		} else {
			p.forget(tid)
		}
	}
	idle := time.Since(p.lastScan)
	credit := min(p.credit+time.Duration(scanShare*float64(idle)), scanBurst)
	if idle < scanEvery || credit < 0 {
		return result, nil
	}
	p.lastScan = time.Now()
	err := p.scan()
	p.credit = credit - time.Since(p.lastScan)
	return result, err
}

// Relocate makes the next Read look up where each thread runs, as is needed after a change of pins.
func (p *PerThread) Relocate() {
	for _, w := range p.watched {
		w.located = time.Time{}
	}
}

func (p *PerThread) advance(tid int, w *watch) (host.Counts, error) {
	last := *w
	var err error
	if w.events != nil {
		w.core, w.cache, w.ran, err = w.events.read() // a thread's events are enabled only while it runs
	} else {
		w.ran, _, err = p.proc.Times(w.pid, tid)
	}
	if err == nil && time.Since(w.located) >= locateEvery {
		var stat threads.Stat
		stat, err = p.proc.Stat(w.pid, tid)
		w.cpu = stat.CPU
		w.located = time.Now()
	}
	return counts(max(w.ran-last.ran, 0), w.core.since(last.core), w.cache.since(last.cache)), err
}

// scan opens events one after another, and only for threads that have none.
func (p *PerThread) scan() error {
	active, err := p.scanner.Scan(p.lastScan, minWatchedShare)
	if err != nil {
		return fmt.Errorf("look for busy threads: %w", err)
	}
	busiest := map[int]int{}
	for _, thread := range active {
		if p.watched[thread.TID] != nil { // those already watched stay, so that equals do not take turns
			busiest[thread.TID] = thread.PID
		}
	}
	for _, thread := range active {
		if len(busiest) < MaxWatched {
			busiest[thread.TID] = thread.PID
		}
	}
	for tid, w := range p.watched {
		if busiest[tid] != w.pid {
			p.forget(tid)
		}
	}
	for tid, pid := range busiest {
		if p.watched[tid] != nil {
			continue
		}
		w := &watch{pid: pid}
		if p.hasPMU {
			w.events, _ = p.pmu.open(tid, -1, p.userOnly) // gone, or not ours to count: CPU time alone
		}
		p.watched[tid] = w
		if _, err := p.advance(tid, w); err != nil {
			p.forget(tid)
		}
	}
	return nil
}

func (p *PerThread) forget(tid int) {
	p.watched[tid].events.close()
	delete(p.watched, tid)
}

// Close implements Source.
func (p *PerThread) Close() error {
	for tid := range p.watched {
		p.forget(tid)
	}
	return nil
}
