// Package journal stores what undoing needs. It is written before each change, and void after a reboot.
//
// The file has one JSON record a line, each behind its CRC-32, so damage costs only the lines it hits.
package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cachepartd/cachepartd/internal/fileio/atomicfile"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

const (
	version  = 4
	maxBytes = 16 << 20
)

// Thread is a host.ThreadID as it is stored.
type Thread struct {
	PID   int    `json:"pid"`
	TID   int    `json:"tid"`
	Start uint64 `json:"start"`
}

// ID converts back.
func (t Thread) ID() host.ThreadID { return host.ThreadID(t) }

// Pin is a process, named by its first thread, that had no pin of its own when we gave it one.
// Version 1 recorded single threads.
type Pin struct {
	Thread
	Whole bool         `json:"whole"` // any thread of the process may carry it; false in version 1
	Since uint64       `json:"since"` // on the clock of Start; only later threads can have inherited it
	CPUs  []cpuset.Set `json:"cpus"`  // each pin that it or its children may carry, the newest last

	// Cgroup is the process's, if no group of ours marks the pin's inheritors. Versions 1 to 3 had none.
	Cgroup string `json:"cgroup,omitempty"`
}

// Shrink is one mask of the default group that we narrowed.
type Shrink struct {
	Resource string     `json:"resource"`
	Domain   int        `json:"domain"`
	Original cbm.Mask   `json:"original"`
	Ours     []cbm.Mask `json:"ours"` // any other value was put there by someone else, and stays
}

// Monitor is a monitor group that we make. Versions 1 and 2 had none.
type Monitor struct {
	Parent string `json:"parent"` // its control group; "" for the default one
	Name   string `json:"name"`
}

// Changes is all that must be undone, apart from our control groups, which their names give away.
type Changes struct {
	Pins     []Pin
	Members  []Thread // processes in our groups without a pin of ours, so whatever affinity they have is not inherited from us
	Shrinks  []Shrink
	Monitors []Monitor
}

func (c Changes) records() int {
	return len(c.Pins) + len(c.Members) + len(c.Shrinks) + len(c.Monitors)
}

type record struct {
	Version int      `json:"version,omitempty"`
	Boot    string   `json:"boot,omitempty"`
	Records int      `json:"records,omitempty"` // how many follow the header
	Pin     *Pin     `json:"pin,omitempty"`
	Member  *Thread  `json:"member,omitempty"`
	Shrink  *Shrink  `json:"shrink,omitempty"`
	Monitor *Monitor `json:"monitor,omitempty"`
}

// ErrDamaged comes with the Changes that could still be read.
var ErrDamaged = errors.New("the journal is damaged")

// File is the journal of one boot.
type File struct {
	path, boot string
	written    []byte
}

// In returns the journal that is kept in dir.
func In(dir, boot string) *File { return &File{path: filepath.Join(dir, "journal"), boot: boot} }

// Write replaces the journal, unless it holds these changes already.
func (f *File) Write(changes Changes) error {
	records := []record{{Version: version, Boot: f.boot, Records: changes.records()}}
	for i := range changes.Shrinks {
		records = append(records, record{Shrink: &changes.Shrinks[i]})
	}
	for i := range changes.Pins {
		records = append(records, record{Pin: &changes.Pins[i]})
	}
	for i := range changes.Members {
		records = append(records, record{Member: &changes.Members[i]})
	}
	for i := range changes.Monitors {
		records = append(records, record{Monitor: &changes.Monitors[i]})
	}
	var content []byte
	for _, r := range records {
		line, err := json.Marshal(r)
		if err != nil {
			return err
		}
		content = fmt.Appendf(content, "%08x %s\n", crc32.ChecksumIEEE(line), line)
	}
	if f.holds(content) {
		return nil
	}
	if err := atomicfile.Write(f.path, content, 0o600); err != nil {
		return fmt.Errorf("cannot write the journal: %w; make room in %s, or make it writable", err, filepath.Dir(f.path))
	}
	f.written = content
	return nil
}

// holds checks the file's size too, since someone may have removed or emptied it.
func (f *File) holds(content []byte) bool {
	info, err := os.Stat(f.path)
	return err == nil && info.Size() == int64(len(content)) && bytes.Equal(content, f.written)
}

// Read returns no changes if there is no journal, or only one of an earlier boot.
func (f *File) Read() (Changes, error) {
	file, err := os.Open(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return Changes{}, nil
	} else if err != nil {
		return Changes{}, fmt.Errorf("read the journal: %w", err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxBytes))
	if err != nil {
		return Changes{}, fmt.Errorf("read the journal: %w", err)
	}
	var changes Changes
	var header record
	unreadable := 0
	for line := range bytes.Lines(content) {
		switch r, ok := parse(line); {
		case !ok:
			unreadable++
		case r.Pin != nil && len(r.Pin.CPUs) == 0:
			unreadable++
		case r.Pin != nil:
			changes.Pins = append(changes.Pins, *r.Pin)
		case r.Member != nil:
			changes.Members = append(changes.Members, *r.Member)
		case r.Shrink != nil:
			changes.Shrinks = append(changes.Shrinks, *r.Shrink)
		case r.Monitor != nil:
			changes.Monitors = append(changes.Monitors, *r.Monitor)
		default:
			header = r
		}
	}
	intact := changes.records()
	switch {
	case header.Version != 0 && header.Boot != f.boot:
		return Changes{}, nil
	case header.Version > version:
		return Changes{}, fmt.Errorf("%s has format version %d, and this release reads up to %d; run 'cachepartd cleanup' of the release that wrote it",
			f.path, header.Version, version)
	case header.Version == 0 || unreadable > 0 || intact != header.Records:
		return changes, fmt.Errorf("%w: %s has %d records left that can be read", ErrDamaged, f.path, intact)
	}
	return changes, nil
}

func parse(line []byte) (r record, ok bool) {
	sum, body, _ := bytes.Cut(bytes.TrimSpace(line), []byte(" "))
	if string(sum) != fmt.Sprintf("%08x", crc32.ChecksumIEEE(body)) {
		return record{}, false
	}
	err := json.Unmarshal(body, &r)
	return r, err == nil
}

// Remove deletes the journal, once nothing is left to undo.
func (f *File) Remove() error { return atomicfile.Remove(f.path) }

// SetAside keeps a damaged journal for inspection, and returns its new path.
func (f *File) SetAside() (string, error) {
	return f.path + ".damaged", os.Rename(f.path, f.path+".damaged")
}
