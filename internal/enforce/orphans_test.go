package enforce

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
)

// family is an orphan that this process has adopted as a subreaper, and the orphan's child.
type family struct{ orphan, child int }

// orphan starts a family on the CPUs of the pin.
func (p *pinning) orphan() (f family) {
	reap := func(on uintptr) error { return unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, on, 0, 0, 0) }
	parent := exec.Command("sh", "-c", `sh -c 'sleep 60 >/dev/null & echo $$ $!; exec sleep 60 >/dev/null' 2>/dev/null &`)
	parent.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := reap(1); err != nil {
		p.t.Fatal(err)
	}
	must(fmt.Sscan(string(must(parent.Output())), &f.orphan, &f.child))
	p.t.Cleanup(func() {
		for _, pid := range []int{f.orphan, f.child} {
			process := must(os.FindProcess(pid))
			_ = process.Kill()
			_, _ = process.Wait()
		}
		_ = reap(0)
	})
	p.set(f.orphan, p.first)
	p.set(f.child, p.first)
	return f
}

// Each case only asks for the verdict, since a search would also free strangers in the test's cgroup.
func TestAnOrphanIsKnownByItsCgroup(t *testing.T) {
	for name, c := range map[string]struct {
		suspect   func(*pinning, family) (pid int)
		inherited bool
	}{
		"an orphan":          {func(_ *pinning, f family) int { return f.orphan }, true},
		"an orphan's child":  {func(_ *pinning, f family) int { return f.child }, true},
		"one on other CPUs":  {func(p *pinning, f family) int { p.set(f.orphan, p.second); return f.orphan }, false},
		"one with a parent":  {func(p *pinning, _ family) int { return sleeper(p.t, p.proc, p.first).PID }, false},
		"one before the pin": {func(p *pinning, f family) int { p.pins[p.id].Since = threads.Now() + 1; return f.orphan }, false},
		"one in another cgroup": {func(p *pinning, f family) int {
			p.pins[p.id].Cgroup += "/other"
			return f.orphan
		}, false},
		"one that a group would have marked": {func(p *pinning, f family) int {
			p.pins[p.id].Cgroup = ""
			return f.orphan
		}, false},
		"one that had been reviewed before it was orphaned or pinned": {func(p *pinning, f family) int {
			p.newcomers.settle([]batch{{tick: threads.Now() + 1}})
			return f.orphan
		}, false},
		"the child of an orphan that never had the pin": {func(p *pinning, f family) int {
			p.set(f.orphan, p.all)
			return f.child
		}, false},
		"the child of an orphan that was freed": {func(p *pinning, f family) int {
			if err := p.freeInheritor(must(p.proc.Find(f.orphan))); err != nil {
				p.t.Fatal(err)
			}
			return f.child
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPinning(t)
			for threads.Now() <= p.id.Start { // The adopter must be older than the pin, on a coarse clock.
				time.Sleep(time.Millisecond)
			}
			p.pin(p.first)
			suspect := must(p.proc.Find(c.suspect(p, p.orphan())))
			if got := p.inherited(p.view(), suspect); got != c.inherited {
				t.Errorf("inherited is %v", got)
			}
		})
	}
}

func TestTheCgroupIsRecordedOnlyForAPinWithoutAClass(t *testing.T) {
	for class, recorded := range map[int]bool{host.NoClass: true, 0: false} {
		p := newPinning(t)
		p.layout = host.Layout{Processes: map[host.ThreadID]host.Process{p.id: {Placement: host.Placement{Class: class, CPUs: p.first}}}}
		v, want := p.view(), ""
		if recorded {
			want = v.cgroupOf(os.Getpid())
		}
		if err := p.record(p.planChanges(v), nil); err != nil {
			t.Fatal(err)
		}
		if got := must(p.journal.Read()).Pins[0].Cgroup; got != want {
			t.Errorf("class %d: the journal has the cgroup %q, want %q", class, got, want)
		}
	}
}
