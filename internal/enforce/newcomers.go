package enforce

import (
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

const (
	// adoptionTime is how long a new process may stay in a group that it inherited. By then the loop
	// has seen that it lasts, and has given it a place of its own if it is busy.
	adoptionTime = 2*host.ShortLived + 500*time.Millisecond
	// maxNewcomers bounds a pass to a few milliseconds during a storm of forks. The rest are then found by a search.
	maxNewcomers = 4096
)

// newcomers are the threads that began lately. The kernel gives out ids in rising order, so they are
// found without listing the host's threads.
type newcomers struct {
	lastTID   int
	batches   []batch
	ancestors [2]map[int]int // by PID, the newer first
	rotated   time.Time
	missed    bool // some were passed over
	searchAt  time.Time
	settled   uint64         // on the clock of a thread's Start; whatever began earlier has been freed of an inherited pin
	freed     map[int]uint64 // by PID, when it was freed of one, if that was since
}

// batch is a range of ids that had been given out by some time.
type batch struct {
	first, last int
	at          time.Time
	tick        uint64 // that time on the clock of a thread's Start
}

// NoteBirth tells of a new process's ancestor, which procfs forgets when the parent exits.
func (e *Enforcer) NoteBirth(pid, ancestor int) {
	n := &e.newcomers
	if len(e.pins) == 0 {
		return
	}
	if n.ancestors[0] == nil || time.Since(n.rotated) > 2*adoptionTime {
		n.ancestors, n.rotated = [2]map[int]int{{}, n.ancestors[0]}, time.Now()
	}
	n.ancestors[0][pid] = ancestor
}

func (n *newcomers) ancestorOf(pid int) int {
	if ancestor, ok := n.ancestors[0][pid]; ok {
		return ancestor
	}
	return n.ancestors[1][pid]
}

func (n *newcomers) noteFreed(pid int) {
	if n.freed == nil {
		n.freed = map[int]uint64{}
	}
	n.freed[pid] = threads.Now()
}

// settle is for after the last review of those batches.
func (n *newcomers) settle(lasting []batch) {
	if len(lasting) == 0 || n.missed {
		return
	}
	n.settled = lasting[len(lasting)-1].tick
	maps.DeleteFunc(n.freed, func(_ int, at uint64) bool { return at < n.settled })
}

func (n *newcomers) has(tid int) bool {
	return tid > n.lastTID || slices.ContainsFunc(n.batches, func(b batch) bool { return tid >= b.first && tid <= b.last })
}

func (n *newcomers) due(proc threads.FS) bool {
	last, _ := proc.LastTID() // 0 on failure, which only makes a pass due
	return last != n.lastTID || len(n.batches) > 0 && time.Since(n.batches[0].at) >= adoptionTime
}

// advance returns the ids that are new, and those that have been new for adoptionTime.
func (n *newcomers) advance(proc threads.FS) (fresh batch, lasting []batch) {
	for len(n.batches) > 0 && time.Since(n.batches[0].at) >= adoptionTime {
		lasting, n.batches = append(lasting, n.batches[0]), n.batches[1:]
	}
	tick := threads.Now()
	last, err := proc.LastTID()
	fresh = batch{n.lastTID + 1, last, time.Now(), tick}
	switch {
	case n.lastTID == 0 || err != nil:
		fresh.first = last + 1
	case last < n.lastTID || last-n.lastTID > maxNewcomers:
		fresh.first, n.missed = max(last-maxNewcomers, 1), true
	}
	if n.lastTID = last; fresh.first <= last {
		n.batches = append(n.batches, fresh)
	}
	return fresh, lasting
}

// reviewNewcomers frees at once the new threads that inherited a pin. Those that last also lose an
// inherited group. It returns the changes that new threads of our own processes need.
func (e *Enforcer) reviewNewcomers(v *view) (changes []change, err error) {
	n := &e.newcomers
	fresh, lasting := n.advance(e.proc)
	narrow, own := e.narrowTest(), map[host.ThreadID][]int{}
	review := func(b batch, evicts bool) {
		for tid := b.first; tid <= b.last; tid++ {
			if _, gone := unix.Getpgid(tid); gone == unix.ESRCH || !evicts && !narrow(tid) {
				continue
			}
			stat, statErr := e.proc.Find(tid)
			if statErr != nil {
				continue
			}
			leader, _ := e.proc.Stat(stat.PID, stat.PID)
			if _, member := e.members[leader.ThreadID]; member || e.pins[leader.ThreadID] != nil {
				own[leader.ThreadID] = append(own[leader.ThreadID], tid)
				continue
			}
			if narrow(tid) && e.inherited(v, stat) {
				err = errors.Join(err, e.freeInheritor(stat))
			}
			if _, joining := e.layout.Processes[leader.ThreadID]; evicts && !joining {
				err = errors.Join(err, e.evict(v, stat.PID, tid))
			}
		}
	}
	review(fresh, false)
	for _, b := range lasting {
		review(b, v.mounted && e.inResctrl)
	}
	if n.missed && time.Now().After(n.searchAt) {
		busy := cpuTime()
		err = errors.Join(err, e.freeAllInheritors(v))
		n.missed, n.searchAt = false, time.Now().Add(auditRest*(cpuTime()-busy))
	}
	n.settle(lasting)
	for _, id := range sortedIDs(own) {
		c := e.planMoves(v, id, own[id], func(int) (resctrl.Membership, bool) { return resctrl.Membership{}, false })
		e.planPins(v, &c, own[id])
		if len(c.moves)+len(c.pins) > 0 {
			changes = append(changes, c)
		}
	}
	return changes, err
}
