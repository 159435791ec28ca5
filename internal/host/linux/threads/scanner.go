package threads

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// Active is a thread that used a noticeable share of a CPU between two scans.
type Active struct {
	PID, TID int
	Share    float64
}

// Scanner finds busy threads without BPF. It lists a process's threads only when the process has used
// CPU time that its known busy threads do not account for.
type Scanner struct {
	fs        FS
	processes map[int]*process
}

type process struct {
	ran     time.Duration
	at      time.Time
	threads map[int]time.Duration // what each had run at the time listed
	listed  time.Time
	active  []Active
}

// Scanner starts with no history, so its first scan finds nothing.
func (f FS) Scanner() *Scanner { return &Scanner{fs: f} }

// Scan returns the threads that used at least minShare of a CPU since the last scan, busiest first.
func (s *Scanner) Scan(now time.Time, minShare float64) ([]Active, error) {
	pids, err := s.fs.Processes()
	if err != nil {
		return nil, err
	}
	var active []Active
	processes := make(map[int]*process, len(pids))
	for _, pid := range pids {
		ran, ok := processTime(pid)
		if !ok {
			continue
		}
		p, known := s.processes[pid]
		switch {
		case !known:
			p = &process{}
			s.listThreads(pid, p, now, minShare)
		case (ran - p.ran).Seconds() >= minShare*now.Sub(p.at).Seconds():
			if !s.accountFor(ran-p.ran, p, now, minShare) {
				s.listThreads(pid, p, now, minShare)
			}
			active = append(active, p.active...)
		default:
			p.listed = now // its threads' times still hold, near enough
		}
		p.ran, p.at = ran, now
		processes[pid] = p
	}
	s.processes = processes
	slices.SortFunc(active, func(a, b Active) int { return cmp.Compare(b.Share, a.Share) })
	return active, nil
}

// accountFor rereads only the threads that were active. It is false, and changes nothing, if
// they leave enough of the used time for another thread to be active.
func (s *Scanner) accountFor(used time.Duration, p *process, now time.Time, minShare float64) bool {
	var active []Active
	times, elapsed := map[int]time.Duration{}, now.Sub(p.listed).Seconds()
	for _, thread := range p.active {
		ran, _, err := s.fs.Times(thread.PID, thread.TID)
		if err != nil {
			return false
		}
		times[thread.TID] = ran
		ranSince := ran - p.threads[thread.TID]
		used -= ranSince
		thread.Share = ranSince.Seconds() / elapsed
		if thread.Share >= minShare {
			active = append(active, thread)
		}
	}
	if used.Seconds() >= minShare*elapsed {
		return false
	}
	maps.Copy(p.threads, times)
	p.active, p.listed = active, now
	return true
}

func (s *Scanner) listThreads(pid int, p *process, now time.Time, minShare float64) {
	var active []Active
	tids, _ := s.fs.Threads(pid) // an error means that it has exited
	threads := make(map[int]time.Duration, len(tids))
	for _, tid := range tids {
		ran, _, err := s.fs.Times(pid, tid)
		if err != nil {
			continue
		}
		threads[tid] = ran
		share := (ran - p.threads[tid]).Seconds() / now.Sub(p.listed).Seconds()
		if share >= minShare {
			active = append(active, Active{pid, tid, share})
		}
	}
	p.threads, p.active, p.listed = threads, active, now
}

// processTime reads the process's CPU clock, which costs far less than its stat file.
func processTime(pid int) (time.Duration, bool) {
	const schedulerClock = 2 // CPUCLOCK_SCHED; the clock's id is built as in the kernel's make_process_cpuclock
	var ran unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &ran)
	return time.Duration(ran.Nano()), err == nil
}
