package history

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"
)

const (
	// maxSamples is about what a chart can show: one for every six minutes of a day. A longer answer is thinned evenly.
	maxSamples = 240
	// maxLine is far more than a sample of every workload that a daemon lists.
	maxLine = 16 << 20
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

// place is where a record is stored.
type place struct {
	in           *os.File
	offset, size int64
	at           time.Time
}

// export chooses records by their first bytes, so that the daemon can serve a query in little time and memory.
type export struct {
	out        *bufio.Writer
	since, now time.Time
	samples    []place
	profiles   map[string]place // the last for each name
	ahead      int
}

// Export writes the records from since on, for Parse to read. Each line is a tag and a stored record.
func Export(out io.Writer, dir string, since, now time.Time) error {
	files, err := list(dir)
	if err != nil {
		return err
	}
	e := export{out: bufio.NewWriter(out), since: since, now: now, profiles: map[string]place{}}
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
		if err := e.scan(in, f.series); err != nil {
			return fmt.Errorf("read %s: %w; remove that file", f.path, err)
		}
	}
	if foreign > 0 {
		fmt.Fprintf(e.out, "%c%d files are left out, since another version of cachepartd wrote them\n", noteTag, foreign)
	}
	if e.ahead > 0 {
		fmt.Fprintf(e.out, "%c%d samples are left out, since they are dated in the future; the clock is or was wrong\n", noteTag, e.ahead)
	}
	for _, p := range thin(e.samples) {
		err = errors.Join(err, e.copy(sampleTag, p))
	}
	for _, p := range e.profiles {
		err = errors.Join(err, e.copy(profileTag, p))
	}
	return errors.Join(err, e.out.Flush())
}

func (e *export) scan(in *os.File, series string) error {
	lines, offset := bufio.NewScanner(in), int64(0)
	lines.Buffer(make([]byte, 64<<10), maxLine)
	lines.Split(wholeLines)
	for lines.Scan() {
		line := lines.Bytes()
		at, rest, ok := dateOf(line)
		p := place{in, offset, int64(len(line)), at}
		switch offset += p.size; {
		case !ok:
		case series == curves:
			if name, _, _ := bytes.Cut(rest, []byte(`","cgroup":`)); e.since.Sub(at) < 2*fileSpan {
				e.profiles[string(name)] = p
			}
		case at.Before(e.since):
		case series == events:
			fmt.Fprintf(e.out, "%c%s", eventTag, line)
		case at.Sub(e.now) > clockSlack:
			e.ahead++
		default:
			e.samples = append(e.samples, p)
		}
	}
	return lines.Err()
}

// wholeLines keeps each line's end, and drops a last line that has none: it is torn, or being written.
func wholeLines(data []byte, _ bool) (advance int, line []byte, err error) {
	if end := bytes.IndexByte(data, '\n'); end >= 0 {
		return end + 1, data[:end+1], nil
	}
	return 0, nil, nil
}

func dateOf(line []byte) (at time.Time, rest []byte, ok bool) {
	rest, starts := bytes.CutPrefix(line, []byte(`{"time":"`))
	date, rest, _ := bytes.Cut(rest, []byte(`"`))
	ok = starts && bytes.HasSuffix(line, []byte("}\n")) && at.UnmarshalText(date) == nil
	return at, rest, ok
}

func (e *export) copy(tag byte, p place) error {
	_ = e.out.WriteByte(tag) // an error stays, and Flush returns it
	_, err := io.Copy(e.out, io.NewSectionReader(p.in, p.offset, p.size))
	return err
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
