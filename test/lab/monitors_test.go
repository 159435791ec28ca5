//go:build lab

package lab_test

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// monitorGroups lists everybody's.
func monitorGroups() []string {
	return slices.Concat(must(filepath.Glob(resctrlDir+"/mon_groups/*")), must(filepath.Glob(resctrlDir+"/*/mon_groups/*")))
}

// awaitUsage waits until the status has both figures for each of the workloads.
func awaitUsage(t testing.TB, names ...string) status.Status {
	t.Helper()
	return guest.Await(t, "measured occupancy and bandwidth", func(s status.Status) bool {
		return !slices.ContainsFunc(names, func(name string) bool {
			w, _ := s.Workload(name)
			return len(w.Domains) == 0 || w.Domains[0].OccupancyBytes == nil || w.Domains[0].BytesPerSecond == nil
		})
	})
}

// wantTrueOccupancy compares the status with what the lab knows of a process of one thread.
func wantTrueOccupancy(t testing.TB, s status.Status, name string, pid int) {
	t.Helper()
	said, held := float64(*workloadIn(t, s, name).Domains[0].OccupancyBytes)/float64(*s.Domains[0].WayBytes), 0.0
	facts := truth(t)
	for _, tid := range tidsOf(pid) {
		held += float64(facts[tid].milliways) / 1000
	}
	if guest.Figure(t, "%s holds %.2f ways, and status says %.2f", name, held, said); math.Abs(said-held) > 0.1+held/10 {
		t.Errorf("got:\n%s", view.Status(s, false))
	}
}

func TestWorkloadsThatShareAClassAreMeasuredApart(t *testing.T) {
	guest.Run(t, guest.Machine(1, 5, ""), func() {
		mount(t, "")
		pids := startJobs(t, job{program: sim.Hungry("report", 11), cgroup: "batch.slice/report.service"},
			job{program: sim.Streaming("backup", 11), cgroup: "batch.slice/backup.service"},
			streamer("other")) // It evicts the lines that they filled before they had monitor groups.
		configure(t, "rules: [{unit: batch.slice, max_cache: 5 ways}, {unit: other, ignore: true}]")
		before := snapshot(t)
		d := launch(t)
		s := awaitUsage(t, "report.service", "backup.service")
		wantTrueOccupancy(t, s, "report.service", pids[0])
		wantTrueOccupancy(t, s, "backup.service", pids[1])
		wantAnswer(t, cachepartctl+" top --count 1", 0, "OCCUPANCY MiB BANDWIDTH MB/s")
		if journal := read(t, "/run/cachepartd/journal"); len(monitorGroups()) != 2 || strings.Count(journal, `"monitor"`) != 2 {
			t.Errorf("there are %v, and the journal has:\n%s", monitorGroups(), journal)
		}
		d.stop()
		before.wantUnchanged(t)
	})
}

func TestAnObservingDaemonMakesMonitorGroupsOnlyWhenAsked(t *testing.T) {
	guest.Run(t, guest.Machine(1, 5, ""), func() {
		mount(t, "")
		pids := startJobs(t, job{program: sim.Hungry("database", 11)}, streamer("backup"), streamer("watched"), streamer("theirs"))
		watch := `mkdir -p /sys/fs/resctrl/$2; for tid in $(ls /proc/$1/task); do echo $tid >/sys/fs/resctrl/$2/tasks; done`
		shell(t, watch, fmt.Sprint(pids[2]), "mon_groups/watcher")
		shell(t, watch, fmt.Sprint(pids[3]), "gold")
		before := snapshot(t)
		for _, settings := range [][]string{{"enforce=false"}, {"dry_run=true", "monitor_groups=true"}} {
			d := launch(t, settings...)
			time.Sleep(4 * time.Second)
			before.wantUnchanged(t)
			d.stop()
		}

		d := launch(t, "enforce=false", "monitor_groups=true")
		s := awaitUsage(t, "database.service", "backup.service")
		wantTrueOccupancy(t, s, "database.service", pids[0])
		for _, change := range before.differences(snapshot(t)) {
			if !strings.Contains(change, "cachepartd.w") && !strings.HasPrefix(change, "journal") || strings.Contains(change, "watcher") || strings.Contains(change, "gold") {
				t.Error(change)
			}
		}
		shell(t, watch, fmt.Sprint(pids[1]), "mon_groups/late")
		eventually(t, "ours to go", func() bool { return len(monitorGroups()) == 3 })
		if got := groupOf(t, pids[1]); got != "res:/ mon:late" {
			t.Errorf("the thread that another tool took is in %q", got)
		}
		d.kill()
		shell(t, "rmdir /sys/fs/resctrl/mon_groups/late; "+cachepartd+" cleanup")
		before.wantUnchanged(t)
	})
}

func TestMonitorGroupsLeaveMonitoringIDsForOthers(t *testing.T) {
	guest.Run(t, guest.Machine(1, 8, ""), func() {
		mount(t, "")
		const others = 52 // of the lab's 64 ids, which leaves four besides those of its eight classes
		shell(t, fmt.Sprintf("cd /sys/fs/resctrl/mon_groups; mkdir {1..%d}", others))
		for i := range 6 {
			startJobs(t, streamer(fmt.Sprint("job-", i)))
		}
		launch(t, "enforce=false", "monitor_groups=true")
		eventually(t, "some monitor groups", func() bool { return len(monitorGroups()) > others })
		time.Sleep(3 * time.Second)
		if ours := len(monitorGroups()) - others; ours != 2 {
			t.Errorf("the daemon holds %d", ours)
		}
	})
}
