package threads

import (
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestStatAgreesWithTheProcfsLibrary(t *testing.T) {
	f, err := NewFS("/proc")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"plain", "", "a) R 1 (b", "two\nlines", "))"} {
		t.Run(name, func(t *testing.T) {
			runtime.LockOSThread() // never unlocked, so that the changed thread ends with the test
			pid, tid := os.Getpid(), unix.Gettid()
			if err := os.WriteFile("/proc/thread-self/comm", []byte(name+"\x00"), 0); err != nil {
				t.Fatal(err)
			}
			if err := unix.Setpriority(unix.PRIO_PROCESS, tid, 19); err != nil {
				t.Fatal(err)
			}
			got, err := f.readStat(pid, tid)
			if err != nil {
				t.Fatal(err)
			}
			thread, _ := f.proc.Thread(pid, tid) // Stat reports any failure
			want, err := thread.Stat()
			if err != nil {
				t.Fatal(err)
			}
			if got.name != name || got.state != "R" || got.fields[niceField] != 19 || got.fields[parentField] != int64(want.PPID) || got.fields[sessionField] != int64(want.Session) ||
				got.fields[startField] != int64(want.Starttime) || got.fields[flagsField] != int64(want.Flags) || got.fields[policyField] != int64(want.Policy) {
				t.Errorf("got %+v, want %+v", got, want)
			}
		})
	}
}
