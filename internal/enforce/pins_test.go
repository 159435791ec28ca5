package enforce

import (
	"errors"
	"log/slog"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// pinning is an Enforcer on this kernel, for one process of the test's own. It touches no resctrl.
type pinning struct {
	t *testing.T
	*Enforcer
	id                 host.ThreadID
	all, first, second cpuset.Set
}

func newPinning(t *testing.T) *pinning {
	proc, all := must(threads.NewFS("/proc")), must(affinity.Get(os.Getpid()))
	if len(all.List()) < 2 {
		t.Skip("needs two CPUs")
	}
	return &pinning{
		t: t, id: sleeper(t, proc, all).ID(), all: all, first: cpuset.Of(all.List()[0]), second: cpuset.Of(all.List()[1]),
		Enforcer: &Enforcer{
			proc: proc, sys: "/sys", journal: journal.In(t.TempDir(), "boot"), log: slog.New(slog.DiscardHandler),
			members: map[host.ThreadID]host.Process{}, refusals: map[host.ThreadID]refusal{}, pins: map[host.ThreadID]*pin{},
		},
	}
}

func (p *pinning) view() *view {
	return &view{cpusets: p.proc.Cpusets(must(p.proc.Mounts()), must(p.sys.Online())), tasks: map[int]resctrl.Membership{}}
}

// pin makes a thorough pass over the pins.
func (p *pinning) pin(cpus cpuset.Set) {
	p.layout = host.Layout{Processes: map[host.ThreadID]host.Process{p.id: {Placement: host.Placement{Class: host.NoClass, CPUs: cpus}}}}
	v := p.view()
	changes := p.planChanges(v)
	if err := errors.Join(p.record(changes, nil), p.execute(v, changes)); err != nil {
		p.t.Fatal(err)
	}
	p.newcomers.advance(p.proc)
	p.noteEndedPins()
}

func (p *pinning) othersSet(cpus cpuset.Set) { p.set(p.id.TID, cpus) }

func (p *pinning) set(tid int, cpus cpuset.Set) {
	if err := affinity.Set(tid, cpus); err != nil {
		p.t.Fatal(err)
	}
}

func TestPins(t *testing.T) {
	for name, c := range map[string]struct {
		story   func(*pinning) (want cpuset.Set)
		refusal string
	}{
		"a pin is set":    {story: func(p *pinning) cpuset.Set { p.pin(p.first); return p.first }},
		"a pin is moved":  {story: func(p *pinning) cpuset.Set { p.pin(p.first); p.pin(p.second); return p.second }},
		"a pin is lifted": {story: func(p *pinning) cpuset.Set { p.pin(p.first); p.pin(cpuset.Set{}); return p.all }},
		"the owner's pin stands": {story: func(p *pinning) cpuset.Set {
			p.othersSet(p.second)
			p.pin(p.first)
			return p.second
		}},
		"the owner's later pin is not lifted": {story: func(p *pinning) cpuset.Set {
			p.pin(p.first)
			p.othersSet(p.second)
			p.pin(cpuset.Set{})
			return p.second
		}},
		"a pin that somebody lifted is not set again": {refusal: pinWasLifted, story: func(p *pinning) cpuset.Set {
			p.pin(p.first)
			p.othersSet(p.all)
			p.pin(p.first)
			return p.all
		}},
		"the owner's choice of the CPUs of a pin that has ended stands": {story: func(p *pinning) cpuset.Set {
			p.pin(p.first)
			p.pin(cpuset.Set{})
			p.othersSet(p.first)
			p.pin(cpuset.Set{})
			p.pin(p.second)
			return p.first
		}},
		"so does that of a pin that was moved": {story: func(p *pinning) cpuset.Set {
			p.pin(p.first)
			p.pin(p.second)
			p.othersSet(p.first)
			p.pin(cpuset.Set{})
			return p.first
		}},
		"a reused PID is not pinned": {story: func(p *pinning) cpuset.Set { p.id.Start--; p.pin(p.first); return p.all }},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPinning(t)
			want := c.story(p)
			if got := must(affinity.Get(p.id.TID)); got != want || p.Refusal(p.id) != c.refusal {
				t.Errorf("it is on %v, want %v; the refusal is %q", got, want, p.Refusal(p.id))
			}
		})
	}
}

func TestTheJournalHasEveryPinThatAChildMayHaveInherited(t *testing.T) {
	p := newPinning(t)
	p.pin(p.first)
	p.pin(p.second)
	p.pin(cpuset.Set{})
	records := must(p.journal.Read()).Pins
	if len(records) != 1 || records[0].ID() != p.id || !slices.Equal(records[0].CPUs, []cpuset.Set{p.first, p.second}) || p.PinChanges() != 3 {
		t.Errorf("after %d changes it has %+v", p.PinChanges(), records)
	}
	if err := p.forgetEndedPins(time.Now().Add(forkTime)); err != nil || len(must(p.journal.Read()).Pins) > 0 {
		t.Errorf("once the children have been reviewed it has %+v, %v", must(p.journal.Read()).Pins, err)
	}
}

func TestCarried(t *testing.T) {
	for name, c := range map[string]struct {
		now, allowed, pin cpuset.Set
		carried           bool
	}{
		"the pin itself":            {cpuset.Of(0, 1), cpuset.Of(0, 1, 2, 3), cpuset.Of(0, 1), true},
		"what the cpuset leaves":    {cpuset.Of(1), cpuset.Of(1, 2), cpuset.Of(0, 1), true},
		"the cpuset leaves nothing": {cpuset.Of(2, 3), cpuset.Of(2, 3), cpuset.Of(0, 1), true},
		"narrower by its own will":  {cpuset.Of(1), cpuset.Of(0, 1, 2, 3), cpuset.Of(0, 1), false},
		"no pin at all":             {cpuset.Of(0, 1, 2), cpuset.Of(0, 1, 2), cpuset.Of(0, 1), false},
	} {
		if (state{c.now, c.allowed}).carried(c.pin) != c.carried {
			t.Errorf("%s: want %v", name, c.carried)
		}
	}
}

func TestSqueezedTeam(t *testing.T) {
	for name, c := range map[string]struct {
		cpus []int // of each thread, under a pin to CPUs 0 and 1
		team int
	}{
		"four threads dealt over the pin": {[]int{0, 1, 0, 1}, 4},
		"one for each CPU":                {[]int{0, 1}, 0},
		"all on one CPU":                  {[]int{0, 0, 0}, 0},
		"outside the pin":                 {[]int{2, 3, 2, 3}, 0},
	} {
		own := map[int]state{}
		for tid, cpu := range c.cpus {
			own[tid] = state{cpuset.Of(cpu), cpuset.Of(0, 1, 2, 3)}
		}
		held := &pin{Pin: journal.Pin{CPUs: []cpuset.Set{cpuset.Of(0, 1)}}}
		if got := new(Enforcer).squeezedTeam(nil, held, own); len(got) != c.team {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
