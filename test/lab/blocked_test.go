//go:build lab

package lab_test

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/controller/pausestore"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// holdLock takes resctrl's lock as any reader may, until the file is closed.
func holdLock(t testing.TB) *os.File {
	t.Helper()
	lock := must(os.Open(resctrlDir))
	check(t, unix.Flock(int(lock.Fd()), unix.LOCK_SH))
	return lock
}

// squeezed reports whether the thread's group has less than the whole cache.
func squeezed(t testing.TB, tid int) bool {
	t.Helper()
	schemata, err := os.ReadFile(resctrlDir + "/" + controlGroupOf(t, tid) + "/schemata")
	return err == nil && !strings.Contains(string(schemata), "0=7ff") // The group may have just been removed.
}

func TestAnUndoWaitsForNoLock(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, ""), func() {
		mount(t, "")
		hungry, _ := startPair(t)
		before := snapshot(t)
		for name, undo := range map[string]func(daemon){
			"pause":   func(daemon) { shell(t, cachepartctl+" pause") },
			"stop":    daemon.stop,
			"cleanup": func(d daemon) { d.kill(); shell(t, cachepartd+" cleanup") },
		} {
			d := launch(t)
			guest.Await(t, "a plan", applied)
			lock := holdLock(t)
			undo(d)
			if left := before.differences(snapshot(t)); len(left) > 0 {
				t.Errorf("after %s: %v", name, left)
			}
			d.kill()
			check(t, os.RemoveAll(pausestore.Path)) // The next daemon would start paused.
			check(t, lock.Close())
		}

		launch(t, "probe_window=200ms")
		for !squeezed(t, hungry) {
			time.Sleep(5 * time.Millisecond)
		}
		defer holdLock(t).Close()
		awaitObserving(t, "holds the resctrl lock")
		before.wantUnchanged(t)
	})
}

func TestALogThatNobodyReadsHoldsUpNothing(t *testing.T) {
	guest.Run(t, guest.Machine(1, 3, ""), func() {
		mount(t, "")
		startPair(t)
		before := snapshot(t)
		reader, writer, err := os.Pipe()
		check(t, err)
		defer reader.Close()
		must(writer.Write(make([]byte, must(unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)))))
		d := daemon{t, exec.Command(cachepartd)}
		d.Stderr = writer
		check(t, d.Start())
		defer d.kill()

		guest.Await(t, "a plan", applied)
		shell(t, cachepartctl+" pause")
		before.wantUnchanged(t)
		shell(t, cachepartctl+" resume")
		guest.Await(t, "a plan", func(s status.Status) bool { return s.Mode == status.Enforcing && applied(s) })
		check(t, d.Process.Signal(syscall.SIGTERM))
		check(t, d.Wait())
		before.wantUnchanged(t)
	})
}
