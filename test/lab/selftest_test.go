//go:build lab

package lab_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/selftest"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// modelledSelftest has modelled programs for its loads. The hungry one is a child of its command.
func modelledSelftest(ways int) string {
	return fmt.Sprintf(`%s selftest --for 4s --hungry '(echo %s >/proc/lab/run); :' --streaming 'echo %s >/proc/lab/run'`,
		cachepartctl, guest.Line(sim.Hungry("hungry", ways), 0), guest.Line(sim.Streaming("stream", ways), 0))
}

func wantVerdicts(t *testing.T, commandLine, masks, events string) (r selftest.Record) {
	t.Helper()
	before := snapshot(t)
	var stderr strings.Builder
	command := exec.Command("bash", "-c", commandLine+" --json")
	command.Stderr = &stderr
	out, err := command.Output()
	if json.Unmarshal(out, &r) != nil || r.Masks.State != masks || r.Events.State != events || (err == nil) != (events == selftest.Passed) {
		t.Fatalf("want masks %s and events %s, got %v:\n%s%s", masks, events, err, out, &stderr)
	}
	before.wantUnchanged(t)
	return r
}

func TestSelftestOnIntel(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, ""), func() {
		wantAnswer(t, cachepartctl+" selftest", 1, "missing a mounted resctrl")
		mount(t, "cdp")
		r := wantVerdicts(t, modelledSelftest(11), selftest.Passed, selftest.Passed)
		if r.Results.Turnover == nil || r.Results.Gains[0].Hungry < 0.05 || r.Results.Gains[0].Streaming > 0.01 {
			t.Errorf("got:\n%s", r.Text())
		}
		wantAnswer(t, modelledSelftest(11)+" --hungry true", 1, "the hungry load is not running")

		before := snapshot(t)
		for _, signal := range []string{"TERM", "KILL"} {
			shell(t, modelledSelftest(11)+` >/dev/null 2>&1 &
				until grep -q stream /proc/lab/truth; do sleep 0.05; done; kill -$1 $!; wait $! || true
				while grep -Eq 'hungry|stream' /proc/lab/truth; do sleep 0.05; done`, signal)
			if signal == "KILL" {
				wantAnswer(t, cachepartctl+" selftest", 1, "cachepartd cleanup")
				shell(t, cachepartd+" cleanup")
			}
			before.wantUnchanged(t)
		}

		launch(t)
		guest.Await(t, "the daemon", func(s status.Status) bool { return s.Mode == status.Enforcing })
		wantAnswer(t, cachepartctl+" selftest", 1, "already running")
	})
}

func TestSelftestOnAMD(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, "lab.amd=1 lab.ways=16 lab.mba_closids=16"), func() {
		mount(t, "")
		check(t, os.WriteFile("/proc/sys/kernel/hostname", []byte("secret-host"), 0o644))
		shell(t, "mkdir /sys/fs/resctrl/secret-vm")
		r := wantVerdicts(t, modelledSelftest(16), selftest.Passed, selftest.Passed)
		if r.Family.Name != "AMD Zen 3" || strings.Contains(string(must(json.Marshal(r)))+r.Text(), "secret") {
			t.Errorf("got:\n%s", r.Text())
		}
		poseAs(t, "GenuineIntel", 6, 0x4f) // so that the generic events are used, which count Zen's L2
		wantVerdicts(t, modelledSelftest(16), selftest.Passed, selftest.Failed)
		poseAs(t, "HygonGenuine", 0x18, 1)
		wantVerdicts(t, modelledSelftest(16), selftest.Passed, selftest.Untested)
	})
}

// The cache model ignores real code, so to the built-in loops the masks do nothing.
func TestSelftestWhereMasksDoNothing(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, "lab.megabytes=2"), func() {
		mount(t, "")
		if r := wantVerdicts(t, cachepartctl+" selftest --for 200ms", selftest.Failed, selftest.Untested); !r.Results.BuiltIn || r.Results.Turnover != nil {
			t.Errorf("got:\n%s", r.Text())
		}
	})
}
