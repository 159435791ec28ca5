package enforce

import (
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"testing"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// sleeper starts a process on one CPU, as if a dead daemon had pinned it there.
func sleeper(t *testing.T, proc threads.FS, cpu cpuset.Set) journal.Pin {
	t.Helper()
	command := exec.Command("sleep", "60")
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = command.Process.Kill(), command.Wait() })
	stat, err := proc.Stat(command.Process.Pid, command.Process.Pid)
	if err = errors.Join(err, affinity.Set(stat.TID, cpu)); err != nil {
		t.Fatal(err)
	}
	return journal.Pin{Thread: journal.Thread(stat.ThreadID), Since: threads.Now(), CPUs: []cpuset.Set{cpu}}
}

func TestRecoveryUnpinsOnlyWhatIsStillOurs(t *testing.T) {
	proc, procErr := threads.NewFS("/proc")
	boot, bootErr := proc.Boot()
	mounts, mountsErr := proc.Mounts()
	all, allErr := affinity.Get(os.Getpid())
	if err := errors.Join(procErr, bootErr, mountsErr, allErr); err != nil {
		t.Fatal(err)
	}
	if _, mounted := resctrl.Find(mounts); mounted || len(all.List()) < 2 {
		t.Skip("needs two CPUs, and no resctrl that a real daemon could have groups in")
	}
	first, second := cpuset.Of(all.List()[0]), cpuset.Of(all.List()[1])
	ours, reused, repinned := sleeper(t, proc, first), sleeper(t, proc, first), sleeper(t, proc, second)
	reused.Start--
	reused.Since = reused.Start
	repinned.CPUs = []cpuset.Set{first}

	dir := t.TempDir()
	recoverFrom := func(boot string, want map[int]bool) {
		t.Helper()
		if err := journal.In(dir, boot).Write(journal.Changes{Pins: []journal.Pin{ours, reused, repinned}}); err != nil {
			t.Fatal(err)
		}
		if _, err := Recover(proc, "/sys", dir, slog.New(slog.DiscardHandler)); err != nil {
			t.Fatal(err)
		}
		for tid, freed := range want {
			if got, err := affinity.Get(tid); err != nil || got.Covers(all) != freed {
				t.Errorf("thread %d is on %v, %v; freed should be %v", tid, got, err, freed)
			}
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("%v is left", left)
		}
	}
	recoverFrom("an earlier boot", map[int]bool{ours.TID: false})
	recoverFrom(boot, map[int]bool{ours.TID: true, reused.TID: false, repinned.TID: false})
}
