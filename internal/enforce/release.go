package enforce

import (
	"errors"
	"time"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
)

// maxGenerations bounds the chase after children that fork as fast as we release them.
const maxGenerations = 16

// lostMembers reports whether someone took a living pinned thread out of our groups, as a reset of
// resctrl does. Its children then no longer show in our groups.
func (e *Enforcer) lostMembers(v *view, kept keep) bool {
	for id := range e.pins {
		if _, member := v.tasks[id.TID]; !member && e.members[id] && (kept[id] || e.proc.Alive(id)) {
			return true
		}
	}
	return false
}

// release lets go of every thread but the kept ones, and of all that inherited a pin or a group.
// With everywhere set it looks for heirs among all threads, not only in our groups.
func (e *Enforcer) release(v *view, kept keep, everywhere bool) error {
	var errs []error
	stale := false // v.tasks may lack a child that inherited a pin which we are about to forget
	for id, p := range e.pins {
		if !kept[id] {
			errs = append(errs, e.unpin(v, p))
		}
		stale = stale || !kept[id] || len(p.CPUs) > 1
	}
	keptTIDs := make(map[int]bool, len(kept))
	for id := range kept {
		keptTIDs[id.TID] = true
	}
	for range maxGenerations {
		if stale {
			errs = append(errs, v.readTasks())
		}
		found, err := e.releaseHeirs(v, keptTIDs, everywhere)
		errs = append(errs, err)
		if stale = found; !found || err != nil {
			break
		}
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	clear(e.members)
	for id := range kept {
		e.members[id] = true
	}
	for id, p := range e.pins {
		if !kept[id] {
			delete(e.pins, id)
		} else if !p.uncertain {
			p.CPUs = p.CPUs[len(p.CPUs)-1:]
		}
	}
	return nil
}

// unpin leaves alone a TID that now names another thread, and an affinity that is no longer ours.
func (e *Enforcer) unpin(v *view, p *pin) error {
	now, allowed, err := affinityOf(v, p.PID, p.TID)
	if err != nil || !e.proc.Alive(p.ID()) {
		return unlessGone(err)
	}
	if p.carriedBy(now, allowed) {
		return e.free(p.TID)
	}
	if Unpinned(now, allowed, e.isolated) && !e.MayPin(p.ID(), now, allowed) {
		e.respite[p.ID()] = time.Now().Add(respiteTime)
	}
	return nil
}

// free asks for every CPU rather than for those that the thread had: the kernel remembers the
// request, and only this one lets the thread follow its cpuset again.
func (e *Enforcer) free(tid int) error {
	return unlessGone(affinity.Set(tid, cpuset.All().Minus(e.isolated)))
}

func affinityOf(v *view, pid, tid int) (now, allowed cpuset.Set, err error) {
	if now, err = affinity.Get(tid); err == nil {
		_, allowed, err = v.cpusets.Of(pid, tid)
	}
	return now, allowed, err
}

func unlessGone(err error) error {
	if threads.Gone(err) {
		return nil
	}
	return err
}
