// Package experiment is the one form of sweeps, comparisons and throttle probes: a value that names the
// next layout, and is fed what was measured under it. Only the loop applies and sleeps.
package experiment

import (
	"fmt"
	"iter"
	"runtime/debug"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Step asks for grants to be in force for some time. A step with the last one's Grants costs no write.
type Step struct {
	Grants *grant.Set
	Length time.Duration
	Waits  bool // sample the time that threads have waited for a CPU, since the last step that did
}

// Monitors reads resctrl's monitors. Domains are given by index.
type Monitors interface {
	// Usage is that of the workload's group. Alone is true if no other workload of that group runs in the domain.
	Usage(w *observe.Workload, domain int) (usage host.Usage, alone bool)
	// Traffic is the bytes that all groups have moved in the domain so far, or 0 if that is unknown.
	Traffic(domain int) uint64
}

// Result is what was measured during a step.
type Result struct {
	observe.Window
	Monitors
	At time.Time // when it ended
}

// Run carries out a step. It is false once the experiment has been stopped, and the script must then return.
type Run func(Step) (Result, bool)

// Experiment is a script that is suspended between its steps. It runs only within Next and Stop.
type Experiment struct {
	Activity string
	next     func() (Step, bool)
	stop     func()
	result   Result
}

// New returns an experiment that has not begun. It must be run to its end, or stopped.
func New(activity string, script func(Run)) *Experiment {
	e := &Experiment{Activity: activity}
	e.next, e.stop = iter.Pull(func(yield func(Step) bool) {
		defer func() {
			if failure := recover(); failure != nil { // iter.Pull would pass it on without the script's stack
				panic(fmt.Sprintf("%v\n%s", failure, debug.Stack()))
			}
		}()
		stopped := false
		script(func(step Step) (Result, bool) {
			if stopped = stopped || !yield(step); stopped {
				return Result{}, false
			}
			return e.result, true
		})
	})
	return e
}

// Next takes the result of the last step, and names the next. It is false when the experiment is over.
func (e *Experiment) Next(last Result) (Step, bool) {
	e.result = last
	return e.next()
}

// Stop ends the experiment early.
func (e *Experiment) Stop() { e.stop() }
