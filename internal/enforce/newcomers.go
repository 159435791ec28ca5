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
	lastTID  int
	batches  []batch
	missed   bool      // some were passed over
	searchAt time.Time // when the whole host may next be searched for those

	// Each new process's ancestor, by PID. At each rotation the older map is dropped.
	ancestors, olderAncestors map[int]int
	rotated                   time.Time

	settled uint64         // on the clock of a thread's Start; whatever began earlier has been freed of an inherited pin
	freed   map[int]uint64 // by PID, when it was freed of one, if that was since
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
	if n.ancestors == nil || time.Since(n.rotated) > 2*adoptionTime {
		n.olderAncestors = n.ancestors
		n.ancestors = map[int]int{}
		n.rotated = time.Now()
	}
	n.ancestors[pid] = ancestor
}

func (n *newcomers) ancestorOf(pid int) int {
	if ancestor, ok := n.ancestors[pid]; ok {
		return ancestor
	}
	return n.olderAncestors[pid]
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
	return last != n.lastTID || n.oldestHasLasted()
}

func (n *newcomers) oldestHasLasted() bool {
	return len(n.batches) > 0 && time.Since(n.batches[0].at) >= adoptionTime
}

// advance returns the ids that are new, and those that have been new for adoptionTime.
func (n *newcomers) advance(proc threads.FS) (fresh batch, lasting []batch) {
	for n.oldestHasLasted() {
		lasting = append(lasting, n.batches[0])
		n.batches = n.batches[1:]
	}
	tick := threads.Now()
	last, err := proc.LastTID()
	fresh = batch{first: n.lastTID + 1, last: last, at: time.Now(), tick: tick}
	wrapped := last < n.lastTID
	switch {
	case n.lastTID == 0 || err != nil: // There is nothing to compare, so the batch is empty.
		fresh.first = last + 1
	case wrapped || last-n.lastTID > maxNewcomers:
		fresh.first = max(last-maxNewcomers, 1)
		n.missed = true
	}
	n.lastTID = last
	if fresh.first <= last {
		n.batches = append(n.batches, fresh)
	}
	return fresh, lasting
}

// reviewNewcomers frees at once the new threads that inherited a pin. Those that last also lose an
// inherited group. It returns the changes that new threads of our own processes need.
func (e *Enforcer) reviewNewcomers(v *view) (changes []change, err error) {
	n := &e.newcomers
	fresh, lasting := n.advance(e.proc)
	own := map[host.ThreadID][]int{}
	withinPin := e.withinPinTest()
	err = e.reviewBatch(v, fresh, false, withinPin, own)
	evicts := v.mounted && e.inResctrl
	for _, b := range lasting {
		err = errors.Join(err, e.reviewBatch(v, b, evicts, withinPin, own))
	}
	if n.missed && time.Now().After(n.searchAt) {
		cpuBefore := cpuTime()
		err = errors.Join(err, e.freeAllInheritors(v))
		n.missed = false
		n.searchAt = time.Now().Add(auditRest * (cpuTime() - cpuBefore))
	}
	n.settle(lasting)
	unknownGroup := func(int) (resctrl.Membership, bool) { return resctrl.Membership{}, false }
	for _, id := range sortedIDs(own) {
		c := e.planMoves(v, id, own[id], unknownGroup)
		e.planPins(v, &c, own[id])
		if len(c.moves)+len(c.pins) > 0 {
			changes = append(changes, c)
		}
	}
	return changes, err
}

// reviewBatch adds the threads of our own processes to own. It frees the others of an inherited pin, and if it
// evicts, of an inherited group.
func (e *Enforcer) reviewBatch(v *view, b batch, evicts bool, withinPin func(tid int) bool, own map[host.ThreadID][]int) (err error) {
	for tid := b.first; tid <= b.last; tid++ {
		if _, probeErr := unix.Getpgid(tid); probeErr == unix.ESRCH {
			continue
		}
		if !evicts && !withinPin(tid) {
			continue
		}
		stat, statErr := e.proc.Find(tid)
		if statErr != nil {
			continue
		}
		leader, _ := e.proc.Stat(stat.PID, stat.PID) // a zombie is an error, but is filled in
		process := leader.ThreadID
		_, member := e.members[process]
		if member || e.pins[process] != nil {
			own[process] = append(own[process], tid)
			continue
		}
		if withinPin(tid) && e.inherited(v, stat) {
			err = errors.Join(err, e.freeInheritor(stat))
		}
		_, joining := e.layout.Processes[process]
		if evicts && !joining {
			err = errors.Join(err, e.evict(v, stat.PID, tid))
		}
	}
	return err
}
