//go:build lab

package lab_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/resctrl"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func TestPartitionsAndLeavesNoTrace(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		parameters, mount string
		ways              int
		settings          []string
	}{
		"default":           {ways: 11},
		"per-thread-events": {ways: 11, settings: []string{"counters=threads"}},
		"haswell":           {ways: 20, parameters: "lab.ways=20 lab.closids=4 lab.mba_closids=0 lab.shareable=0xc0000"},
		"io-ways":           {ways: 11, parameters: "lab.shareable=0x600"},
		"amd":               {ways: 16, parameters: "lab.amd=1 lab.ways=16 lab.mba_closids=16"},
		"cdp":               {ways: 11, mount: "cdp", settings: []string{"confine_default=true"}},
		"mba_MBps":          {ways: 11, mount: "mba_MBps"},
	} {
		t.Run(name, func(t *testing.T) {
			guest.Run(t, guest.Machine(2, 3, c.parameters), func() {
				mount(t, c.mount)
				pids := startMix(t, c.ways)
				before, unmanaged := snapshot(t), mixBaseline(t, pids)
				d := launch(t, c.settings...)
				s := guest.AwaitPlan(t)
				wantEnforced(t, s)
				wantLegal(t, s)
				wantGain(t, unmanaged, mixGain)
				d.stop()
				before.wantUnchanged(t)
			})
		})
	}
}

// wantLegal checks what the kernel accepts but the hardware punishes: split I/O ways, and a bandwidth limit in the wrong unit.
func wantLegal(t testing.TB, s status.Status) {
	t.Helper()
	fs := resctrl.FS{Path: resctrlDir}
	info, defaults := must(fs.Info()), must(fs.Schemata(resctrl.Default))
	for _, domain := range s.Domains {
		for _, class := range domain.Classes {
			if part := class.Mask & info.Shareable; part != 0 && part != info.Shareable {
				t.Errorf("%v splits the I/O ways %v", class.Mask, info.Shareable)
			}
			slot := resctrl.Slot{Resource: resctrl.MB, Domain: domain.ID}
			if got := must(fs.Schemata(resctrl.GroupName(class.Class)))[slot]; got != defaults[slot] {
				t.Errorf("class %d has the bandwidth limit %d, and the default group %d", class.Class, got, defaults[slot])
			}
		}
	}
}

func TestCorePinsFillPhysicalCoresFirst(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, "", "-t", "2"), func() {
		mount(t, "")
		hungry, streaming := startPair(t) // on two siblings
		before := snapshot(t)
		d := launch(t, "pin=core")
		guest.AwaitPlan(t)
		pins := must(affinity.Get(hungry)).Or(must(affinity.Get(streaming)))
		for _, core := range must(topology.Sys.Read()).Domains[0].Cores {
			if len(pins.List()) != 2 || core == pins {
				t.Errorf("the two threads are on CPUs %v, and a core is %v", pins, core)
			}
		}
		d.stop()
		before.wantUnchanged(t)
	})
}

func setOnline(t testing.TB, online bool, cpus ...int) {
	t.Helper()
	for _, cpu := range cpus {
		write(t, fmt.Sprintf("/sys/devices/system/cpu/cpu%d/online", cpu), map[bool]string{false: "0", true: "1"}[online])
	}
}

// Monitoring is off because of the kernel's race that docs/safety.md describes.
func TestRecoversFromHotplug(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, "rdt=!cmt,!mbmtotal,!mbmlocal"), func() {
		mount(t, "")
		pids := startMix(t, 11)
		before, unmanaged := snapshot(t), mixBaseline(t, pids)
		// The CPUs' return deals the programs anew. From some deals the best placement wins too little for auto to pin.
		d := launch(t, "pin=domain")
		guest.AwaitPlan(t)
		planOn := func(cpus ...string) status.Status {
			return guest.Await(t, fmt.Sprint("a plan on CPUs ", cpus), func(s status.Status) bool {
				return guest.Verified(s) && len(s.Threads) == 5 && slices.EqualFunc(s.Domains, cpus, func(d status.Domain, want string) bool { return d.CPUs.String() == want })
			})
		}
		setOnline(t, false, 5)
		wantEnforced(t, planOn("0-2", "3-4"))
		setOnline(t, false, 3, 4)
		guest.Await(t, "one domain", func(s status.Status) bool { return len(s.Domains) == 1 && s.Mode == status.Enforcing })
		setOnline(t, true, 3, 4, 5)
		wantEnforced(t, planOn("0-2", "3-5"))
		guest.AwaitPlan(t)
		wantGain(t, unmanaged, mixGain)
		d.stop()
		before.wantUnchanged(t)
	})
}

func TestFollowsResctrlBeingMountedResetAndUnmounted(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		pids := startMix(t, 11)
		d := launch(t)
		awaitObserving(t, "not mounted")
		mount(t, "")
		s := guest.AwaitPlan(t)

		shell(t, "rmdir /sys/fs/resctrl/cachepartd.*")
		eventually(t, "the groups to return", func() bool { return groupOf(t, pids[0]) != defaultGroup })
		shell(t, "echo 'L3:0=7ff;1=7ff' >/sys/fs/resctrl/cachepartd.0/schemata")
		time.Sleep(5 * time.Second)
		wantEnforced(t, s)

		eventually(t, "resctrl to unmount", func() bool { return unix.Unmount(resctrlDir, 0) == nil })
		awaitObserving(t, "not mounted")
		for _, pid := range pids {
			if got := cpusOf(pid); got != "0-5" {
				t.Errorf("without resctrl, %d is still pinned to %s", pid, got)
			}
		}
		mount(t, "cdp")
		wantEnforced(t, guest.AwaitPlan(t))
		d.stop()
	})
}

func TestCrossNodeMovesAreOptInAndTakeTheMemoryAlong(t *testing.T) {
	guest.Run(t, guest.Machine(2, 4, "", "-n"), func() {
		mount(t, "")
		start(t, 0, sim.Hungry("hungry", 11))
		start(t, 4, sim.Light("light-1", 11))
		start(t, 1, sim.Shaped("other", 11, 0.5, 25, 48, func(share float64) float64 { return 0.04 + 0.9*math.Exp(-4*share) }))
		start(t, 5, sim.Light("light-2", 11))
		homes := truth(t)
		moved := func() (count int) {
			for tid, now := range truth(t) {
				if now.node != now.domain {
					t.Errorf("%d runs on node %d with its memory on node %d", tid, now.domain, now.node)
				}
				if now.domain != homes[tid].domain {
					count++
				}
			}
			return count
		}
		d := launch(t)
		guest.Await(t, "nothing to win", func(s status.Status) bool { return s.Plan.State == status.Unprofitable })
		if moved() > 0 {
			t.Error("a thread left its node without cross_node")
		}
		within := baseline(t)
		d.stop()
		launch(t, "cross_node=true")
		guest.AwaitPlan(t)
		time.Sleep(5 * time.Second) // the move must outlast the next plan
		if moved() == 0 {
			t.Error("no thread moved to the other node")
		}
		wantGain(t, within, 0.02)
	})
}

func TestDryRun(t *testing.T) {
	t.Parallel()
	t.Run("with-counters", func(t *testing.T) {
		guest.Run(t, guest.Machine(1, 3, ""), func() {
			mount(t, "")
			hungry, _ := startPair(t)
			before := snapshot(t)
			launch(t, "dry_run=true")
			s := guest.Await(t, "a proposal", func(s status.Status) bool { return s.Plan.State == status.Proposed })
			if got := threadIn(s, hungry); s.Mode != status.DryRun || got.Curve.Source != status.Estimated || got.Mask == nil {
				t.Errorf("got:\n%s", view.Status(s, true))
			}
			before.wantUnchanged(t)
		})
	})
	t.Run("plain-vm-without-root", func(t *testing.T) {
		guest.Run(t, guest.Machine(1, 2, "lab.ways=0 lab.counters=0", "-r"), func() {
			const nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups env XDG_RUNTIME_DIR= TMPDIR=/run/tmp "
			out := shell(t, `echo 2 >/proc/sys/kernel/perf_event_paranoid; mkdir -m 1777 /run/tmp; chmod -R a+rx /run/bin
				(printf spinner >/proc/self/comm; while :; do for ((i = 0; i < 9000; i++)); do :; done; sleep 0.2; done) >/dev/null 2>&1 &
				`+nobody+`CACHEPARTD_BUSY_SHARE=0.05 /run/bin/cachepartd --dry-run 2>/dev/null &
				for try in {1..30}; do sleep 1; `+nobody+`/run/bin/cachepartctl status >/run/status && grep -q spinner /run/status && break; done
				cat /run/status; kill %1 %2; wait $!`)
			for _, want := range []string{"mode: dry-run", "no cache allocation", "no hardware counters", "plan: none", "spinner"} {
				if !strings.Contains(out, want) {
					t.Errorf("no %q in:\n%s", want, out)
				}
			}
		})
	})
}
