package history

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"syscall"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// recentAge is how long every sample is kept. Older ones are thinned to one an hour.
const recentAge = 48 * time.Hour

// Limits bound a history.
type Limits struct {
	Age   time.Duration
	Bytes int64
}

// store is the one writer of a folder.
type store struct {
	lock                           *os.File
	events, curves, recent, hourly *series
	clock                          clock
	profiles                       map[string]Profile // those in the last file of curves, without their times
	nextHourly                     time.Duration      // uptime
}

func openStore(dir string, limits Limits, now moment) (*store, error) {
	lock, err := lockFolder(dir)
	if err != nil {
		return nil, err
	}
	files, err := list(dir)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	var lastWrite time.Time
	open := func(name string, percent int64, age time.Duration) *series {
		s := &series{dir: dir, name: name, maxBytes: limits.Bytes * percent / 100, maxAge: age}
		for _, f := range files {
			if f.series == name {
				s.files = append(s.files, f)
				if f.modified.After(lastWrite) {
					lastWrite = f.modified
				}
			}
		}
		s.findDamage()
		return s
	}
	// With the default limits, these shares hold 30 days of hourly samples of 200 workloads.
	s := &store{
		lock: lock, profiles: map[string]Profile{}, events: open(events, 15, limits.Age), curves: open(curves, 10, limits.Age),
		recent: open(recent, 45, min(recentAge, limits.Age)), hourly: open(hourly, 30, limits.Age),
	}
	if lastWrite.IsZero() {
		lastWrite = now.wall
	}
	s.clock = newClock(now, lastWrite)
	return s, nil
}

// lockFolder refuses a folder in which another user could plant files.
func lockFolder(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	info, err := folder.Stat()
	switch {
	case err != nil:
	case int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() || info.Mode()&0o002 != 0:
		err = fmt.Errorf("another user can write to %s; give history_dir a folder of its own", dir)
	case errors.Is(syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK):
		err = fmt.Errorf("another cachepartd writes to %s; give each its own history_dir", dir)
	default:
		return folder, nil
	}
	return nil, errors.Join(err, folder.Close())
}

// tidy comes before each write.
func (s *store) tidy(now moment) (err error) {
	jump, safe := s.clock.read(now)
	if jump != 0 {
		err = s.event(now, status.Event{Kind: EventClock, Reason: fmt.Sprintf("the clock jumped by %v, or the host was suspended", jump.Round(time.Second))})
	}
	return errors.Join(err, s.events.expire(safe), s.curves.expire(safe), s.recent.expire(safe), s.hourly.expire(safe))
}

func (s *store) event(now moment, e status.Event) error {
	e.Time = now.wall
	if e.Workloads == nil {
		e.Workloads = []string{}
	}
	return s.events.append(now.wall, e)
}

// start tells a restart from a first start, and a crash from a clean stop.
func (s *store) start(now moment, reason string) error {
	var last status.Event
	switch {
	case !s.events.last(&last):
		return s.event(now, status.Event{Kind: EventStart, Reason: reason})
	case last.Kind != EventStop:
		reason += "; the last run did not stop cleanly"
	}
	return s.event(now, status.Event{Kind: EventRestart, Reason: reason})
}

func (s *store) sample(now moment, current reading) error {
	sample := sampleOf(current, now.wall)
	err := errors.Join(s.describe(now.wall, current.Workloads), s.recent.append(now.wall, sample))
	if now.uptime >= s.nextHourly {
		// The first look comes before any plan, so the next is taken as soon as there can be a verdict.
		s.nextHourly = now.uptime + min(max(4*now.uptime, time.Minute), time.Hour)
		err = errors.Join(err, s.hourly.append(now.wall, sample))
	}
	return err
}

// describe writes each profile that has changed. Each new file gets all of them, so that the old ones can go.
func (s *store) describe(now time.Time, workloads []status.Workload) error {
	if s.curves.full(now) {
		clear(s.profiles)
	}
	for _, w := range workloads {
		profile := Profile{Name: w.Name, Cgroup: w.Cgroup, Command: w.Command, Program: w.Program, Curve: w.Curve}
		if reflect.DeepEqual(s.profiles[w.Name], profile) {
			continue
		}
		dated := profile
		dated.Time = now
		if err := s.curves.append(now, dated); err != nil {
			return err
		}
		s.profiles[w.Name] = profile
	}
	return nil
}
