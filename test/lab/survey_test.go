//go:build lab

package lab_test

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

func survey(t testing.TB, flags string) (s status.Survey) {
	t.Helper()
	check(t, json.Unmarshal([]byte(shell(t, cachepartctl+" survey --json "+flags+" 2>/run/progress || cat /run/progress")), &s))
	if !strings.Contains(read(t, "/run/progress"), "watching") {
		t.Errorf("survey %s shows no progress", flags)
	}
	return s
}

func wantRangeToHold(t testing.TB, s status.Survey, basis string, gain float64) {
	t.Helper()
	guest.Figure(t, "the daemon wins %+.1f%%, and the survey %s %s", 100*gain, s.Basis, view.Interval(s.Gain, s.Low, s.High))
	if s.Basis != basis || gain < *s.Low || gain > *s.High {
		t.Errorf("want a range that is %s, and holds that gain:\n%s", basis, view.Survey(s))
	}
}

func TestASurveysRangeHoldsWhatTheDaemonThenWins(t *testing.T) {
	t.Parallel()
	pair := []job{{program: sim.Hungry("team", 11), threads: 2}, {program: sim.Cliff("solver", 11)}, streamer("backup"), streamer("encoder")}
	for name, c := range map[string]struct {
		machine []string
		means   string
		jobs    []job
		victim  string
	}{
		"bare-metal": {guest.Machine(1, 6, "isolcpus=5"), status.ByMasks, pair, "team.service"},
		"cloud-vm":   {cloudVM("lab.lru=1"), status.ByPlacement, teamBesideStreams(), "team.service"},
		"calm":       {cloudVM(""), status.ByPlacement, nothingToWin(), ""},
	} {
		t.Run(name, func(t *testing.T) {
			guest.Run(t, c.machine, func() {
				if c.means == status.ByMasks {
					mount(t, "")
					startJobs(t, c.jobs...)
					stepAside(t)
				} else {
					startSpread(t, c.jobs...)
				}
				before, alone := snapshot(t), during(t, 2*time.Second)
				watched := survey(t, "--for 6s")
				before.wantUnchanged(t)
				probed := survey(t, "--for 20s --probe")
				before.wantUnchanged(t)

				launch(t, "masks=optional")
				time.Sleep(10 * time.Second)
				var asked status.Survey
				gain, _ := while(t, func() { asked = survey(t, "--for 5s") }).gains(alone)
				wantRangeToHold(t, watched, status.Estimated, gain)
				wantRangeToHold(t, probed, status.Measured, gain)
				wantRangeToHold(t, asked, status.Measured, gain)
				if asked.Daemon == nil || watched.Daemon != nil || *watched.Means != c.means {
					t.Errorf("by itself it says %+v, and beside the daemon %+v", watched, asked)
				}
				for _, s := range []status.Survey{watched, probed} {
					blames := c.victim != "" && slices.Index(s.Victims, c.victim) == 0 && slices.Contains(s.Aggressors, "backup.service")
					if !blames && c.victim+strings.Join(s.Victims, "") != "" {
						t.Errorf("want the victim %q:\n%s", c.victim, view.Survey(s))
					}
				}
			})
		})
	}
}

func TestAProbingSurveyUndoesAllAfterASignal(t *testing.T) {
	guest.Run(t, guest.Machine(2, 3, ""), func() {
		startPair(t)
		wantAnswer(t, cachepartctl+" survey --for 5s", 0, "by cache masks", "resctrl is not mounted")
		wantAnswer(t, cachepartctl+" survey --probe", 1, "mount -t resctrl")
		mount(t, "")
		before := snapshot(t)
		for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGHUP, syscall.SIGTSTP} {
			command := exec.Command(cachepartctl, "survey", "--probe")
			check(t, command.Start())
			guest.Promptly(t, guest.Patience, "a probe", func() bool { return len(before.differences(snapshot(t))) > 0 })
			check(t, command.Process.Signal(signal))
			if err := command.Wait(); command.ProcessState.ExitCode() != 1 {
				t.Errorf("after %v: %v", signal, err)
			}
			before.wantUnchanged(t)
		}
	})
}
