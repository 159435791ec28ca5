package history

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	// maxSamples is about what a chart can show: one for every six minutes of a day. A longer answer is thinned evenly.
	maxSamples = 240
	// clockSlack is how far ahead a sample may be dated. It covers a clock that was set by the wrong time zone.
	clockSlack = 24 * time.Hour
)

// The tags of an export's lines.
const (
	eventTag   = 'e'
	sampleTag  = 's'
	profileTag = 'p'
	noteTag    = 'n'
)

// Period is the time that a query asks for, with both of its ends. A zero Until leaves it open.
type Period struct{ Since, Until time.Time }

func (p Period) endsBefore(at time.Time) bool { return !p.Until.IsZero() && p.Until.Before(at) }

func (p Period) holds(at time.Time) bool { return !at.Before(p.Since) && !p.endsBefore(at) }

// place is where a record is stored.
type place struct {
	in           *os.File
	offset, size int64
	at           time.Time
}

// tenure is the first and the last profile of a time in which one cgroup had a name.
type tenure struct {
	cgroup      string
	first, last place
}

// export chooses records by their first bytes, so that the daemon can serve a query in little time and memory.
type export struct {
	out     *bufio.Writer // An error stays in it, and Flush returns it.
	period  Period
	now     time.Time
	samples []place
	tenures map[string][]tenure // by name
	ahead   int
}

// Export writes the records of the period, for Parse to read. Each line is a tag and a stored record.
func Export(out io.Writer, dir string, period Period, now time.Time) error {
	files, err := list(dir)
	if err != nil {
		return err
	}
	e := export{out: bufio.NewWriter(out), period: period, now: now, tenures: map[string][]tenure{}}
	foreign := 0
	for _, f := range files {
		if f.version != version {
			foreign++
			continue
		}
		in, err := os.Open(f.path)
		if errors.Is(err, fs.ErrNotExist) { // it has just expired
			continue
		} else if err != nil {
			return err
		}
		defer in.Close()
		if err := e.scan(in, f); err != nil {
			return fmt.Errorf("read %s: %w; remove that file", f.path, err)
		}
	}
	if foreign > 0 {
		e.note(fmt.Sprintf("skipped %s that another version of cachepartd wrote", count(foreign, "file")))
	}
	if e.ahead > 0 {
		e.note(fmt.Sprintf("skipped %s dated in the future; the clock is or was wrong", count(e.ahead, "sample")))
	}
	for _, p := range thin(e.samples) {
		err = errors.Join(err, e.copy(sampleTag, p))
	}
	return errors.Join(err, e.copyProfiles(), e.out.Flush())
}

func (e *export) scan(in *os.File, f file) error {
	damaged, err := eachRecord(in, func(r stored) {
		p := place{in, r.offset, int64(len(r.line)), r.at}
		switch {
		case f.series == curves:
			e.addProfile(p, r.line)
		case !e.period.holds(r.at):
		case f.series == events:
			fmt.Fprintf(e.out, "%c%s", eventTag, r.line)
		case r.at.Sub(e.now) > clockSlack:
			e.ahead++
		default:
			e.samples = append(e.samples, p)
		}
	})
	writtenInPeriod := !f.modified.Before(e.period.Since) && !e.period.endsBefore(f.begun)
	if damaged > 0 && writtenInPeriod {
		e.note(fmt.Sprintf("skipped %s in %s; records may be missing", count(damaged, "damaged byte"), filepath.Base(f.path)))
	}
	return err
}

// addProfile also takes those from before the period, since a profile is stored only when it changes and once in each file.
func (e *export) addProfile(p place, line []byte) {
	if e.period.Since.Sub(p.at) >= 2*fileSpan || e.period.endsBefore(p.at) {
		return
	}
	_, rest, _ := bytes.Cut(line, []byte(`","name":`))
	name, rest, _ := bytes.Cut(rest, []byte(`","cgroup":`))
	cgroup, _, _ := bytes.Cut(rest, []byte(`","command":`))
	known := e.tenures[string(name)]
	if last := len(known) - 1; last >= 0 && known[last].cgroup == string(cgroup) {
		known[last].last = p
		return
	}
	e.tenures[string(name)] = append(known, tenure{string(cgroup), p, p})
}

// copyProfiles keeps the order within each name, since the last one has the latest curve.
func (e *export) copyProfiles() (err error) {
	for _, tenures := range e.tenures {
		for _, t := range tenures {
			for _, p := range slices.Compact([]place{t.first, t.last}) {
				err = errors.Join(err, e.copy(profileTag, p))
			}
		}
	}
	return err
}

func (e *export) copy(tag byte, p place) error {
	_ = e.out.WriteByte(tag)
	_, err := io.Copy(e.out, io.NewSectionReader(p.in, p.offset, p.size))
	return err
}

func (e *export) note(text string) { fmt.Fprintf(e.out, "%c%s\n", noteTag, text) }

func count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// thin sorts the samples, and keeps the last one of each step of time. The step is as short as maxSamples allows.
func thin(samples []place) []place {
	slices.SortFunc(samples, func(a, b place) int { return a.at.Compare(b.at) })
	for step := int64(1); ; step += step/16 + 1 {
		last := func(i int) bool {
			return i == len(samples)-1 || samples[i].at.UnixMilli()/step != samples[i+1].at.UnixMilli()/step
		}
		var kept []place
		for i := 0; i < len(samples) && len(kept) <= maxSamples; i++ {
			if last(i) {
				kept = append(kept, samples[i])
			}
		}
		if len(kept) <= maxSamples {
			return kept
		}
	}
}
