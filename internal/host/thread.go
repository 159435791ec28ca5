package host

import (
	"bytes"
	"cmp"
	"time"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

// ShortLived is the age up to which a process counts with its ancestor. Reading a process from procfs
// takes about 0.2 ms, so a younger one would be gone before it had been worth that.
const ShortLived = time.Second

// ThreadID names a thread for good: a TID is reused, but not with the same start time.
type ThreadID struct {
	PID, TID int
	Start    uint64 // clock ticks after boot
}

// Compare orders threads by TID.
func (id ThreadID) Compare(other ThreadID) int {
	return cmp.Or(cmp.Compare(id.TID, other.TID), cmp.Compare(id.Start, other.Start))
}

// Thread is who a thread is, and what cachepartd may do with it.
type Thread struct {
	ThreadID
	Leader      ThreadID // its process's first thread
	Siblings    int      // threads of its process, itself included
	Name        string
	Process     string // the name of that first thread
	Program     string // path of the executable; "" if unreadable
	UID         int    // effective
	Cgroup      string
	Container   *Container // nil unless the runtime has named it; package observe fills it in
	VM          string     // the name of its virtual machine, or ""; package observe fills it in
	Job         string     // the id of its Slurm job, or ""
	CommandLine CommandLine
	CPU         int        // where it last ran
	Allowed     cpuset.Set // where it may run, disregarding our own pin
	Excluded    string     // why we do not touch it at all; "" if we may
}

// CommandLine is all that is kept of one, since it may hold secrets: the rules' patterns that it fits, one on each line.
type CommandLine struct {
	Args   string // those for its arguments
	Script string // those for a command, which the script that it runs fits
}

// Comm is a thread's name as the kernel keeps it.
type Comm [16]byte

// CommOf cuts a name as the kernel does.
func CommOf(name string) (c Comm) {
	copy(c[:len(c)-1], name)
	return c
}

func (c Comm) String() string {
	name, _, _ := bytes.Cut(c[:], []byte{0})
	return string(name)
}

// Sample is what one thread did in one domain. The thread may have exited since.
type Sample struct {
	Counts
	PID, TID int
	CPU      int  // where it last ran in that domain
	Latest   bool // it has not run in another domain since

	// The rest is zero where the way of counting cannot tell.
	Comm     Comm
	Cgroup   uint64 // changes when the thread moves to another cgroup
	Born     uint64 // differs between two processes that had the same PID
	Ancestor int    // PID of the nearest ancestor that was not short-lived when this process began
	Young    bool   // the process is still short-lived
}
